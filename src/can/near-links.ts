import { backoff } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import { anyOverlap, commonDepth, type Point, type Zone } from '../core/zone.ts'
import { TIMING } from './config.ts'
import type { Finder } from './find.ts'
import type { HeldZones } from './held-zones.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import type { RoundTrips, Scale } from './round-trips.ts'
import type { Link, Table } from './table.ts'

/** How many members of a subtree are tried in one search. */
const CANDIDATES = 8
/** As shares of a far round trip: a difference that is worth no change of link, and the worth of one level of the tree. */
const TOLERANCE = 1 / 8
const LEVEL = 1 / 12

type Step =
  | { readonly type: 'idle'; readonly until: number }
  | { readonly type: 'finding' }
  | { readonly type: 'timing'; readonly candidate: Contact; readonly until: number }

interface Subtree {
  readonly zone: Zone
  /** The nearest of its members that we know. */
  link: Link | undefined
  step: Step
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

type Collaborators = { table: Table; links: Links; held: HeldZones; finder: Finder; roundTrips: RoundTrips }

/**
 * Where distance matters, keeps a link into each subtree beside our zone, with the nearest member that we have found
 * there. A large subtree has members everywhere, so a route leaves our region only in its last hops.
 */
export class NearLinks extends Part<Collaborators> {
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

  review(): void {
    const { table, links, held, roundTrips } = this.parts
    const { scale } = roundTrips
    if (scale === undefined) return
    const zone = held.leaving ? undefined : table.largestZone()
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
    return { zone, link, step: this.pause(TIMING.longLinks), left: CANDIDATES, tried: new Set() }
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
    const { links, reviews } = this.parts
    if (subtree.step.type === 'timing') {
      const { candidate, until } = subtree.step
      const timed = this.roundTrip(links.heard(candidate.peer)) < Infinity
      if (timed || links.failed(candidate.peer) || reviews.reached(until)) this.next(subtree)
      else links.want(candidate, 'zones')
    }
    if (subtree.step.type === 'idle' && reviews.reached(subtree.step.until)) this.find(subtree)
  }

  private find(subtree: Subtree): void {
    const { table, finder, space, timing, clock, self } = this.parts
    const step: Step = { type: 'finding' }
    subtree.step = step
    const rest = Array.from({ length: space.depth - subtree.zone.length }, () => (clock.random() < 0.5 ? '0' : '1'))
    const isNew = ({ peer, zones }: Contact): boolean =>
      peer !== self && !table.links.has(peer) && !subtree.tried.has(peer) && anyOverlap(zones, [subtree.zone])
    finder.find(subtree.zone + rest.join(''), (owner) => {
      if (subtree.step !== step) return
      const candidate = owner && [owner.contact, ...owner.neighbours].find(isNew)
      if (candidate !== undefined) {
        subtree.tried.add(candidate.peer)
        subtree.step = { type: 'timing', candidate, until: clock.now() + 2 * timing.greeting }
        return
      }
      // The subtree is so small that we know all its members.
      if (owner !== undefined) subtree.left = 0
      this.next(subtree)
    })
  }

  private next(subtree: Subtree): void {
    const over = --subtree.left <= 0
    if (over) subtree.tried.clear()
    subtree.step = this.pause(over ? TIMING.nearLinks : 0)
  }

  private pause(most: number): Step {
    const { clock } = this.parts
    return { type: 'idle', until: clock.now() + backoff(clock, most, 0, most) }
  }

  private roundTrip(link: Link | undefined): number {
    return (link && this.parts.roundTrips.of(link)) ?? Infinity
  }
}
