import { createTestnet } from '../../src/testnet.ts'
import { Libp2pNetwork } from './libp2p.js'

/** CUP with its defaults: signatures, three copies and long links. */
export default class Cup extends Libp2pNetwork {
  /** Only the rivals are spared libp2p's pings, so that any doubt goes against CUP. */
  keepsPings = true

  async add() {
    const libp2p = await this.nextOptions({})
    if (this.testnet === undefined) this.testnet = await createTestnet({ nodes: 1, libp2p })
    else await this.testnet.add({ libp2p })
    this.nodes = this.testnet.nodes
  }

  settle() {
    return this.testnet.settled()
  }

  provide(node, key, options) {
    return this.nodes[node].services.cup.provide(key, options)
  }

  lookup(node, key) {
    return this.nodes[node].services.cup.lookup(key)
  }

  async watch(node, key, onValue) {
    const sets = this.nodes[node].services.cup.watch(key)
    // The first set shows that the watch is in place.
    await sets.next()
    const follow = async () => {
      for await (const entries of sets) onValue(entries, entries[0]?.value)
    }
    void follow()
  }

  publish(node, key, value) {
    return this.provide(node, key, { value })
  }

  messages() {
    return this.sum(({ can, cup }) => can.stats().messagesSent + cup.stats().messagesSent)
  }

  cachesOf(key) {
    return this.sum(({ cup }) => Number(cup.inspect(key).role === 'cache'))
  }

  cachedKeys() {
    return this.sum(({ cup }) => cup.stats().cached)
  }

  /** Starts counting what a node sends on its CUP streams. The function that it returns gives messages a write. */
  meterBatches(node) {
    const sent = () => this.nodes[node].services.cup.stats().messagesSent
    const before = sent()
    let writes = 0
    for (const stream of this.nodes[node].getConnections().flatMap(({ streams }) => streams)) {
      if (stream.protocol !== '/cup/query' && stream.protocol !== '/cup/update') continue
      const { send } = stream
      stream.send = (data) => {
        writes++
        return send.call(stream, data)
      }
    }
    return () => (sent() - before) / writes
  }

  sum(measure) {
    return this.nodes.reduce((total, { services }) => total + measure(services), 0)
  }
}
