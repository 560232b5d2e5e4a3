// Two Helia nodes find and fetch a file with CUP as their only router.
import { noise } from '@chainsafe/libp2p-noise'
import { withBitswap } from '@helia/bitswap'
import { withLibp2pLight } from '@helia/libp2p'
import { unixfs } from '@helia/unixfs'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createHeliaLight } from 'helia'
import { can, cup } from 'libp2p-cup'
import { createTestnet } from 'libp2p-cup/testnet'

// `createHelia` and `withLibp2p` would add public gateways, routers and bootstrap peers. The light forms add nothing.
function startHelia(bootstrap) {
  const helia = withLibp2pLight(createHeliaLight(), {
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // Bitswap learns of its peers from identify.
    services: { identify: identify(), can: can({ bootstrap, mode: 'client' }), cup: cup() }
  })
  return withBitswap(helia).start()
}

// As clients of an overlay, the two start as strangers: only CUP can tell the reader where the file is.
const overlay = await createTestnet({ nodes: 3 })
const writer = await startHelia(overlay.bootstrap)
const reader = await startHelia(overlay.bootstrap)

const cid = await unixfs(writer).addBytes(new TextEncoder().encode('Found through CUP, fetched by Bitswap.'))
await writer.routing.provide(cid)
console.log(`${writer.libp2p.peerId} provides ${cid}`)

const connected = () => reader.libp2p.getConnections(writer.libp2p.peerId).length > 0
console.log(`connected: ${connected()}`)
const chunks = await Array.fromAsync(unixfs(reader).cat(cid, { signal: AbortSignal.timeout(60_000) }))
console.log(`read: ${Buffer.concat(chunks)}`)
console.log(`connected: ${connected()}`)

await reader.stop()
await writer.stop()
await overlay.stop()
