// A swarm of model workers. Its gateway shows the models on offer, accepts only the workers that it has authorised, and
// dials the least loaded.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, createGrant, cup, ownedKey } from 'libp2p-cup'

// With no bootstrap address, the gateway founds the overlay.
const privateKey = await generateKeyPair('Ed25519')
const gateway = await createLibp2p({
  privateKey,
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { can: can(), cup: cup() }
})
// Only the gateway, and those who have a grant from it, can provide a key below this prefix.
const MODELS = ownedKey(gateway.peerId, 'models/')
const text = (bytes) => new TextDecoder().decode(bytes.subarray())

async function ask(model) {
  const workers = await gateway.services.cup.lookup(MODELS + model)
  const [{ id }] = workers.sort((a, b) => text(a.value) - text(b.value))
  for await (const reply of await gateway.dialProtocol(id, `/model/${model}`)) console.log(`  ${text(reply)}`)
}

const lists = gateway.services.cup.watchList(MODELS)
async function showNextList() {
  const { value: keys } = await lists.next()
  console.log(`  on offer: ${keys.map((key) => key.slice(MODELS.length)).join(', ') || 'nothing'}`)
}

// The rest plays the swarm's operator, who starts a process for each worker and hands it a grant.
async function startWorker(name, models, signer = privateKey) {
  console.log(`${name} starts with ${models.join(' and ')}`)
  const worker = fork(new URL('model-worker.js', import.meta.url), [
    name,
    gateway.getMultiaddrs()[0],
    MODELS,
    ...models
  ])
  const [to] = await once(worker, 'message')
  worker.send(await createGrant(signer, { name: 'models/', to, ttl: 3_600_000 }))
  console.log(`  ${(await once(worker, 'message'))[0]}`)
  return worker
}

await showNextList()
const ash = await startWorker('ash', ['llama'])
await showNextList()
await ask('llama')
await ask('llama')

const birch = await startWorker('birch', ['llama', 'mistral'])
await showNextList()
await ask('llama')

const stranger = await startWorker('a stranger', ['llama'], await generateKeyPair('Ed25519'))
stranger.disconnect()

// It can't say goodbye, but its entries are ephemeral and so go within seconds.
console.log('birch is killed')
birch.kill('SIGKILL')
await showNextList()
await ask('llama')

// A node that stops withdraws all that it provides at once.
console.log('ash stops')
ash.disconnect()
await showNextList()
await gateway.stop()
