import { PACES } from '../../core/clock.ts'
import { Part } from '../../core/part.ts'
import type { Link, Linked } from '../links/index.ts'
import type { Isolation } from './isolation.ts'

/** As shares of the failure timeout: when the lease is renewed, when a slow witness is asked again, and when it ends. */
const RENEW = 4 / 9
const AGAIN = 2 / 9
const TERM = 8 / 9

/**
 * A member's proof that no one has taken its zones over. A neighbour that answers a Ping had heard us when it did, and
 * so vouches for us for one more failure timeout. To hear from it is not enough: our own messages may be lost.
 */
export class Lease extends Part<Linked, { isolation: Isolation }> {
  /** When we sent the last Ping that a witness has answered. */
  private provenAt = -Infinity
  /** When we last needed no proof. */
  private freeAt = this.parts.clock.now()
  private awaited = false
  private readonly firstProofs = new WeakMap<Link, number>()

  holds(): boolean {
    return !this.parts.isolation.cutOff && this.age() < TERM * this.parts.timing.silence
  }

  /** Whether a member has had our messages since then, or there is none to have them. If not, it asks one. */
  inTouchSince(time: number): boolean {
    const { table, isolation } = this.parts
    if (this.provenAt < time) this.ping(time)
    return this.provenAt >= time || (table.zones.length > 0 && !isolation.cutOff && this.witnesses().length === 0)
  }

  /** Like `inTouchSince`, and if not, the node reconciles at the next proof, or in time to ask another. */
  awaitTouch(time: number): boolean {
    const { schedule, clock } = this.parts
    if (this.inTouchSince(time)) return true
    this.awaited = true
    schedule.at(clock.now() + PACES.redial.first)
    return false
  }

  /** For a member whose zones are being confirmed in another way. */
  restart(): void {
    this.freeAt = this.parts.clock.now()
  }

  /** A member without a zone needs no lease. Whether one that has lost everyone may go on is for `Isolation` to say. */
  reconcile(): void {
    if (this.parts.table.zones.length === 0 || this.witnesses().length === 0) this.restart()
  }

  renew(): void {
    const { table, timing, clock, schedule } = this.parts
    if (table.zones.length > 0 && this.age() < RENEW * timing.silence) return
    this.reconcile()
    if (this.age() < RENEW * timing.silence) return
    this.ping(clock.now() - AGAIN * timing.silence)
    if (!this.holds()) schedule.soon()
  }

  /** The link has answered a Ping that left at `sentAt`. Tells whether it may have given us up before that. */
  onProof(link: Link, sentAt: number): boolean {
    const { timing, clock, schedule } = this.parts
    const firstAt = this.firstProofs.get(link) ?? clock.now()
    this.firstProofs.set(link, firstAt)
    if (!link.neighbour && !this.witnesses().includes(link)) return false
    const [held, endsAt] = [this.holds(), Math.max(this.provenAt, this.freeAt) + TERM * timing.silence]
    this.provenAt = Math.max(this.provenAt, sentAt)
    if (!held || this.awaited) schedule.soon()
    this.awaited = false
    // Only a neighbour that had heard us in time has vouched for us since. That it had greeted us doesn't show that.
    return !held && !(link.neighbour && firstAt < endsAt)
  }

  private age(): number {
    return this.parts.clock.now() - Math.max(this.provenAt, this.freeAt)
  }

  private witnesses(): Link[] {
    const neighbours = this.parts.table.neighbours()
    return neighbours.length > 0 ? neighbours : this.parts.table.members()
  }

  /** Pings the one that spoke last, among those that we haven't asked since then. So each call tries another. */
  private ping(since: number): void {
    const { roundTrips, links } = this.parts
    const unasked = this.witnesses().filter((link) => !roundTrips.awaits(link, since))
    const [witness] = unasked.sort((a, b) => b.heardAt - a.heardAt)
    if (witness !== undefined) links.send(witness.peer, { type: 'ping' })
  }
}
