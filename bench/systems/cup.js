import { setImmediate as nextTurn } from 'node:timers/promises'
import { createTestnet } from '../../src/testnet.ts'
import { Libp2pNetwork } from './libp2p.js'

/** CUP with its defaults: signatures, three copies and long links. */
export default class Cup extends Libp2pNetwork {
  /** Only the rivals are spared libp2p's pings, so that any doubt goes against CUP. */
  keepsPings = true
  /** It chooses its links by their round trips, so it must never see the network without its delays. */
  measuresLinks = true
  createTestnet = createTestnet

  async add() {
    const libp2p = await this.nextOptions({})
    if (this.testnet === undefined) {
      this.testnet = await this.createTestnet({ nodes: 1, libp2p })
      return this.enrol(this.testnet.nodes[0])
    }
    const joined = this.testnet.add({ libp2p })
    // The testnet lists a node as soon as it has started.
    while (this.testnet.nodes.length === this.nodes.length) await Promise.race([joined, nextTurn()])
    this.enrol(this.testnet.nodes.at(-1))
    return { joined }
  }

  /** libp2p's pings wait for our turn, so that they take no CPU from another system's. */
  enrol(node) {
    super.enrol(node)
    const { connectionMonitor, connectionManager } = node.components
    const getConnections = () => (this.resting ? [] : connectionManager.getConnections())
    connectionMonitor.components = { connectionManager: { getConnections } }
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

  authorityOf(key) {
    return this.nodes.findIndex(({ services }) => services.cup.inspect(key).role === 'authority')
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
