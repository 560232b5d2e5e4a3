import { MAX_CONTACTS, MAX_ZONES } from '../../core/limits.ts'
import type { Peer, PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, intersect, type Point, subtract, type Zone } from '../../core/zone.ts'
import type { Owning } from '../ownership/index.ts'
import { type Owner, Search } from '../routing/index.ts'
import type { Contact } from '../terms/messages.ts'
import type { Overlaps } from './overlaps.ts'

/**
 * Settles the overlaps that `Overlaps` cannot, between members that can't dial each other or each other's witnesses.
 * Only one of the two may know of the other, so whoever has known for long enough gives way.
 */
export class FarRivals extends Part<Owning, { overlaps: Overlaps }> {
  /** Since when each rival has been named to us without a break. */
  private named = new Map<Peer, number>()
  /** The rivals that a search has reached, and when first and last. */
  private readonly found = new Map<Peer, { contact: Contact; since: number; at: number }>()
  /** Set while one of our faces is uncovered. */
  private gap: { readonly since: number; zones?: readonly Zone[]; search?: Search } | undefined

  reconcile(hooks: PlacementHooks): void {
    const { table, links, timing, clock, schedule } = this.parts
    const now = clock.now()
    if (table.gaps().length === 0) this.gap = undefined
    else this.gap ??= { since: now }
    // By then a takeover would have filled the gap, so someone is there that we can't reach.
    const walledIn = this.gap !== undefined && schedule.reached(this.gap.since + timing.failure)
    if (walledIn) this.search()

    const named = new Map<Peer, number>()
    for (const rival of this.rivals(walledIn)) {
      const since = named.get(rival.peer) ?? this.named.get(rival.peer) ?? now
      named.set(rival.peer, since)
      links.want(rival)
      if (schedule.reached(since + this.patience(rival))) this.giveWay(rival, hooks)
    }
    this.named = named
    for (const [peer, { contact, since, at }] of this.found) {
      if (now - at > 2 * timing.vacancy || !anyOverlap(table.zones, contact.zones)) this.found.delete(peer)
      else if (at - since >= this.patience(contact)) this.giveWay(contact, hooks)
      else if (!schedule.reached(at + timing.greeting)) links.want(contact)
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

  /** Asks who else owns our zones, each time through another link. A rival may hold just a part, so chance picks the point. */
  private search(): void {
    const { table, space, clock, self } = this.parts
    const { gap } = this
    const pick = <T>(list: readonly T[]): T | undefined => list[Math.floor(clock.random() * list.length)]
    if (gap === undefined) return
    if (gap.zones !== table.zones) Object.assign(gap, { zones: table.zones, search: new Search(this.parts, 'probe') })
    const via = gap.search?.isDue() ? pick(table.members())?.peer : undefined
    const onOwner = (owner: Owner | undefined): void => {
      if (owner !== undefined && owner.contact.peer !== self && this.found.size < MAX_CONTACTS) {
        const { contact } = owner
        const at = clock.now()
        this.found.set(contact.peer, { contact, since: this.found.get(contact.peer)?.since ?? at, at })
      }
      gap.search?.postpone(this.found.size > 0 ? this.parts.timing.greeting : undefined)
    }
    const point = (): Point => space.anyPoint(pick(table.zones) ?? '', () => clock.random())
    if (via !== undefined) gap.search?.ask(point, onOwner, { via, other: true })
  }

  private giveWay(rival: Contact, hooks: PlacementHooks): void {
    const { table, overlaps, ownership } = this.parts
    const zones = intersect(table.zones, rival.zones)
    if (zones.length === 0 || subtract(table.zones, zones).length > MAX_ZONES) return
    ownership.concede(zones)
    overlaps.giveWay(zones, hooks)
  }
}
