import { setTimeout as sleep } from 'node:timers/promises'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { until } from '../../test/support/wait.js'
import { seeded } from '../work.js'
import { Libp2pNetwork } from './libp2p.js'

/** Each node dials so many earlier ones, which gives it more peers than the six that a mesh wants. */
const DIALS = 4
const HEARTBEAT = 1000

/** Everyone is connected to the publisher, which floods: gossipsub's best case, of one hop. */
export default class Gossipsub extends Libp2pNetwork {
  oneHop = true

  async add() {
    const hub = this.nodes.slice(0, this.oneHop ? 1 : 0)
    const earlier = this.nodes.slice(hub.length)
    const node = await this.startNode({
      identify: identify(),
      // Otherwise peers are penalised for sharing an address.
      pubsub: gossipsub({ scoreParams: { IPColocationFactorWhitelist: new Set(['127.0.0.1']) } })
    })
    const { pubsub } = node.services
    const { handleReceivedRpc } = pubsub
    pubsub.handleReceivedRpc = (...args) => {
      this.counted++
      return handleReceivedRpc.apply(pubsub, args)
    }
    const rank = (other) => seeded(node.peerId, other.peerId)
    const chosen = earlier.sort((a, b) => rank(a).compare(rank(b))).slice(0, DIALS)
    for (const other of [...hub, ...chosen]) await node.dial(other.getMultiaddrs())
  }

  async settle() {
    const knowsAll = (node) => node.services.pubsub.getPeers().length === node.getPeers().length
    await until('gossipsub knows every connected peer', () => this.nodes.every(knowsAll))
    if (this.topic === undefined) return
    const subscribers = () => this.nodes[0].services.pubsub.getSubscribers(this.topic).length
    await until('the publisher knows that its peers subscribe', () => subscribers() === this.nodes[0].getPeers().length)
    await sleep(2 * HEARTBEAT)
  }

  watch(node, key, onValue) {
    const { pubsub } = this.nodes[node].services
    this.topic = key.toString()
    pubsub.addEventListener('message', ({ detail }) => onValue([{ id: detail.from }], detail.data))
    pubsub.subscribe(this.topic)
  }

  publish(node, key, value) {
    return this.nodes[node].services.pubsub.publish(key.toString(), value)
  }
}
