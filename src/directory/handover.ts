import type { Timer } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { unavailable } from '../core/failure.ts'
import type { Fetched, Peer, Placement } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import type { Completeness } from './completeness.ts'
import { DirectoryPart, TRANSFER_TIMEOUT } from './config.ts'
import type { Copies } from './copies.ts'
import type { Directory } from './directory.ts'
import type { Doubts } from './doubts.ts'
import type { Listing } from './listing.ts'
import type { Fetch, Page } from './messages.ts'
import type { Publisher } from './publisher.ts'
import type { Requests } from './requests.ts'

/** How many handovers one peer may have under way. Each costs us only an iterator. */
const MAX_CURSORS = 128

interface Cursor {
  readonly zone: Zone
  readonly pages: Generator<Page, Page>
  readonly whole: boolean
  readonly timer?: Timer
}

type Parts = {
  overlay: Placement
  directory: Directory
  completeness: Completeness
  doubts: Doubts
  requests: Requests
  copies: Copies
  publisher: Publisher
}

/** Moves directory entries along with their zones (section 2.9 of the paper). */
export class Handovers extends DirectoryPart<Parts> {
  private readonly cursors = new Map<Peer, Map<number, Cursor>>()
  private readonly returning = new Set<Entry>()
  private lastCursor = 0
  private sweeping = false

  /** The taker's side: asks for page after page. */
  fetch(zone: Zone, from: Peer, presumed: boolean, done: (outcome: Fetched) => void, cursor = 0, intact = true): void {
    const { directory, completeness, requests, copies, config } = this.parts
    if (!config.handover) {
      done('partial')
      return
    }
    requests.send(from, { type: 'fetch', zone, cursor }, TRANSFER_TIMEOUT, (reply) => {
      if (reply.type !== 'handover') return done('failed')
      const entries = reply.entries.filter(({ record }) => directory.locate(record.key).startsWith(zone))
      for (const { entry, full } of copies.absorb({ ...reply, entries })) {
        // A key that has its limit of providers is as whole as it can be.
        if (full) completeness.onRefused(entry, directory.locate(entry.record.key), true)
      }
      this.parts.doubts.note(from, entries)
      const whole = intact && (reply.whole ?? presumed) && (reply.dropped ?? 0) === 0
      if (reply.cursor === 0) done(whole ? 'whole' : 'partial')
      else this.fetch(zone, from, presumed, done, reply.cursor, whole)
    })
  }

  /** The giver's side. It keeps the entries: they become a copy, or strays. */
  onFetch(from: Peer, { id, zone, cursor }: Fetch): void {
    const { requests, clock } = this.parts
    const reply = requests.replier(from)
    const open = cursor === 0 ? this.open(from, zone) : this.close(from, cursor)
    if (open === undefined) {
      reply({ type: 'ack', id, failure: unavailable('no such handover, or too many at once') })
      return
    }
    const page = open.pages.next()
    this.lastCursor = (this.lastCursor % 0xffff_ffff) + 1
    const next = page.done === true ? 0 : this.lastCursor
    if (next !== 0) {
      const cursors = this.cursors.get(from) ?? new Map<number, Cursor>()
      cursors.set(next, { ...open, timer: clock.after(TRANSFER_TIMEOUT, () => this.close(from, next)) })
      this.cursors.set(from, cursors)
    }
    reply({ type: 'handover', id, ...page.value, cursor: next, whole: open.whole })
  }

  /** Entries of zones that went without a handover may exist nowhere else, so they go to their authorities now. */
  onYielded(zones: readonly Zone[]): void {
    const { directory, publisher } = this.parts
    publisher.queue.walk('normal', directory.within(zones), (listing) => this.giveBack(listing))
  }

  /** Gives back what has lain for two sweeps in no zone that we own or inherit. */
  sweepStrays(): void {
    const { directory, publisher } = this.parts
    if (this.sweeping) return
    this.sweeping = true
    const done = (): void => {
      this.sweeping = false
    }
    directory.sweepStrays((strays) =>
      publisher.queue.walk('normal', strays.values(), (each) => this.giveBack(each), done)
    )
  }

  /** We let go of an entry only when its authority has acknowledged it. */
  private giveBack(listing: Listing): void {
    const { publisher, directory, config } = this.parts
    // A long handover outlasts the transfer of its zone, and would otherwise have everything sent twice.
    for (const cursors of this.cursors.values()) {
      for (const { zone } of cursors.values()) if (directory.locate(listing.key).startsWith(zone)) return
    }
    for (const entry of directory.all(listing.key)) {
      if (!config.handover) directory.remove(entry)
      if (!config.handover || this.returning.has(entry)) continue
      this.returning.add(entry)
      publisher.publish({
        lane: 'normal',
        point: directory.locate(listing.key),
        prepare: (ready) => ready(entry),
        done: ({ failure }) => {
          this.returning.delete(entry)
          if (failure === undefined && directory.isStray(listing)) directory.remove(entry)
        }
      })
    }
  }

  private open(peer: Peer, zone: Zone): Cursor | undefined {
    const { overlay, directory, completeness } = this.parts
    if ((this.cursors.get(peer)?.size ?? 0) >= MAX_CURSORS) return undefined
    const whole = overlay.holdsWhole(zone) && completeness.isWhole(zone)
    return { zone, pages: directory.pages(zone), whole }
  }

  private close(peer: Peer, id: number): Cursor | undefined {
    const cursors = this.cursors.get(peer)
    const cursor = cursors?.get(id)
    cursor?.timer?.cancel()
    cursors?.delete(id)
    if (cursors?.size === 0) this.cursors.delete(peer)
    return cursor
  }
}
