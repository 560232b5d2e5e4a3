// An application with a libp2p of its own. It is type-checked and run against the installed package.
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { type CanInit, can, cup } from 'libp2p-cup'

const start = (bootstrap: CanInit['bootstrap']) =>
  createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { can: can({ bootstrap }), cup: cup() }
  })

const alice = await start([])
const bob = await start(alice.getMultiaddrs())

await alice.services.cup.provide('printer', { value: 'second floor' })
const [entry] = await bob.services.cup.lookup('printer')
console.log(new TextDecoder().decode(entry.value), (await bob.dial(entry.id)).remotePeer.equals(alice.peerId))

// A CID of the application's own multiformats is a key too.
await bob.services.cup.provide(bob.peerId.toCID())
for await (const { id } of alice.contentRouting.findProviders(bob.peerId.toCID())) console.log(id.equals(bob.peerId))

for await (const entries of bob.services.cup.watch('printer')) {
  console.log(entries.length)
  if (entries.length === 0) break
  await alice.services.cup.withdraw('printer')
}
await bob.stop()
await alice.stop()
