// A worker of service-discovery.js, which starts it and sends it a grant.
import { once } from 'node:events'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

const [name, address, prefix, ...models] = process.argv.slice(2)

const worker = await createLibp2p({
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  // A client holds no part of the index, so workers may come and go at little cost.
  services: { can: can({ mode: 'client', bootstrap: [address] }), cup: cup({ ephemeral: true }) }
})
process.once('disconnect', () => worker.stop())
process.send(`${worker.peerId}`)
const [grant] = await once(process, 'message')

async function serve(model) {
  let load = 0
  await worker.handle(`/model/${model}`, async (stream) => {
    await worker.services.cup.setValue(prefix + model, `${++load}`)
    stream.send(new TextEncoder().encode(`${name} takes job ${load} for ${model}`))
    await stream.close()
  })
  await worker.services.cup.provide(prefix + model, { value: `${load}`, catalog: true, grant })
}

await Promise.all(models.map(serve)).then(
  () => process.send('it is listed'),
  (error) => process.send(error.message)
)
