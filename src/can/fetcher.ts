import { backoff } from '../core/clock.ts'
import { MAX_CONTACTS, MAX_ZONES } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { anyOverlap, intersect, normalise, type Point, subtract, within, type Zone } from '../core/zone.ts'
import { TIMING } from './config.ts'
import type { Contact } from './messages.ts'
import type { CanNode } from './node.ts'
import { contactOf } from './table.ts'

interface Source {
  readonly contact: Contact
  status: 'due' | 'fetching' | 'done'
  attempts: number
  retryAt: number
}

interface Arrival {
  zones: readonly Zone[]
  /** The one peer that has all the entries. Without it, all who may hold some are asked. */
  giver: Peer | undefined
  readonly sources: Map<Peer, Source>
  /** We don't know who the heirs were, so we also ask our own contacts and those of the zone's neighbours. */
  readonly blind: boolean
  readonly since: number
}

/** Zones that are ours but not yet served, because their entries have still to be fetched. */
export class Arrivals {
  /** Rises whenever an arrival begins or ends. */
  version = 0
  private readonly node: CanNode
  private arrivals: Arrival[] = []
  /** The neighbours of a granted zone, as its giver knew them. */
  private introductions: Array<{ contacts: readonly Contact[]; until: number }> = []

  constructor(node: CanNode) {
    this.node = node
  }

  get count(): number {
    return this.arrivals.length
  }

  zones(): Zone[] {
    const zones = normalise(this.arrivals.flatMap((arrival) => arrival.zones))
    return zones.length > MAX_ZONES ? [...this.node.table.zones] : zones
  }

  covers(point: Point): boolean {
    return this.arrivals.some(({ zones }) => within(zones, point))
  }

  /** A zone from a peer that has all its entries. Should that peer fail, the `holders` of copies stand in. */
  fromGiver(zone: Zone, giver: Contact, holders: readonly Contact[] = [], around: readonly Contact[] = []): void {
    this.begin([zone], giver.peer, [giver, ...holders])
    this.introductions.push({ contacts: around, until: this.node.clock.now() + this.node.timing.greeting })
  }

  /** Zones whose last owner is gone, or our own after a freeze. */
  fromSurvivors(zones: readonly Zone[], holders: readonly Contact[], blind = false): void {
    this.begin(zones, undefined, holders, blind)
  }

  review(): void {
    const { table, space, links } = this.node
    this.introductions = this.introductions.filter(({ until }) => table.gaps().length > 0 && !this.node.reached(until))
    for (const { contacts } of this.introductions) {
      for (const contact of contacts) if (space.anyTouch(table.zones, contact.zones)) links.want(contact)
    }
    const open = this.arrivals.filter((arrival) => {
      arrival.zones = intersect(arrival.zones, table.zones)
      for (const { contact } of arrival.sources.values())
        if (!links.failed(contact.peer)) this.node.heirs.rememberSource(contact)
      return arrival.zones.length > 0 && !this.advance(arrival)
    })
    if (open.length !== this.arrivals.length) this.version++
    this.arrivals = open
  }

  private begin(zones: readonly Zone[], giver: Peer | undefined, holders: readonly Contact[], blind = false): void {
    const arrival: Arrival = { zones, giver, sources: new Map(), blind, since: this.node.clock.now() }
    for (const holder of holders) this.addSource(arrival, holder)
    this.arrivals.push(arrival)
    this.version++
  }

  private addSource({ sources }: Arrival, contact: Contact): void {
    if (contact.peer === this.node.self || sources.has(contact.peer) || sources.size >= 2 * MAX_CONTACTS) return
    sources.set(contact.peer, { contact, status: 'due', attempts: 0, retryAt: 0 })
  }

  /** Takes the next step, and tells whether the arrival is complete. */
  private advance(arrival: Arrival): boolean {
    const { table, space, links } = this.node
    const giver = arrival.giver === undefined ? undefined : arrival.sources.get(arrival.giver)
    if (giver !== undefined) {
      const outcome = this.fetch(arrival, giver)
      if (outcome !== 'failed') return outcome === 'done'
      arrival.giver = undefined
    }

    for (const link of table.links.values()) {
      if (!space.anyTouch(arrival.zones, link.claimed)) continue
      this.addSource(arrival, contactOf(link))
      if (arrival.blind) for (const contact of link.state?.contacts ?? []) this.addSource(arrival, contact)
    }
    // We border the zone too, and an heir's share of that border may have come to us by a split.
    if (arrival.blind) for (const contact of this.node.announcer.contacts()) this.addSource(arrival, contact)
    for (const contact of table.vouched(this.node.self)) {
      if (space.anyTouch(arrival.zones, contact.zones)) this.addSource(arrival, contact)
    }
    const sources = [...arrival.sources.values()]
    const consulted = links.consult(sources.map(({ contact }) => contact))
    if (
      !(consulted && this.undisputed(arrival.zones)) &&
      !this.node.reached(arrival.since + this.node.timing.transfer)
    ) {
      // Whoever else holds the zones may still be taking writes, so what was fetched before is not the last word.
      for (const source of sources) if (source.status === 'done') source.status = 'due'
      return false
    }
    return sources.map((source) => this.fetch(arrival, source)).every((outcome) => outcome !== 'waiting')
  }

  /** Whether we know all who surround the zones, and none of them has them down as another's. */
  private undisputed(zones: readonly Zone[]): boolean {
    const { table, space, self } = this.node
    const vouched = table.vouched(self).flatMap((contact) => contact.zones)
    const claimed = [...table.links.values()].flatMap((link) => link.claimed)
    if (anyOverlap(zones, [...vouched, ...claimed])) return false
    return !space.anyTouch(zones, subtract(table.gaps(), vouched))
  }

  private fetch(arrival: Arrival, source: Source): 'done' | 'waiting' | 'failed' {
    const { links, hooks, clock, timing } = this.node
    const { peer } = source.contact
    if (source.status === 'done') return 'done'
    links.want(source.contact)
    if (source.status === 'fetching') return 'waiting'
    const link = links.heard(peer)
    const hopeless = source.attempts > 0 && clock.now() >= arrival.since + timing.transfer
    if (hopeless || links.failed(peer) || link?.state?.client === true) return 'failed'
    if (link?.told === undefined) return 'waiting'
    // A giver that has started afresh has nothing left to give.
    if (arrival.giver === peer && source.attempts > 0) return 'failed'
    if (!this.node.reached(source.retryAt)) return 'waiting'

    source.status = 'fetching'
    const zones = [...arrival.zones]
    const next = (complete: boolean): void => {
      const zone = zones.pop()
      if (complete && zone !== undefined) {
        hooks.fetch(zone, peer, next)
        return
      }
      source.status = complete ? 'done' : 'due'
      if (!complete) source.retryAt = clock.now() + backoff(clock, TIMING.redial / 4, source.attempts++, timing.settle)
      this.node.reviewSoon()
    }
    next(true)
    return 'waiting'
  }
}
