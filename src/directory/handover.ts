import type { Timer } from '../core/clock.ts'
import { type Entry, isWithdrawal } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import { MAX_PROVIDERS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { type Point, within, type Zone } from '../core/zone.ts'
import { TIMING } from '../cup/config.ts'
import type { CupNode } from '../cup/node.ts'
import type { Listing } from './directory.ts'
import type { Fetch } from './messages.ts'

/** How many handovers one peer may have under way. Each costs us only an iterator. */
const MAX_CURSORS = 128

interface Cursor {
  readonly pages: Generator<Entry[], Entry[]>
  readonly timer: Timer
}

/** Moves directory entries along with their zones (section 2.9 of the paper). */
export class Handovers {
  private readonly node: CupNode
  private readonly cursors = new Map<Peer, Map<number, Cursor>>()
  private readonly returning = new Set<Entry>()
  /** Zones of which a live entry found no room here, and until when it lives. */
  private readonly incomplete = new Map<Zone, number>()
  private lastCursor = 0

  constructor(node: CupNode) {
    this.node = node
  }

  /** The taker's side: asks for page after page. */
  fetch(zone: Zone, from: Peer, done: (complete: boolean) => void, cursor = 0): void {
    const { requests, copies, config } = this.node
    if (!config.handover) {
      done(true)
      return
    }
    requests.send(from, { type: 'fetch', zone, cursor }, TIMING.transfer, (reply) => {
      if (reply.type !== 'handover') return done(false)
      const entries = reply.entries.filter(({ record }) => this.node.overlay.locate(record.key).startsWith(zone))
      for (const { entry } of copies.absorb(entries)) this.noteMissing(zone, entry)
      if (reply.cursor === 0) done(true)
      else this.fetch(zone, from, done, reply.cursor)
    })
  }

  /** Why we must not answer for a point although we serve it: an answer might leave out a provider. */
  shortfall(point: Point, now: number): Failure | undefined {
    for (const [zone, until] of this.incomplete) {
      if (until <= now) this.incomplete.delete(zone)
      else if (point.startsWith(zone))
        return { fault: 'limit', detail: "the authority's directory had no room for its whole zone" }
    }
    return undefined
  }

  /** The giver's side. It keeps the entries: they become a copy, or strays. */
  onFetch(from: Peer, { id, zone, cursor }: Fetch): void {
    const { directory, clock } = this.node
    const open = this.cursors.get(from)?.size ?? 0
    const pages = cursor === 0 ? (open < MAX_CURSORS ? directory.pages(zone) : undefined) : this.close(from, cursor)
    if (pages === undefined) {
      this.node.sendUpdate(from, { type: 'ack', id, failure: unavailable('no such handover, or too many at once') })
      return
    }
    const page = pages.next()
    this.lastCursor = (this.lastCursor % 0xffff_ffff) + 1
    const next = page.done === true ? 0 : this.lastCursor
    if (next !== 0) {
      const cursors = this.cursors.get(from) ?? new Map<number, Cursor>()
      this.cursors.set(
        from,
        cursors.set(next, { pages, timer: clock.after(TIMING.transfer, () => this.close(from, next)) })
      )
    }
    this.node.sendUpdate(from, { type: 'handover', id, entries: page.value, cursor: next })
  }

  /** Entries of zones that went without a handover may exist nowhere else, so they go to their authorities now. */
  onYielded(zones: readonly Zone[]): void {
    for (const listing of this.node.directory.listings.values()) {
      if (within(zones, listing.point)) this.giveBack(listing)
    }
  }

  /** Gives back what has lain for two sweeps in no zone that we own or inherit. */
  sweepStrays(): void {
    for (const listing of this.node.directory.listings.values()) {
      const stray = this.isStray(listing)
      if (stray && listing.stray) this.giveBack(listing)
      listing.stray = stray
    }
  }

  private noteMissing(zone: Zone, entry: Entry): void {
    // A key that has its limit of providers is as whole as it can be.
    const crowded = (this.node.directory.listings.get(entry.record.key)?.entries.size ?? 0) >= MAX_PROVIDERS
    if (!crowded && !isWithdrawal(entry))
      this.incomplete.set(zone, Math.max(this.incomplete.get(zone) ?? 0, entry.expires))
  }

  private isStray({ point }: Listing): boolean {
    return !this.node.overlay.owns(point) && !this.node.overlay.inherits(point)
  }

  /** We let go of an entry only when its authority has acknowledged it. */
  private giveBack(listing: Listing): void {
    const { courier, directory, config } = this.node
    for (const entry of listing.entries.values()) {
      if (!config.handover) directory.remove(entry)
      if (!config.handover || this.returning.has(entry)) continue
      this.returning.add(entry)
      courier.deliver({
        urgent: false,
        prepare: (ready) => ready(entry),
        done: ({ failure }) => {
          this.returning.delete(entry)
          if (failure === undefined && listing.stray && this.isStray(listing)) directory.remove(entry)
        }
      })
    }
  }

  private close(peer: Peer, id: number): Cursor['pages'] | undefined {
    const cursors = this.cursors.get(peer)
    const cursor = cursors?.get(id)
    cursor?.timer.cancel()
    cursors?.delete(id)
    if (cursors?.size === 0) this.cursors.delete(peer)
    return cursor?.pages
  }
}
