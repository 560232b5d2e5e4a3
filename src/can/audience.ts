import { type BroadcastHooks, NOTICE_MEMORY } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import type { Links } from './links.ts'
import { Part } from './part.ts'
import type { Link, Table } from './table.ts'

/** A little under what members remember, since a notice ages on its way. */
const LONGEST_ABSENCE = NOTICE_MEMORY - 10_000

const understands = ({ state }: Link): boolean => state?.features?.includes('notices') === true

/** The links that notices can go to. It also tells when we have been away for too long to catch up on them. */
export class Audience extends Part<{ table: Table; links: Links }> {
  private readonly welcomed = new WeakSet<Link>()
  /** How many members a client stays linked with. */
  private wanted = 1
  /** When we last heard from a member whose link has since ended. */
  private lastHeard = -Infinity
  private away = false

  peers(): Peer[] {
    return [...this.parts.table.links.values()].filter((link) => this.welcomed.has(link)).map(({ peer }) => peer)
  }

  steadyMembers(): Peer[] {
    const steady = (link: Link): boolean => link.need !== 'nothing' && link.state?.leaving === false
    return this.parts.table.members().flatMap((link) => (this.welcomed.has(link) && steady(link) ? [link.peer] : []))
  }

  keepMembers(count: number): void {
    if (count !== this.wanted) this.parts.reviews.soon()
    this.wanted = count
  }

  onLost(link: Link): void {
    if (link.claimed.length === 0) return
    this.lastHeard = Math.max(this.lastHeard, link.heardAt)
    this.away ||= this.parts.table.members().length === 0
  }

  /** We may have slept for longer than our timers know, so our own entries may have run out too. */
  onTimeLost(): void {
    this.lastHeard = -Infinity
    this.away = true
  }

  /** A client keeps members besides its home: those that it has, or else the home's neighbours. */
  wantStandbys(home: Peer | undefined): void {
    const { table, links, self } = this.parts
    if (home === undefined || this.wanted === 1) return
    const linked = table.members().filter((link) => understands(link) && link.state?.leaving === false)
    const untried = table.vouched(self).filter(({ peer }) => !links.heard(peer) && !links.failed(peer))
    const standbys = [...linked, ...untried].filter(({ peer }) => peer !== home)
    for (const contact of standbys.slice(0, this.wanted - 1)) links.want(contact)
  }

  /** Comes after our State has gone out, so that it opens every stream. */
  review(hooks: BroadcastHooks): void {
    const { table, clock } = this.parts
    for (const link of table.links.values()) {
      if (this.welcomed.has(link) || link.told === undefined || !understands(link)) continue
      this.welcomed.add(link)
      hooks.linked(link.peer)
    }
    if (!this.away) return
    // Whoever holds the whole space is the overlay, and misses nothing.
    const members = table.members()
    if (members.length === 0 && table.zones[0] !== '') return
    this.away = false
    const canCatchUp = members.some(understands) && clock.now() - this.lastHeard < LONGEST_ABSENCE
    if (members.length > 0 && !canCatchUp) hooks.missedNotices()
  }
}
