// Service discovery: a gateway keeps a live list of the workers behind a name, without polling, and calls them.
import { fork } from 'node:child_process'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

// With no bootstrap address, the gateway founds the overlay.
const gateway = await createLibp2p({
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { can: can(), cup: cup() }
})

/** An entry has all that it takes to dial its provider. */
async function call({ id }) {
  let reply = ''
  for await (const chunk of await gateway.dialProtocol(id, '/greeter/1.0.0')) {
    reply += new TextDecoder().decode(chunk.subarray())
  }
  return reply
}

const workers = {}
function startWorker(name) {
  workers[name] = fork(new URL('greeter.js', import.meta.url), [name, `${gateway.getMultiaddrs()[0]}`])
}

// What happens to the workers, one step each time that the gateway has seen the last.
const steps = [
  ['ash starts', () => startWorker('ash')],
  ['birch starts', () => startWorker('birch')],
  // It can't say goodbye, but its entry is ephemeral and so goes within seconds.
  ['ash is killed', () => workers.ash.kill('SIGKILL')],
  // A node that stops withdraws all that it provides at once.
  ['birch stops', () => workers.birch.disconnect()]
]

// Each turn gets the whole set.
for await (const entries of gateway.services.cup.watch('service/greeter')) {
  const replies = await Promise.all(entries.map(call))
  console.log(`  ${replies.sort().join(', ') || 'no workers'}`)
  if (steps.length === 0) break
  const [event, cause] = steps.shift()
  console.log(event)
  cause()
}

await gateway.stop()
