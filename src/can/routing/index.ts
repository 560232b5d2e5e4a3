/** The way to any point: the next hop, the search for an owner, and the long and near links that shorten routes. */
import type { Peer } from '../../core/overlay.ts'
import { anyOverlap, type Point, type Zone } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import { Finder } from './find.ts'
import { LongLinks } from './long-links.ts'
import { NearLinks } from './near-links.ts'
import { nextHop } from './next-hop.ts'

export type { Owner } from './find.ts'
export { nearest, turnsBack } from './next-hop.ts'
export { Search } from './search.ts'

/** What the subsystems above get of this one and the one below. */
export interface Routed extends Linked {
  readonly finder: Pick<Finder, 'find' | 'ourselves' | 'onFind' | 'onFound' | 'onLost'>
}

type Avoid = (peer: Peer) => boolean

export class Router {
  readonly routed: Routed
  private readonly longLinks: LongLinks
  private readonly nearLinks: NearLinks

  constructor(linked: Linked) {
    const finder = new Finder(linked)
    this.routed = { ...linked, finder }
    this.longLinks = new LongLinks(linked, { finder })
    this.nearLinks = new NearLinks(linked, { finder })
  }

  nextHop(point: Point, avoid?: Avoid): Peer | undefined {
    const { table, space } = this.routed
    return nextHop(table, space.coordinates(point), avoid, this.nearLinks.costs(point))
  }

  /** The nearest link that holds a part of the zone, or else the next hop toward its middle. */
  hopInto(zone: Zone, avoid: Avoid): Peer | undefined {
    const { table, space, roundTrips } = this.routed
    const [inside] = table
      .members()
      .filter(({ peer, zones }) => anyOverlap(zones, [zone]) && !avoid(peer))
      .sort((a, b) => (roundTrips.of(a) ?? Number.MAX_VALUE) - (roundTrips.of(b) ?? Number.MAX_VALUE))
    return inside?.peer ?? this.nextHop(space.middle(zone), avoid)
  }

  reconcile(leaving: boolean): void {
    const { table, config } = this.routed
    const zone = leaving ? undefined : table.largestZone()
    if (config.longLinks) this.longLinks.reconcile(zone)
    this.nearLinks.reconcile(zone)
  }
}
