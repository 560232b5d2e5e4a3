import type { Holding, Peer, PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { commonDepth, type Point, type Zone } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import { contactOf, fitting } from '../links/index.ts'
import type { Address, Contact, Member } from '../terms/messages.ts'
import type { Space } from '../terms/space.ts'
import type { HeldZones } from './held-zones.ts'

type Remembered = Map<Peer, Address & { readonly until: number }>

/** Neighbours of the zone come first, and among them the nearest in the tree of splits: its sibling, if whole. */
export function rankHeirs<T extends Member>(space: Space, zone: Zone, members: T[]): T[] {
  const score = ({ zones }: T): number =>
    Math.max(...zones.map((other) => commonDepth(zone, other) + (space.touches(zone, other) ? space.depth : 0)))
  return members
    .map((member) => ({ member, score: score(member) }))
    .sort((a, b) => b.score - a.score || (a.member.peer < b.member.peer ? -1 : 1))
    .map(({ member }) => member)
}

/** Names the heirs of our zones, and remembers who else may still hold copies of their entries. */
export class Heirs extends Part<Linked, { held: HeldZones }> {
  private holdings: readonly Holding[] = []
  private readonly current = new Map<Peer, Address>()
  private readonly former: Remembered = new Map()
  /** Those who held a zone's entries before it came to us. */
  private readonly sources: Remembered = new Map()
  private chosenFor = { version: -1, copies: 0 }

  /** If we crash, our successor must ask all of these, since a new heir's copy may not be whole yet. */
  copyHolders(): Address[] {
    return [...this.current.values(), ...this.former.values(), ...this.sources.values()]
  }

  /** Our neighbours, the taker of a transfer and the `others`, whom we vouch for, then all who may hold copies of our entries. */
  contacts(others: readonly Contact[] = []): Contact[] {
    const { table, held } = this.parts
    const vouched = held.transfer === undefined ? table.neighbours() : [held.transfer.taker, ...table.neighbours()]
    const contacts = new Map<Peer, Contact>()
    for (const link of vouched) contacts.set(link.peer, contactOf(link))
    for (const contact of others) if (!contacts.has(contact.peer)) contacts.set(contact.peer, contact)
    for (const { peer, addresses } of [...this.copyHolders(), ...this.nextButOne()]) {
      if (!contacts.has(peer)) contacts.set(peer, { peer, addresses, zones: [] })
    }
    return fitting([...contacts.values()])
  }

  /** The heirs of the zone that holds the point; `undefined` while too few of our neighbours are known. */
  of(point: Point): readonly Peer[] | undefined {
    const { table, options } = this.parts
    const heirs = this.choose().find(({ zone }) => point.startsWith(zone))?.heirs
    return heirs !== undefined && heirs.length < options.copies - 1 && table.gaps().length > 0 ? undefined : heirs
  }

  addSource(source: Address): void {
    this.remember(this.sources, source)
  }

  reconcile(hooks: PlacementHooks): void {
    const { links, schedule } = this.parts
    this.choose()
    for (const heir of this.current.values()) links.want(heir, 'zones')
    for (const remembered of [this.former, this.sources]) {
      for (const [peer, { until }] of remembered) if (schedule.reached(until)) remembered.delete(peer)
    }
    // Our copy holders become the next owner's sources, so under steady churn a time limit alone would never end one.
    if (this.sources.size > 0 && this.allCopied(hooks)) this.sources.clear()
  }

  /** Brings `holdings` up to date with the table. */
  choose(): readonly Holding[] {
    const { table, space, options } = this.parts
    if (this.chosenFor.version === table.version && this.chosenFor.copies === options.copies) return this.holdings
    this.chosenFor = { version: table.version, copies: options.copies }
    const before = [...this.current.values()]
    const members = table.members()
    this.current.clear()
    this.holdings = table.zones.map((zone) => {
      const heirs = rankHeirs(space, zone, members).slice(0, options.copies - 1)
      for (const heir of heirs) this.current.set(heir.peer, heir)
      return { zone, heirs: heirs.map(({ peer }) => peer) }
    })
    for (const heir of before) if (!this.current.has(heir.peer)) this.remember(this.former, heir)
    return this.holdings
  }

  /** In a ring, two crashes side by side would leave the members at the hole's two ends unknown to each other. */
  private nextButOne(): Address[] {
    const { table, config, self } = this.parts
    if (config.dimensions > 1) return []
    const contacts = table.neighbours().flatMap(({ state }) => state?.contacts ?? [])
    return contacts.filter(({ peer, zones }) => peer !== self && zones.length > 0)
  }

  private remember(among: Remembered, { peer, addresses }: Address): void {
    among.set(peer, { peer, addresses, until: this.parts.clock.now() + this.parts.timing.transfer })
  }

  /** Whether no zone is on its way to or from us, and each has all its heirs with a whole copy. */
  private allCopied(hooks: PlacementHooks): boolean {
    const { table, held } = this.parts
    if (held.arrivals.size > 0 || held.transfer !== undefined) return false
    return table.zones.every((zone) => this.of(zone)?.every((heir) => hooks.copied(zone, heir)) === true)
  }
}
