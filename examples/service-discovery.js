// Service discovery: a gateway keeps a live list of the workers behind a name, without polling.
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

const SERVICE = 'service/thumbnails'

function startNode(bootstrap) {
  return createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { can: can({ bootstrap }), cup: cup() }
  })
}

// With no bootstrap address, the first node founds the overlay.
const gateway = await startNode([])
const ash = await startNode(gateway.getMultiaddrs())
const birch = await startNode(gateway.getMultiaddrs())

// What the workers do, one step each time that the gateway has seen the last.
const steps = [
  () => ash.services.cup.provide(SERVICE, { value: 'ash v1' }),
  () => birch.services.cup.provide(SERVICE, { value: 'birch v1' }),
  () => ash.services.cup.provide(SERVICE, { value: 'ash v2' }),
  () => ash.services.cup.withdraw(SERVICE),
  // A node that stops withdraws all that it provides.
  () => birch.stop()
]

// Each turn gets the whole set. An entry also has the worker's `id` and `multiaddrs`, ready for `gateway.dial`.
for await (const entries of gateway.services.cup.watch(SERVICE)) {
  const workers = entries.map(({ value }) => new TextDecoder().decode(value)).sort()
  console.log(`workers: ${workers.join(', ') || 'none'}`)
  if (steps.length === 0) break
  await steps.shift()()
}

await ash.stop()
await gateway.stop()
