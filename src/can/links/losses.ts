import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Context } from '../terms/config.ts'
import type { Links } from './links.ts'
import type { RoundTrips } from './round-trips.ts'
import type { Link, Table } from './table.ts'

/** A Pong has stalled if it takes so many ms more than the quickest of the last few. TCP resends after 200 ms or more. */
const STALL = 300
const KEPT = 8
const LOSSY = 3
/** How long we remember a peer that has stopped answering, and that several have stalled. */
const MEMORY = 30_000

interface Trips {
  /** Of the last Pings that left with none outstanding. Those queued behind a stall would count it again. */
  readonly samples: number[]
  stalled: boolean
  answeredAt: number
  /** What the peer's last Pong said. */
  troubled: boolean
}

/** Tells from the Pongs whether it is our own network that loses packets. */
export class Losses extends Part<Context, { table: Table; links: Links; roundTrips: RoundTrips }> {
  /** By peer, since loss also breaks links. */
  private readonly trips = new Map<Peer, Trips>()
  private troubledUntil = -Infinity

  onPong(link: Link, sentAt: number, troubled: boolean): void {
    if (!this.isWatched(link)) return
    const now = this.parts.clock.now()
    for (const [peer, { answeredAt }] of this.trips) {
      if (now - answeredAt > MEMORY && !this.parts.table.links.has(peer)) this.trips.delete(peer)
    }
    const trips = this.trips.get(link.peer) ?? { samples: [], stalled: false, answeredAt: sentAt, troubled }
    if (sentAt >= trips.answeredAt && trips.samples.push(now - sentAt) > KEPT) trips.samples.shift()
    trips.stalled = Math.max(...trips.samples) > Math.min(...trips.samples) + STALL
    trips.answeredAt = now
    trips.troubled = troubled
    this.trips.set(link.peer, trips)
  }

  /** Whether several of our neighbours have lately stalled, so that none should blame itself for its link with us. */
  get troubled(): boolean {
    return this.parts.clock.now() < this.troubledUntil
  }

  /** Whether we lose packets to most of our neighbours, and they don't to theirs. With one, it could be either. */
  isOurs(): boolean {
    const watched = this.watched()
    const blamed = watched.filter((link) => this.isLossy(link) && this.trips.get(link.peer)?.troubled === false).length
    return blamed >= 2 && 2 * blamed > watched.length
  }

  /** Whether any link still loses packets, or none is there to tell. */
  persists(): boolean {
    const watched = this.watched()
    return watched.length === 0 || watched.some((link) => this.isLossy(link))
  }

  /** After a stall, pings every neighbour at each round of checks, until the stall is out of the samples. */
  probe(): void {
    const { links, roundTrips, clock } = this.parts
    const watched = this.watched()
    const stalled = watched.filter((link) => this.trips.get(link.peer)?.stalled).length
    if (stalled === 0) return
    if (stalled >= 2 && 2 * stalled >= watched.length) this.troubledUntil = clock.now() + MEMORY
    for (const link of watched) {
      if (!roundTrips.awaits(link, -Infinity)) links.send(link.peer, { type: 'ping' })
      // If this timer is late, our process is too busy to read a Pong in time, and the samples say nothing of the network.
      const delay = (roundTrips.of(link) ?? 0) + STALL / 2
      const lateAt = clock.now() + delay + STALL / 3
      clock.after(delay, () => {
        if (clock.now() > lateAt) this.trips.clear()
      })
    }
  }

  private isWatched(link: Link): boolean {
    return link.neighbour || (this.parts.config.client && link.zones.length > 0)
  }

  private watched(): Link[] {
    return [...this.parts.table.links.values()].filter((link) => this.isWatched(link))
  }

  /** A queue delays every Ping while it lasts, and loss lets some through at full speed. */
  private isLossy(link: Link): boolean {
    const samples = this.trips.get(link.peer)?.samples ?? []
    const stalls = samples.map((sample) => sample > Math.min(...samples) + STALL)
    const between = stalls.slice(stalls.indexOf(true), stalls.lastIndexOf(true))
    return stalls.filter(Boolean).length >= LOSSY && between.includes(false)
  }
}
