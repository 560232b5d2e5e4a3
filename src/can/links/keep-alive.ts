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

/** Notices peers that have fallen silent, and notices when it was we who stood still. */
export class KeepAlive extends Part<Context, { table: Table; links: Links; roundTrips: RoundTrips }> {
  private activeAt = this.parts.clock.now()
  /** The failure timeout of this round of checks, and since when it has held. */
  private timeout = this.parts.timing.silence
  private since = -Infinity
  private readonly lateAt = new WeakMap<Link, number>()
  private readonly restedAt = new WeakMap<Link, number>()
  private readonly usedAt = new WeakMap<Link, number>()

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
    const { table, clock } = this.parts
    const now = clock.now()
    const spare = this.isAmiss() ? [] : table.members().filter((link) => this.isSpare(link))
    const inUse = spare.length > 0 ? hooks.inUse() : undefined
    for (const link of spare) {
      if (inUse?.has(link.peer) === true) this.usedAt.set(link, now)
      // A query that gives up on a silent peer ends the link's use, which is no reason to stop doubting the peer.
      const unused = (this.usedAt.get(link) ?? -Infinity) < link.heardAt
      if (unused && now - link.heardAt < spare.length * REST * this.timeout) this.restedAt.set(link, now)
    }
    for (const link of table.links.values()) {
      const ended = this.checkLink(link, now)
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
  private checkLink(link: Link, now: number): Ended | undefined {
    const { links, roundTrips } = this.parts
    const restedAt = this.restedAt.get(link) ?? -Infinity
    const quiet = restedAt === now ? 0 : now - Math.max(link.heardAt, this.since, restedAt - this.timeout * QUIET)
    if (quiet >= this.timeout * LATE) this.lateAt.set(link, now)
    const slow = now - (this.lateAt.get(link) ?? -Infinity) < this.timeout * SLOW_FOR
    const due = quiet >= this.timeout * (slow ? TICK : QUIET) || roundTrips.isDue(link)
    if (link.state === undefined || !due) return undefined
    if (quiet >= this.timeout) {
      return links.lose(link, { reason: 'unreachable', detail: `silent for ${Math.round(quiet)} ms` }, true)
    }
    links.send(link.peer, { type: 'ping' })
    return undefined
  }
}
