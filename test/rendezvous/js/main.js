/** Canvas's rendezvous client on js-libp2p 2. It takes the commands of ../rust, but has no cookies. */
import { createInterface } from 'node:readline'
import { RendezvousClient, rendezvousClient } from '@canvas-js/libp2p-rendezvous/client'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'

// It speaks the specification's messages under a protocol id of its own.
RendezvousClient.protocol = '/rendezvous/1.0.0'

const node = await createLibp2p({
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { rendezvous: rendezvousClient({ autoDiscover: false }) }
})
console.log(JSON.stringify({ id: node.peerId }))

const commands = {
  register: (point, namespace, ttl) => point.register(namespace, { ttl, multiaddrs: [multiaddr(process.argv[2])] }),
  unregister: (point, namespace) =>
    point
      .unregister(namespace)
      .then(() => point.discover(namespace))
      .then(() => ({})),
  async discover(point, namespace, limit) {
    const peers = await point.discover(namespace, { limit })
    return { found: peers.map(({ id, addresses }) => ({ id, addresses: addresses.map((each) => each.multiaddr) })) }
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const [command, address, namespace, number] = line.split(' ')
  const answer = await node.services.rendezvous
    .connect(multiaddr(address), (point) => commands[command](point, namespace, number && Number(number)))
    .catch(({ message }) => ({ error: message }))
  console.log(JSON.stringify(answer))
}
await node.stop()
