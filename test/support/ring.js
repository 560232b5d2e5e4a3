// A second overlay, to show that the protocol needs nothing of CAN: a ring on which each member knows its successor.
// Its membership is no protocol. All nodes read one list, and are told together when that changes.
import { createHash } from 'node:crypto'
import { normalise, subtract, within } from '../../src/core/zone.ts'
import { SimNode } from '../../src/sim/sim-node.ts'
import { World } from './world.js'

const SLOTS = 256
const bits = (slot) => slot.toString(2).padStart(8, '0')

/** A member owns the slots from its own up to its successor's. Its predecessor would inherit them. */
class Ring {
  zones = []
  fetching = []
  joined = false

  constructor(world, id, config) {
    Object.assign(this, { world, id, config })
  }

  beside(step) {
    const { ring } = this.world
    return ring.at((ring.indexOf(this) + step) % ring.length)
  }

  get slots() {
    return (this.beside(1).slot - this.slot + SLOTS) % SLOTS || SLOTS
  }

  attach(hooks) {
    this.hooks = hooks
  }

  /** A member takes the upper half of the longest arc. */
  start() {
    const { ring } = this.world
    this.joined = true
    if (this.config.client) return
    const [giver] = ring.toSorted((a, b) => b.slots - a.slots)
    this.slot = giver === undefined ? 0 : (giver.slot + (giver.slots >> 1)) % SLOTS
    ring.splice(ring.indexOf(giver) + 1, 0, this)
    this.world.announce()
    if (giver === undefined) return
    this.fetching = this.zones
    for (const zone of this.zones) {
      this.hooks.fetch(zone, giver.id, true, () => {
        this.fetching = subtract(this.fetching, [zone])
        this.hooks.changed()
      })
    }
  }

  // Routing.
  locate = (key) => bits(createHash('sha256').update(key).digest().at(-1))
  owns = (point) => within(this.zones, point)
  leadsTo = (peer, point) => peer === this.nextHop(point)
  turnsBack = (from, to) => from === to
  roundTrip = () => 0
  supports = (_peer, feature) => feature === 'instances'
  wake() {}

  nextHop(_point, avoid) {
    const next = this.config.client ? this.config.bootstrap[0] : this.beside(1).id
    return avoid?.(next) ? undefined : next
  }

  roleOf(peer) {
    if (this.world.ring.some(({ id }) => id === peer)) return 'member'
    return this.world.node(peer).can.config.client ? 'client' : undefined
  }

  // Placement.
  serves = (point) => this.owns(point) && !within(this.fetching, point)
  served = () => subtract(this.zones, this.fetching).map((zone) => ({ zone, heirs: this.heirsOf(zone) }))
  holdsWhole = () => true
  reconcileSoon() {}

  heirsOf(point) {
    if (!this.serves(point)) return undefined
    return this.config.copies === 1 || this.beside(-1) === this ? [] : [this.beside(-1).id]
  }

  inherits = (point) => this.beside(1).owns(point)
}

class RingNode extends SimNode {
  createOverlay(config, { self }) {
    return new Ring(config.world, self, config)
  }

  leave() {
    this.crash('killed')
  }

  crash(how) {
    super.crash(how)
    const { world, config } = this.can
    if (config.client) return
    world.clock.after(how === 'killed' ? 50 : 9000, () => {
      world.ring.splice(world.ring.indexOf(this.can), 1)
      for (const { can } of world.live) can.hooks.linkLost(this.id)
      world.announce()
    })
  }
}

export class RingWorld extends World {
  Node = RingNode
  /** The members' overlays, clockwise. */
  ring = []

  start(options = {}) {
    return super.start({ ...options, can: { ...options.can, world: this } })
  }

  announce() {
    for (const member of this.ring) {
      member.zones = normalise(Array.from({ length: member.slots }, (_, step) => bits((member.slot + step) % SLOTS)))
    }
    this.clock.after(0, () => {
      for (const { hooks } of this.ring) hooks.changed()
    })
  }
}
