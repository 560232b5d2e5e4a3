import type { RoutingHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { sameList } from '../../core/zone.ts'
import type { Context } from '../terms/config.ts'
import type { Ended, Links } from './links.ts'
import type { RoundTrips } from './round-trips.ts'
import type { Link, Table } from './table.ts'

/** As shares of the failure timeout: how often we look, when a quiet peer is pinged, and what counts as a freeze. */
const TICK = 1 / 9
const QUIET = 4 / 9
const FREEZE = 5 / 9
/** A link that has been quiet for this long and then spoke is slow, and is pinged early for so many timeouts. */
const LATE = 6 / 9
const SLOW_FOR = 10
/** How long a spare link may rest, for each that we have. Together they so cost the same, however many they are. */
const REST = 2 / 9
/**
 * A spare link with nothing but subscriptions costs little to lose, so it is pinged as late as the timeout allows. The
 * lower id goes first, since Pings that cross double the cost.
 */
const SUBSCRIBED = { lower: 6 / 9, higher: 7 / 9 }

/** What we have noted of a link, mostly times. */
class Notes {
  lateAt = -Infinity
  restedAt = -Infinity
  usedAt = -Infinity
  /** The last two Pings that its silence has called for. */
  pingedAt: readonly [number, number] = [-Infinity, -Infinity]
}

/** Notices peers that have fallen silent, and notices when it was we who stood still. */
export class KeepAlive extends Part<Context, { table: Table; links: Links; roundTrips: RoundTrips }> {
  private activeAt = this.parts.clock.now()
  /** The failure timeout of this round of checks, and since when it has held. */
  private timeout = this.parts.timing.silence
  private since = -Infinity
  private readonly notes = new WeakMap<Link, Notes>()

  /** Begins a round, and tells how long to wait for its checks. */
  interval(): number {
    const { timing, clock } = this.parts
    // Under a longer timeout, quiet links have not been pinged yet.
    if (timing.silence < this.timeout) this.since = clock.now() - timing.silence * QUIET
    this.timeout = timing.silence
    return this.timeout * TICK
  }

  /** Notes that we are running, and tells whether we have stood still since the last call. */
  wake(): boolean {
    const before = this.activeAt
    this.activeAt = this.parts.clock.now()
    return this.activeAt - before > this.timeout * FREEZE
  }

  /** Checks each link, and gives those that have ended, one by one. A spare link rests while nothing is amiss. */
  *check(hooks: RoutingHooks): Generator<Ended> {
    const { table, roundTrips, clock } = this.parts
    const now = clock.now()
    const spare = this.isAmiss() ? [] : table.members().filter((link) => this.isSpare(link))
    const [awaited, subscribed] = spare.length > 0 ? [hooks.inUse(), hooks.subscribed()] : []
    const relaxed = new Set<Link>()
    for (const link of spare) {
      const notes = this.notesOf(link)
      if (awaited?.has(link.peer) || subscribed?.has(link.peer)) notes.usedAt = now
      // A query that gives up on a silent peer ends the link's use, which is no reason to stop doubting the peer.
      if (notes.usedAt < link.heardAt && now - link.heardAt < spare.length * REST * this.timeout) notes.restedAt = now
      const prompt = (roundTrips.of(link) ?? Infinity) < (this.timeout * TICK) / 2
      if (prompt && subscribed?.has(link.peer) && !awaited?.has(link.peer)) relaxed.add(link)
    }
    for (const link of table.links.values()) {
      const ended = this.checkLink(link, relaxed.has(link), now)
      if (ended !== undefined) yield ended
    }
  }

  /** Whether the link only shortens routes, and owes us no answer. Heirs and their owners tell each other in detail. */
  private isSpare(link: Link): boolean {
    const close = link.need === 'contacts' || link.state?.need === 'contacts' || link.state?.detailed === true
    return !close && link.told?.claim.detailed !== true && link.askedAt <= link.heardAt
  }

  /** Whether we may be cut off, or a dead member's claim may be in the way. Then we must know soon who is left. */
  private isAmiss(): boolean {
    const { table, clock } = this.parts
    const overdue = clock.now() - this.timeout * (QUIET + TICK)
    const suspect = (link: Link): boolean =>
      (link.near && link.heardAt <= overdue) || !sameList(link.zones, link.claimed)
    return table.zones.length === 0 || table.gaps().length > 0 || [...table.links.values()].some(suspect)
  }

  /** Pings a link that is quiet, and ends one that is silent. At the end of its rest, a link is just due for a Ping. */
  private checkLink(link: Link, relaxed: boolean, now: number): Ended | undefined {
    const { links, roundTrips, self } = this.parts
    const notes = this.notesOf(link)
    const { restedAt, pingedAt } = notes
    const quiet = restedAt === now ? 0 : now - Math.max(link.heardAt, this.since, restedAt - this.timeout * QUIET)
    if (quiet >= this.timeout * LATE && pingedAt[1] >= link.heardAt) notes.lateAt = now
    const slow = now - notes.lateAt < this.timeout * SLOW_FOR
    const patience = relaxed ? SUBSCRIBED[self < link.peer ? 'lower' : 'higher'] : QUIET
    const due = quiet >= this.timeout * (slow ? TICK : patience) || roundTrips.isDue(link)
    if (link.state === undefined || !due) return undefined
    // After a pause of our own the timeout may be over before the peer has been asked, or its answer read.
    if (quiet >= this.timeout && pingedAt[0] >= link.heardAt) {
      return links.lose(link, { reason: 'unreachable', detail: `silent for ${Math.round(quiet)} ms` }, true)
    }
    notes.pingedAt = [pingedAt[1], now]
    links.send(link.peer, { type: 'ping' })
    return undefined
  }

  private notesOf(link: Link): Notes {
    const notes = this.notes.get(link) ?? new Notes()
    this.notes.set(link, notes)
    return notes
  }
}
