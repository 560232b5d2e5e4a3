import { backoff } from '../core/clock.ts'
import { MAX_CONTACTS, MAX_ZONES } from '../core/limits.ts'
import type { Peer, PlacementHooks } from '../core/overlay.ts'
import { anyOverlap, intersect, subtract, type Zone } from '../core/zone.ts'
import { TIMING } from './config.ts'
import type { Finder } from './find.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import type { Overlaps } from './overlaps.ts'
import { Part } from './part.ts'
import type { Table } from './table.ts'

/** How long we leave a zone to a rival before we would take it over again. */
const CONCEDED = 5 * 60_000

/**
 * Settles the overlaps that `Overlaps` cannot, between members that can't dial each other or each other's witnesses.
 * Only one of the two may know of the other, so whoever has known for long enough gives way.
 */
export class FarRivals extends Part<{ table: Table; links: Links; finder: Finder; overlaps: Overlaps }> {
  /** Since when each rival has been named to us without a break. */
  private named = new Map<Peer, number>()
  /** The rivals that a search has reached, and when first and last. */
  private readonly found = new Map<Peer, { contact: Contact; since: number; at: number }>()
  private concessions: Array<{ zones: readonly Zone[]; until: number }> = []
  /** Set while one of our faces is uncovered. */
  private gap: { readonly since: number; zones: readonly Zone[]; searchAt: number; searches: number } | undefined

  /** What we have lately given up to an owner that we can't reach. Its silence says nothing. */
  conceded(): Zone[] {
    return this.concessions.flatMap(({ zones }) => zones)
  }

  review(hooks: PlacementHooks): void {
    const { table, links, timing, clock, reviews } = this.parts
    const now = clock.now()
    this.concessions = this.concessions.filter(({ until }) => !reviews.reached(until))
    if (table.gaps().length === 0) this.gap = undefined
    else this.gap ??= { since: now, zones: [], searchAt: 0, searches: 0 }
    // By then a takeover would have filled the gap, so someone is there that we can't reach.
    const walledIn = this.gap !== undefined && reviews.reached(this.gap.since + timing.failure)
    if (walledIn) this.search()

    const named = new Map<Peer, number>()
    for (const rival of this.rivals(walledIn)) {
      const since = named.get(rival.peer) ?? this.named.get(rival.peer) ?? now
      named.set(rival.peer, since)
      links.want(rival)
      if (reviews.reached(since + this.patience(rival))) this.giveWay(rival, hooks)
    }
    this.named = named
    for (const [peer, { contact, since, at }] of this.found) {
      if (now - at > 2 * timing.vacancy || !anyOverlap(table.zones, contact.zones)) this.found.delete(peer)
      else if (at - since >= this.patience(contact)) this.giveWay(contact, hooks)
      else if (!reviews.reached(at + timing.greeting)) links.want(contact)
    }
  }

  /** The higher id goes first, so that two who know of each other don't both give way. */
  private patience({ peer }: Contact): number {
    return this.parts.timing.failure * (this.parts.self > peer ? 1 : 2)
  }

  /** Those whom a neighbour vouches for in our zones and we have no link with. If we are walled in, any word will do. */
  private rivals(walledIn: boolean): Contact[] {
    const { table, links, self } = this.parts
    const rivals: Contact[] = []
    for (const { peer, addresses, claimed, neighbour, state } of table.links.values()) {
      if (claimed.length === 0 || !(neighbour || walledIn)) continue
      if (walledIn && anyOverlap(claimed, table.zones)) rivals.push({ peer, addresses, zones: claimed })
      for (const contact of state?.contacts ?? []) {
        if (contact.peer === self || links.heard(contact.peer)) continue
        if (anyOverlap(contact.zones, table.zones)) rivals.push(contact)
      }
    }
    return rivals
  }

  /** Asks who else owns our zones, each time through another link. */
  private search(): void {
    const { table, finder, space, clock, reviews, self } = this.parts
    const { gap } = this
    if (gap === undefined) return
    if (gap.zones !== table.zones) Object.assign(gap, { zones: table.zones, searchAt: 0, searches: 0 })
    if (!reviews.reached(gap.searchAt)) return
    const waits = this.found.size > 0 ? 1 : gap.searches++
    gap.searchAt = clock.now() + backoff(clock, TIMING.probe, waits, TIMING.probeMost)
    reviews.at(gap.searchAt)
    const members = table.members()
    for (const zone of table.zones) {
      const via = members[Math.floor(clock.random() * members.length)]
      // A rival may hold just a part, so the point is chosen by chance.
      const point = (zone + space.locate(`${clock.random()}`)).slice(0, space.depth)
      if (via === undefined) return
      finder.findOther(point, via.peer, (owner) => {
        if (owner === undefined || owner.contact.peer === self || this.found.size >= MAX_CONTACTS) return
        const { contact } = owner
        this.found.set(contact.peer, {
          contact,
          since: this.found.get(contact.peer)?.since ?? clock.now(),
          at: clock.now()
        })
      })
    }
  }

  private giveWay(rival: Contact, hooks: PlacementHooks): void {
    const { table, overlaps, clock } = this.parts
    const zones = intersect(table.zones, rival.zones)
    if (zones.length === 0 || subtract(table.zones, zones).length > MAX_ZONES) return
    this.concessions = [...this.concessions, { zones, until: clock.now() + CONCEDED }].slice(-MAX_ZONES)
    overlaps.giveWay(zones, hooks)
  }
}
