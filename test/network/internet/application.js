/** The one configuration that every host runs, or with `relay` unset the relay itself. `NodeProcess` calls it. */
import { noise } from '@chainsafe/libp2p-noise'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from '../../../src/index.ts'
import { serve } from '../../faults/serve.js'

const { relay } = JSON.parse(process.argv[2])
const ECHO = '/example/echo'
const ANY_CONNECTION = { runOnLimitedConnection: true }
const base = { connectionEncrypters: [noise()], streamMuxers: [yamux()] }

const application = () =>
  createLibp2p({
    ...base,
    addresses: { listen: ['/ip4/0.0.0.0/tcp/4001', `${relay}/p2p-circuit`] },
    transports: [tcp(), circuitRelayTransport({ reservationCompletionTimeout: 30_000 })],
    services: {
      identify: identify(),
      can: can({ mode: 'auto', network: 'office', bootstrap: ['/dns4/cup.test/tcp/4001'], joinTimeout: 90_000 }),
      cup: cup()
    }
  })

const relayServer = () =>
  createLibp2p({
    ...base,
    addresses: {
      listen: ['/ip4/0.0.0.0/tcp/4001'],
      announceFilter: (all) => all.filter((each) => !`${each}`.includes('/127.'))
    },
    transports: [tcp()],
    services: { identify: identify(), relay: circuitRelayServer() }
  })

const node = await (relay === undefined ? relayServer() : application())
const { services } = node
await node.handle(ECHO, (stream) => void stream.send(node.peerId.toMultihash().bytes), ANY_CONNECTION)

serve(node, {
  identity: () => ({ id: `${node.peerId}`, addresses: node.getMultiaddrs().map(String) }),
  ready: () => services.can.ready(),
  overlay: () => ({ ...services.can.stats(), zones: services.can.zones(), mode: services.can.mode() }),
  provide: (key) => services.cup.provide(key),
  withdraw: (key) => services.cup.withdraw(key),
  lookup: async (key) => (await services.cup.lookup(key)).map(({ id }) => `${id}`).sort(),
  addressesOf: async (key) => (await services.cup.lookup(key)).flatMap(({ multiaddrs }) => multiaddrs.map(String)),
  /** Dials the key's provider from its entry alone, as a node that has never met it. Gives the address that worked. */
  async call(key) {
    const [{ id, multiaddrs }] = await services.cup.lookup(key)
    const stranger = await createLibp2p({
      ...base,
      transports: [tcp(), circuitRelayTransport({ reservationCompletionTimeout: 30_000 })],
      services: { identify: identify() }
    })
    try {
      // libp2p gives each silent address 6 s, and by default the whole dial 10.
      const connection = await stranger.dial(multiaddrs, { signal: AbortSignal.timeout(30_000) })
      for await (const chunk of await connection.newStream(ECHO, ANY_CONNECTION)) {
        if (Buffer.from(chunk.subarray()).equals(id.toMultihash().bytes)) return `${connection.remoteAddr}`
      }
      throw new Error('the provider did not answer')
    } finally {
      await stranger.stop()
    }
  }
})
