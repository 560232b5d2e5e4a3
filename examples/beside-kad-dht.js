// CUP and kad-dht in one node. `contentRouting` asks both, and kad-dht still answers when CUP can't.
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'
import { createTestnet } from 'libp2p-cup/testnet'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { sha256 } from 'multiformats/hashes/sha2'

function startNode(services) {
  // A private DHT, which keeps loopback addresses.
  const dht = kadDHT({ protocol: '/example/kad/1.0.0', clientMode: false, peerInfoMapper: passthroughMapper })
  return createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { identify: identify(), ping: ping({ maxOutboundStreams: 4, maxInboundStreams: 4 }), dht, ...services }
  })
}

const overlay = await createTestnet({ nodes: 1 })
const [cupPeer] = overlay.nodes
const dhtPeer = await startNode()
const node = await startNode({
  // A search ends when every router has. These two bound how long CUP holds it open during an outage.
  can: can({ bootstrap: overlay.bootstrap, mode: 'client', joinTimeout: 5000 }),
  cup: cup({ timeout: 5000 })
})
await node.dial(dhtPeer.getMultiaddrs())

async function provideOnBoth(text) {
  const cid = CID.createV1(raw.code, await sha256.digest(new TextEncoder().encode(text)))
  await Promise.all([cupPeer.contentRouting.provide(cid), dhtPeer.contentRouting.provide(cid)])
  return cid
}

async function search(when, cid) {
  const onProgress = ({ type, detail }) => type === 'cup:error' && console.log(`${when}: CUP failed: ${detail.name}`)
  for await (const { id, routing } of node.contentRouting.findProviders(cid, { onProgress })) {
    console.log(`${when}: ${routing} found ${id}`)
  }
}

const first = await provideOnBoth('first')
const second = await provideOnBoth('second')
await search('both up', first)
await overlay.crash(cupPeer)
await search('CUP down', second)

await node.stop()
await dhtPeer.stop()
