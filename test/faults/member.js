/** One node in a process of its own. `NodeProcess` starts it with its options as JSON, and calls it over IPC. */
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from '../../src/index.ts'
import { serve } from './serve.js'

const options = JSON.parse(process.argv[2])

if (options.skew !== undefined) {
  const { now } = Date
  Date.now = () => now() + options.skew
}

const node = await createLibp2p({
  privateKey: options.seed && (await generateKeyPairFromSeed('Ed25519', Buffer.from(options.seed, 'hex'))),
  datastore: options.directory && new (await import('datastore-level')).LevelDatastore(options.directory),
  addresses: { listen: [`/ip4/${options.host ?? '127.0.0.1'}/tcp/0`] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { can: can(options.can), cup: cup(options.cup) }
})
const { services } = node
const providers = (entries) => entries.map(({ id }) => id.toString()).sort()
const watched = {}

const methods = {
  identity: () => ({ id: node.peerId.toString(), addresses: node.getMultiaddrs().map(String) }),
  /** Only for a node that was started with a `skew`. */
  setSkew(skew) {
    options.skew = skew
  },
  ready: () => services.can.ready(),
  provide: (key, offer) => services.cup.provide(key, offer ?? {}),
  withdraw: (key) => services.cup.withdraw(key),
  lookup: async (key) => providers(await services.cup.lookup(key)),
  /** Resolves with the first set; `watched` gives the latest. */
  watch: (key) =>
    new Promise((resolve, reject) => {
      const read = async () => {
        for await (const entries of services.cup.watch(key)) {
          watched[key] = providers(entries)
          resolve(watched[key])
        }
      }
      read().catch(reject)
    }),
  watched: () => watched,
  overlay: () => ({ ...services.can.stats(), zones: services.can.zones() }),
  index: () => services.cup.stats(),
  stop: () => node.stop()
}

serve(node, methods)
