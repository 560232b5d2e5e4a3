import { setTimeout as sleep } from 'node:timers/promises'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { until } from '../../test/support/wait.js'
import { seeded } from '../work.js'
import { Libp2pNetwork } from './libp2p.js'

/** Each node dials so many earlier ones, which gives it more peers than the six that a mesh wants. */
const DIALS = 4
const HEARTBEAT = 1000

/** Everyone is connected to the publishers, which flood: gossipsub's best case, of one hop. */
export default class Gossipsub extends Libp2pNetwork {
  oneHop = true
  topics = new Map()

  constructor(job) {
    super(job)
    this.publishers = job.plan.change.publishers
  }

  async add() {
    const hub = this.nodes.slice(0, this.oneHop ? this.publishers : 0)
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
    if (this.topics.size === 0) return
    const knowsSubscribers = (node) =>
      this.topics.entries().every(([topic, watchers]) => {
        const expected = this.providersIn(node.getPeers().map((id) => ({ id }))).filter((peer) => watchers.has(peer))
        return node.services.pubsub.getSubscribers(topic).length === expected.length
      })
    await until('each node knows that its peers subscribe', () => this.nodes.every(knowsSubscribers))
    await sleep(2 * HEARTBEAT)
  }

  watch(node, key, onValue) {
    const { pubsub } = this.nodes[node].services
    const topic = key.toString()
    this.topics.set(topic, (this.topics.get(topic) ?? new Set()).add(node))
    pubsub.addEventListener('message', ({ detail }) => {
      if (detail.topic === topic) onValue([{ id: detail.from }], detail.data)
    })
    pubsub.subscribe(topic)
  }

  publish(node, key, value) {
    return this.nodes[node].services.pubsub.publish(key.toString(), value)
  }
}
