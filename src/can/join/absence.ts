import { type BroadcastHooks, NOTICE_MEMORY } from '../../core/notice.ts'
import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap } from '../../core/zone.ts'
import { contactOf, type Link, type Linked, supports } from '../links/index.ts'
import type { Contact } from '../terms/messages.ts'

/** A little under what members remember, since a notice ages on its way. */
const LONGEST_ABSENCE = NOTICE_MEMORY - 10_000

/** Tells when the index may have lost our entries in a way of which no member can tell us any more. */
export class Absence extends Part<Linked> {
  /** When we last heard from a member whose link has since ended. */
  private lastHeard = -Infinity
  private away = false
  /** A client's home with that one's neighbours, and those of its former home while it seeks them. */
  private last: { readonly link: Link; readonly circle: readonly Contact[] } | undefined
  private sought: readonly Contact[] = []

  onEnded(link: Link): void {
    if (link.claimed.length === 0) return
    this.lastHeard = Math.max(this.lastHeard, link.heardAt)
    this.away ||= this.parts.table.members().length === 0
  }

  /** We may have slept for longer than our timers know, so our own entries may have run out too. */
  onTimeLost(): void {
    this.lastHeard = -Infinity
    this.away = true
  }

  reconcile(home: Peer | undefined, hooks: BroadcastHooks): void {
    if (this.isBackLate()) hooks.missedNotices()
    if (home !== undefined && this.hasLostItsSide(home)) hooks.missedNotices()
  }

  private isBackLate(): boolean {
    const { table, clock } = this.parts
    const members = this.away ? table.members() : []
    // Whoever holds the whole space is the overlay, and misses nothing.
    this.away &&= members.length === 0 && table.zones[0] !== ''
    if (members.length === 0) return false
    return !members.some((link) => supports(link, 'notices')) || clock.now() - this.lastHeard >= LONGEST_ABSENCE
  }

  /**
   * A client that has moved to another member looks for a survivor among the last one and its neighbours. If there is
   * none, they may have been one side of a split. Then no member knows what was written there, and none will recall it.
   */
  private hasLostItsSide(home: Peer): boolean {
    const { links } = this.parts
    const link = links.heard(home)
    if (link?.state?.detailed !== true) return false
    if (this.last !== undefined && this.last.link !== link && this.sought.length === 0) this.sought = this.last.circle
    this.last = { link, circle: [contactOf(link), ...link.state.contacts.filter(({ zones }) => zones.length > 0)] }
    if (this.sought.length === 0) return false
    const survived = this.sought.some(({ peer, zones }) => anyOverlap(links.heard(peer)?.zones ?? [], zones))
    if (!survived && !links.consult(this.sought)) return false
    this.sought = []
    return !survived
  }
}
