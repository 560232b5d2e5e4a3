import { CAN_DEFAULTS } from '../../src/can/index.ts'
import { CanNode } from '../../src/can/node.ts'
import { VirtualClock } from '../../src/sim/virtual-clock.ts'

/** Real members among peers that only play the part that a vector gives them, in virtual time. */
export class Stage {
  clock = new VirtualClock(1)
  /** The peers that a real member has fetched from. */
  fetched = new Set()
  #nodes = new Map()
  #parts = new Map()

  /** `latency` gives the ms that a message to a peer takes. */
  constructor(dimensions, latency = () => 0) {
    this.config = { ...CAN_DEFAULTS, dimensions, longLinks: false }
    this.latency = latency
  }

  /** Starts a real member that holds these zones. */
  start({ peer: self, zones }) {
    const { clock } = this
    const transport = { addresses: () => [], introduce() {}, disconnect() {}, send: this.#send.bind(this, self) }
    const node = new CanNode(this.config, {
      self,
      clock,
      wallClock: () => clock.now(),
      incarnation: 1,
      transport,
      emit() {}
    })
    node.attach({
      changed() {},
      linkLost() {},
      yielded() {},
      reconciled() {},
      inUse: () => new Set(),
      subscribed: () => new Set(),
      limitedCapacity: () => false,
      copied: () => true,
      fetch: (_zone, from, _presumed, done) => {
        this.fetched.add(from)
        clock.after(0, () => done('whole'))
      },
      entriesMissing() {},
      incomplete: () => [],
      linked() {},
      notice() {},
      missedNotices() {}
    })
    node.context.held.found(zones)
    node.start()
    this.#nodes.set(self, node)
    return node
  }

  /** Has a played peer send its State to each real member, and answer them from now on. */
  play({ peer, zones, holdings = zones.map((zone) => ({ zone, heirs: [] })), contacts }) {
    const state = {
      type: 'state',
      network: this.config.network,
      dimensions: this.config.dimensions,
      client: false,
      leaving: false,
      addresses: [],
      holdings,
      need: 'contacts',
      detailed: true,
      arriving: [],
      contacts: contacts.map((contact) => ({ ...contact, addresses: [] }))
    }
    this.#parts.set(peer, state)
    for (const node of this.#nodes.values()) node.receive(peer, state)
  }

  kill(peer) {
    this.#parts.delete(peer)
    for (const node of this.#nodes.values()) node.broken(peer, { reason: 'unreachable', detail: 'reset' })
  }

  #send(from, to, message) {
    this.clock.after(this.latency(to), () => {
      const sender = this.#nodes.get(from)
      if (this.#nodes.has(to)) this.#nodes.get(to).receive(from, message)
      else if (!this.#parts.has(to)) sender.broken(to, { reason: 'unreachable', detail: 'refused', refused: 'afar' })
      else if (message.type === 'ping') sender.receive(to, { type: 'pong' })
      else if (message.type === 'find') {
        sender.receive(to, { type: 'found', id: message.id, trail: message.trail, neighbours: [], hops: 1 })
      }
    })
  }
}
