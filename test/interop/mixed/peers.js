// The TypeScript side of the mixed test: members and clients on loopback, driven through their public API.
// Each line of standard input is a JSON request, and gets one line of JSON with its `id`, in any order.
import { createInterface } from 'node:readline'
import { createTestnet } from '../../../src/testnet.ts'

const net = await createTestnet({ nodes: 1 })
const [founder] = net.nodes

/** Every node that has run, by its peer id. */
const nodes = new Map([[String(founder.peerId), founder]])

async function add(can) {
  const node = await net.add({ can })
  nodes.set(String(node.peerId), node)
  return node
}

const address = (node) => String(node.getMultiaddrs()[0])
const text = (bytes) => Buffer.from(bytes).toString()

const calls = {
  founder: () => address(founder),
  join: async (_, { value }) => address(await add({ bootstrap: [value] })),
  attach: async (_, { value }) => String((await add({ mode: 'client', bootstrap: [value] })).peerId),
  leave: (node) => node.stop(),
  kill: (node) => net.crash(node),
  takeovers: (node) => node.services.can.stats().takeovers,
  provide: (node, { key, value }) => node.services.cup.provide(key, { value, ttl: 600_000 }),
  withdraw: (node, { key }) => node.services.cup.withdraw(key),
  lookup: async (node, { key }) =>
    Object.fromEntries((await node.services.cup.lookup(key)).map(({ id, value }) => [id, text(value)]))
}

async function answer(request) {
  try {
    return { id: request.id, result: await calls[request.call](nodes.get(request.peer), request) }
  } catch (error) {
    return { id: request.id, error: error.stack }
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  answer(JSON.parse(line)).then((reply) => console.log(JSON.stringify(reply)))
}
await net.stop()
