import { Part } from '../../core/part.ts'
import type { Context } from '../terms/config.ts'
import type { Link, Table } from './table.ts'

/** How many measurements of a link are kept. A queue only ever adds delay, so the least of them counts. */
const KEPT = 4
/** More Pings than a peer that answers them ever has outstanding. */
const MAX_UNANSWERED = 64
/** After so many, a link's round trip is taken to be the network's, and not that of a busy moment. */
const TRUSTED = 3
/** How many ms the far links must be slower than the nearest for distance to matter, and to go on mattering. */
const SPREAD = { begins: 30, ends: 15 }

interface Measure {
  readonly samples: number[]
  least: number | undefined
  /** The least that there has ever been. A queue can outlast all the samples, and must not pass for distance. */
  floor: number
  /** When each Ping left that has had no Pong yet. */
  readonly unanswered: number[]
}

/** The round trips of our links, in ms: the least, and the one that a quarter of them reach. */
export interface Scale {
  readonly near: number
  readonly far: number
}

function scaleOf(trips: number[]): Scale {
  trips.sort((a, b) => a - b)
  return { near: trips[0] ?? 0, far: trips[Math.floor(0.75 * (trips.length - 1))] ?? 0 }
}

/** Times each link's Pings, and tells whether some members are so much nearer than others that it matters. */
export class RoundTrips extends Part<Context, { table: Table }> {
  /** `undefined` while all members are about equally far, as on one machine or in one data centre. */
  scale: Scale | undefined
  private readonly measures = new WeakMap<Link, Measure>()
  /** The version of the table that `scale` was taken from. */
  private scaledAt = -1
  /** The last two members that spoke while a Ping of ours was long overdue, the latest first. */
  private laggards: ReadonlyArray<{ link: Link; at: number }> = []

  /** The last time at which so many members had been seconds late. */
  laggedAt(members: 1 | 2): number {
    return this.laggards[members - 1]?.at ?? -Infinity
  }

  onHeard(link: Link): void {
    const at = link.heardAt
    const sentAt = this.measures.get(link)?.unanswered[0] ?? at
    if (at - sentAt < this.parts.timing.greeting / 2 || link.zones.length === 0) return
    this.laggards = [{ link, at }, ...this.laggards.filter((other) => other.link.peer !== link.peer)].slice(0, 2)
  }

  of(link: Link): number | undefined {
    return this.measures.get(link)?.least
  }

  /** The network's own round trip, once the link has been timed often enough to tell. */
  distance(link: Link): number | undefined {
    return this.samples(link).length >= TRUSTED ? this.measures.get(link)?.floor : undefined
  }

  /** Whether the link should be pinged for the sake of a measurement. */
  isDue(link: Link): boolean {
    const routes = this.parts.config.longLinks && this.parts.table.zones.length > 0 && link.zones.length > 0
    return (
      routes && link.idleSince === undefined && this.samples(link).length < TRUSTED && !this.awaits(link, -Infinity)
    )
  }

  /** Whether the link has yet to answer a Ping that left at that time or later. */
  awaits(link: Link, since: number): boolean {
    return this.measures.get(link)?.unanswered.some((sentAt) => sentAt >= since) === true
  }

  onPing(link: Link): void {
    const measure = this.measures.get(link) ?? { samples: [], least: undefined, floor: Infinity, unanswered: [] }
    this.measures.set(link, measure)
    if (measure.unanswered.length < MAX_UNANSWERED) measure.unanswered.push(this.parts.clock.now())
  }

  /** Returns when the Ping left, if there was one. */
  onPong(link: Link): number | undefined {
    const { table, clock, config, schedule } = this.parts
    const measure = this.measures.get(link)
    const sentAt = measure?.unanswered.shift()
    if (measure === undefined || sentAt === undefined) return undefined
    const { least: before = Infinity, samples } = measure
    if (samples.push(clock.now() - sentAt) > KEPT) samples.shift()
    measure.least = Math.min(...samples)
    measure.floor = Math.min(measure.floor, measure.least)
    const moved = Math.abs(measure.least - before) > SPREAD.ends
    const { scale } = this
    const news = measure.least !== before || samples.length === TRUSTED || this.scaledAt !== table.version
    if (news && config.longLinks && config.failureTimeout !== Infinity) this.rescale()
    if (this.scale !== undefined && (moved || scale === undefined)) schedule.soon()
    return sentAt
  }

  private rescale(): void {
    this.scaledAt = this.parts.table.version
    const trusted = this.parts.table.members().filter((link) => this.samples(link).length >= TRUSTED)
    const { near, far } = scaleOf(trusted.map((link) => this.measures.get(link)?.floor ?? 0))
    const matters = far - near >= (this.scale === undefined ? SPREAD.begins : SPREAD.ends)
    this.scale = matters ? scaleOf(trusted.map((link) => this.of(link) ?? 0)) : undefined
  }

  private samples(link: Link): readonly number[] {
    return this.measures.get(link)?.samples ?? []
  }
}
