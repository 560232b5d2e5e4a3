import type { Send } from './config.ts'
import type { HeldZones } from './held-zones.ts'
import { Part } from './part.ts'
import type { RoundTrips } from './round-trips.ts'
import { contactOf, type Link, type Table } from './table.ts'

/** As shares of the failure timeout: when the lease is renewed, when a slow witness is asked again, and when it ends. */
const RENEW = 4 / 9
const AGAIN = 2 / 9
const TERM = 8 / 9

/**
 * A member's proof that no one has taken its zones over. A neighbour that answers a Ping had heard us when it did, and
 * so vouches for us for one more failure timeout. To hear from it is not enough: our own messages may be lost.
 */
export class Lease extends Part<{ table: Table; held: HeldZones; roundTrips: RoundTrips; send: Send }> {
  /** When we sent the last Ping that a witness has answered. */
  private provenAt = -Infinity
  /** When we last needed no proof. */
  private freeAt = -Infinity
  private lapsedAt: number | undefined

  /** Whether a member has had our messages since then, or there is none to have them. If not, it asks one. */
  inTouchSince(time: number, alone: boolean): boolean {
    const witnesses = this.witnesses()
    if (this.provenAt < time) this.ping(witnesses, time)
    return this.provenAt >= time || (alone && witnesses.length === 0)
  }

  /** For a member that has no zone, or has its zones confirmed in another way. */
  restart(): void {
    this.freeAt = this.parts.clock.now()
    this.resume()
  }

  check(): void {
    const { table, held, timing, clock, reviews } = this.parts
    const age = clock.now() - Math.max(this.provenAt, this.freeAt)
    if (age < RENEW * timing.silence && this.lapsedAt === undefined && table.zones.length > 0) return
    const witnesses = this.witnesses()
    // Whether a member that has lost everyone may go on is for `Isolation` to say.
    if (table.zones.length === 0 || witnesses.length === 0) {
      this.restart()
      return
    }
    this.ping(witnesses, clock.now() - AGAIN * timing.silence)
    if (age < TERM * timing.silence) return
    this.lapsedAt ??= clock.now()
    held.suspend()
    reviews.soon()
  }

  /** The link has answered a Ping that left at `sentAt`. */
  onProof(link: Link, sentAt: number): void {
    const { table, held, timing, clock } = this.parts
    if (!link.neighbour && !this.witnesses().includes(link)) return
    this.provenAt = Math.max(this.provenAt, sentAt)
    if (this.lapsedAt === undefined || clock.now() - sentAt >= TERM * timing.silence) return
    // On a new link the witness may have given us up in between.
    if (link.openedAt >= this.lapsedAt && table.zones.length > 0) {
      held.refetch(table.zones, { holders: table.neighbours().map(contactOf), heirsKnown: true })
    }
    this.resume()
  }

  private resume(): void {
    if (this.lapsedAt === undefined) return
    this.lapsedAt = undefined
    this.parts.held.resume()
    this.parts.reviews.soon()
  }

  private witnesses(): Link[] {
    const neighbours = this.parts.table.neighbours()
    return neighbours.length > 0 ? neighbours : this.parts.table.members()
  }

  /** Pings the one that spoke last, among those that we haven't asked since then. So each call tries another. */
  private ping(witnesses: readonly Link[], since: number): void {
    const { roundTrips, send } = this.parts
    const [witness] = witnesses.filter((link) => !roundTrips.awaits(link, since)).sort((a, b) => b.heardAt - a.heardAt)
    if (witness !== undefined) send(witness.peer, { type: 'ping' })
  }
}
