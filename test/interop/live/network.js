// The TypeScript side of the live tests: a test network on loopback that the Go tests drive through its public API.
// Each line of standard input is a JSON request, and gets one line of JSON back. The network stops when the input ends.
import { createInterface } from 'node:readline'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { CID } from 'multiformats/cid'
import { HttpApi, listenForApi } from '../../../src/cli/http/api.ts'
import { createTestnet } from '../../../src/testnet.ts'

const net = await createTestnet({ nodes: 6 })
for (const type of ['Ed25519', 'secp256k1', 'RSA']) {
  await net.add({ libp2p: { privateKey: await generateKeyPair(type, type === 'RSA' ? 2048 : undefined) } })
}

const server = await listenForApi({ host: '127.0.0.1', port: 0 })
server.serve(new HttpApi(net.nodes[0], {}).handle)

/** The latest set that each watch has yielded, by node and key. */
const watched = new Map()

const describe = (providers) =>
  providers.map(({ id, multiaddrs, value, expires }) => ({
    id: String(id),
    addresses: multiaddrs.map(String),
    value: value && Buffer.from(value).toString(),
    expires: Number(expires)
  }))

async function follow(cup, key, name) {
  for await (const providers of cup.watch(key)) watched.set(name, describe(providers))
}

const calls = {
  members: () => net.nodes.map((node) => String(node.getMultiaddrs()[0])),
  provide: async (cup, { key, value, ttl }) => void (await cup.provide(key, { value: Buffer.from(value), ttl })),
  provideCid: async (cup, { key }) => void (await cup.provide(CID.parse(key))),
  http: () => server.origin,
  withdraw: async (cup, { key }) => void (await cup.withdraw(key)),
  lookup: async (cup, { key }) => describe(await cup.lookup(key)),
  watch: (cup, { node, key }) => {
    const name = `${node} ${key}`
    follow(cup, key, name).catch((error) => watched.set(name, error))
  },
  watched: (_, { node, key }) => {
    const latest = watched.get(`${node} ${key}`)
    if (latest instanceof Error) throw latest
    return latest
  },
  interested: (cup, { key }) => cup.inspect(key).interested.map(String),
  dropped: (cup) => cup.stats().dropped
}

async function answer(request) {
  try {
    return { result: await calls[request.call](net.nodes[request.node].services.cup, request) }
  } catch (error) {
    return { error: error.stack }
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await answer(JSON.parse(line))))
}
await server.stop()
await net.stop()
