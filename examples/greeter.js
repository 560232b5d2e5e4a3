// A worker of service-discovery.js, which starts it with a name and the gateway's address.
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

const [name, address] = process.argv.slice(2)

const worker = await createLibp2p({
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  // A client holds no part of the index, so workers may come and go at little cost.
  services: { can: can({ mode: 'client', bootstrap: [address] }), cup: cup() }
})
process.once('disconnect', () => worker.stop())

await worker.handle('/greeter/1.0.0', async (stream) => {
  stream.send(new TextEncoder().encode(`hello from ${name}`))
  await stream.close()
})
await worker.services.cup.provide('service/greeter', { ephemeral: true })
