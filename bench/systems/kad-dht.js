import { once } from 'node:events'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { until } from '../../test/support/wait.js'
import { Libp2pNetwork } from './libp2p.js'

const BUCKET = 20

export default class KadDht extends Libp2pNetwork {
  /** One walk keeps the nodes' thread busy, so a second at the same time would slow it. */
  heavy = true

  async add() {
    const node = await this.startNode({
      identify: identify(),
      // With the default limits, the DHT's pings collide with the connection monitor's and end connections.
      ping: ping({ maxInboundStreams: 64, maxOutboundStreams: 64 }),
      dht: kadDHT({
        protocol: '/bench/kad/1.0.0',
        clientMode: false,
        peerInfoMapper: passthroughMapper,
        // The default would add a second of plain waiting to each join.
        initialQuerySelfInterval: 1
      })
    })
    const { rpc } = node.services.dht
    const { handleMessage } = rpc
    rpc.handleMessage = async (...args) => {
      const response = await handleMessage.apply(rpc, args)
      this.counted += response === undefined ? 1 : 2
      return response
    }
    if (this.nodes.length === 1) return
    const joined = once(node.components.events, 'kad-dht:query:self', { signal: AbortSignal.timeout(120_000) })
    await Promise.all([node.dial(this.nodes[0].getMultiaddrs()), joined])
  }

  /** Walks end by connecting every pair. That is done beforehand, so that no measured walk pays for a dial. */
  async settle() {
    for (const [index, node] of this.nodes.entries()) {
      for (const other of this.nodes.slice(0, index)) await node.dial(other.getMultiaddrs())
    }
    const enough = Math.min(this.nodes.length - 1, BUCKET)
    await until('the routing tables are full', () =>
      this.nodes.every(({ services }) => services.dht.routingTable.size >= enough)
    )
  }

  provide(node, key) {
    return this.nodes[node].contentRouting.provide(key)
  }

  /** Straight from the service, which spares it the peer store's write that `contentRouting` adds to each result. */
  async lookup(node, key, onResult) {
    const found = []
    for await (const event of this.nodes[node].services.dht.findProviders(key)) {
      if (event.name !== 'PROVIDER' || event.providers.length === 0) continue
      onResult()
      found.push(...event.providers)
    }
    return found
  }
}
