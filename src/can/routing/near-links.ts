import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, commonDepth, type Point, type Zone } from '../../core/zone.ts'
import type { Link, Linked, Scale } from '../links/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Contact } from '../terms/messages.ts'
import type { Finder, Owner } from './find.ts'
import { Search } from './search.ts'

/** How many members of a subtree are tried in one search. */
const CANDIDATES = 8
/** As shares of a far round trip: a difference that is worth no change of link, and the worth of one level of the tree. */
const TOLERANCE = 1 / 8
const LEVEL = 1 / 12

interface Subtree {
  readonly zone: Zone
  /** The nearest of its members that we know. */
  link: Link | undefined
  readonly search: Search
  /** The member that is being timed. */
  candidate?: { readonly contact: Contact; readonly until: number } | undefined
  /** How many more candidates this search may try. */
  left: number
  readonly tried: Set<Peer>
}

function split(zone: Zone, levels: number): Zone[] {
  return levels === 0 ? [zone] : [...split(`${zone}0`, levels - 1), ...split(`${zone}1`, levels - 1)]
}

/**
 * The subtrees that branch off the path to a zone, two levels at a time: three quarters of the space, then three
 * quarters of the fourth, and so on. An odd level at the end goes with the two before it, which saves a long hop.
 */
export function subtreesBeside(zone: Zone, depth = 0): Zone[] {
  const left = zone.length - depth
  if (left === 0) return []
  const levels = left <= 3 ? left : 2
  const beside = split(zone.slice(0, depth), levels).filter((subtree) => !zone.startsWith(subtree))
  return [...beside, ...subtreesBeside(zone, depth + levels)]
}

/**
 * Where distance matters, keeps a link into each subtree beside our zone, with the nearest member that we have found
 * there. A large subtree has members everywhere, so a route leaves our region only in its last hops.
 */
export class NearLinks extends Part<Linked, { finder: Finder }> {
  private zone: Zone | undefined
  private subtrees: Subtree[] = []

  /** What it costs to reach the point through each link, in ms; `undefined` where distance doesn't matter. */
  costs(point: Point): ((link: Link) => number) | undefined {
    const { roundTrips } = this.parts
    if (roundTrips.scale === undefined) return undefined
    const { near, far } = roundTrips.scale
    // A hop gains two levels, and costs something even where it is short.
    const level = LEVEL * far + near / 2
    const levels = ({ zones }: Link): number => Math.max(...zones.map((zone) => commonDepth(zone, point)))
    return (link) => (roundTrips.of(link) ?? far) - levels(link) * level
  }

  reconcile(zone: Zone | undefined): void {
    const { table, links, roundTrips } = this.parts
    const { scale } = roundTrips
    if (scale === undefined) return
    if (zone !== this.zone) {
      this.zone = zone
      this.subtrees = subtreesBeside(zone ?? '').map((beside) => this.begin(beside))
    }
    const members = table.members()
    for (const subtree of this.subtrees) {
      const inside = members.filter(({ zones }) => anyOverlap(zones, [subtree.zone]))
      this.choose(subtree, inside, scale)
      if (subtree.link !== undefined) links.want(subtree.link, 'zones')
      if (this.roundTrip(subtree.link) > scale.near + TOLERANCE * scale.far) this.search(subtree)
    }
  }

  /** A new search, which keeps the link that an earlier one has found. */
  private begin(zone: Zone): Subtree {
    const link = this.subtrees.find((subtree) => subtree.zone === zone)?.link
    const search = new Search(this.parts, 'redial').postpone()
    return { zone, link, search, candidate: undefined, left: CANDIDATES, tried: new Set() }
  }

  /** A link gives way only to one that is clearly nearer, so jitter moves none. */
  private choose(subtree: Subtree, inside: readonly Link[], { far }: Scale): void {
    if (subtree.link !== undefined && !inside.includes(subtree.link)) {
      Object.assign(subtree, this.begin(subtree.zone), { link: undefined })
    }
    for (const link of inside) {
      if (this.roundTrip(link) < this.roundTrip(subtree.link) - TOLERANCE * far) subtree.link = link
    }
  }

  /** Times one candidate after another. When a search is over, a single one follows now and then, as members come and go. */
  private search(subtree: Subtree): void {
    const { links, space, clock, schedule } = this.parts
    const { candidate, search, zone } = subtree
    if (candidate === undefined) {
      const onOwner = (owner: Owner | undefined): unknown => subtree.search === search && this.onOwner(subtree, owner)
      search.ask(() => space.anyPoint(zone, () => clock.random()), onOwner)
      return
    }
    const { peer } = candidate.contact
    const timed = this.roundTrip(links.heard(peer)) < Infinity
    if (timed || links.failed(peer) || schedule.reached(candidate.until)) this.next(subtree)
    else links.want(candidate.contact, 'zones')
  }

  private onOwner(subtree: Subtree, owner: Owner | undefined): void {
    const { table, timing, clock, self } = this.parts
    const isNew = ({ peer, zones }: Contact): boolean =>
      peer !== self && !table.links.has(peer) && !subtree.tried.has(peer) && anyOverlap(zones, [subtree.zone])
    const contact = owner && [owner.contact, ...owner.neighbours].find(isNew)
    if (contact !== undefined) {
      subtree.tried.add(contact.peer)
      subtree.candidate = { contact, until: clock.now() + 2 * timing.greeting }
      return
    }
    // The subtree is so small that we know all its members.
    if (owner !== undefined) subtree.left = 0
    this.next(subtree)
  }

  private next(subtree: Subtree): void {
    const over = --subtree.left <= 0
    if (over) subtree.tried.clear()
    subtree.candidate = undefined
    subtree.search.rest(over ? TIMING.nearLinks : 0)
  }

  private roundTrip(link: Link | undefined): number {
    return (link && this.parts.roundTrips.of(link)) ?? Infinity
  }
}
