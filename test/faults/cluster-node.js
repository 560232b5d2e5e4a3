/** A node of `Cluster` in a process of its own, with the faults that it can bring on itself. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { MemoryDatastore } from 'datastore-core'
import { createLibp2p } from 'libp2p'
import { can, cup } from '../../src/index.ts'
import { listenOn, overTcp } from '../nodes/support.js'
import { cable } from './cable.js'
import { serve } from './serve.js'

const BULK = '/bulk/1.0.0'

const { port, ...first } = JSON.parse(process.argv[2])
const lasting = { privateKey: await generateKeyPair('Ed25519'), datastore: new MemoryDatastore() }
let skew = 0
let node

const { now } = Date
Date.now = () => now() + skew

async function start({ undialable = false, ...options }) {
  cable.firewalled = undialable
  node = await createLibp2p(
    overTcp({
      ...lasting,
      ...listenOn(port),
      // Otherwise libp2p takes five connections a second from all the others together, since they share an IP.
      connectionManager: { allow: ['/ip4/127.0.0.1'] },
      connectionGater: { denyDialMultiaddr: () => cable.isOut },
      services: { can: can(options.can), cup: cup(options.cup) }
    })
  )
  await node.handle(BULK, async (stream) => {
    for await (const _ of stream);
    await stream.close()
  })
}

async function sendFile(connection, bytes) {
  const stream = await connection.newStream(BULK, { signal: AbortSignal.timeout(10_000) })
  stream.send(new Uint8Array(bytes))
  await stream.close({ signal: AbortSignal.timeout(10_000) })
  for await (const _ of stream);
}

const recorded = (entries) =>
  entries.map(({ id, value }) => ({ provider: id.toString(), value: new TextDecoder().decode(value) }))

const methods = {
  identity: () => ({ id: node.peerId.toString(), addresses: node.getMultiaddrs().map(String) }),
  ready: () => node.services.can.ready(),
  overlay: () => ({ ...node.services.can.stats(), zones: node.services.can.zones() }),
  provide: (key, offer) => node.services.cup.provide(key, offer),
  withdraw: (key) => node.services.cup.withdraw(key),
  /** The entries, and whether they came without a message. */
  async lookup(key) {
    const cached = node.services.cup.inspect(key).entries !== undefined
    return { cached, entries: recorded(await node.services.cup.lookup(key)) }
  },
  async *watch(key) {
    for await (const entries of node.services.cup.watch(key)) yield recorded(entries)
  },
  /** This member and the heirs of its first zone. */
  holders: () => [node.peerId.toString(), ...node.services.can.runtime.node.announcer.claim.holdings[0].heirs],
  /** Sends files at once over the connection with a neighbour, and resolves when it has read them. */
  async bulk(files, bytes) {
    const neighbours = node.services.can.neighbours()
    const [connection] = node.getConnections(neighbours[Math.floor(Math.random() * neighbours.length)].id)
    await Promise.all(Array.from({ length: files }, () => sendFile(connection, bytes)))
  },
  setSkew(ms) {
    skew = ms
  },
  setOffline: cable.setOut,
  /** Ends the node, with or without a goodbye. `start` makes another with its key, port and datastore. */
  async halt(goodbye) {
    if (!goodbye) {
      await node.services.can.stop()
      cable.dropConnections()
    }
    await node.stop()
  },
  start
}

await start(first)
serve({ status: 'started' }, methods)
