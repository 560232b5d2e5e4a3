import type { Send } from './config.ts'
import type { Ended, Links } from './links.ts'
import { Part } from './part.ts'
import type { RoundTrips } from './round-trips.ts'
import type { Link } from './table.ts'

/** As shares of the failure timeout: how often we look, when a quiet peer is pinged, and what counts as a freeze. */
const TICK = 1 / 9
const QUIET = 4 / 9
const FREEZE = 5 / 9
/** A link that has been quiet for this long and then spoke is slow, and is pinged early for so many timeouts. */
const LATE = 6 / 9
const SLOW_FOR = 10

/** Notices peers that have fallen silent, and notices when it was we who stood still. */
export class KeepAlive extends Part<{ links: Links; roundTrips: RoundTrips; send: Send }> {
  private activeAt = this.parts.clock.now()
  /** The failure timeout of this round of checks, and since when it has held. */
  private timeout = this.parts.timing.silence
  private since = -Infinity
  private readonly lateAt = new WeakMap<Link, number>()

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

  /** Pings a link that is quiet, and ends one that is silent. */
  check(link: Link): Ended | undefined {
    const { links, roundTrips, send, clock } = this.parts
    const quiet = clock.now() - Math.max(link.heardAt, this.since)
    if (quiet >= this.timeout * LATE) this.lateAt.set(link, clock.now())
    const slow = clock.now() - (this.lateAt.get(link) ?? -Infinity) < this.timeout * SLOW_FOR
    const due = quiet >= this.timeout * (slow ? TICK : QUIET) || roundTrips.isDue(link)
    if (link.state === undefined || !due) return undefined
    if (quiet >= this.timeout) {
      return links.lose(link, { reason: 'unreachable', detail: `silent for ${Math.round(quiet)} ms` }, true)
    }
    send(link.peer, { type: 'ping' })
    return undefined
  }
}
