import { inSlices } from '../core/clock.ts'
import { type Entry, isFresh, type SignedRecord, sizeOf, weigh } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_ENTRIES, MAX_RECORDS_PER_KEY, PAGE_BYTES } from '../core/limits.ts'
import type { Will } from '../core/notice.ts'
import type { Peer, Placement, Routing } from '../core/overlay.ts'
import { PointIndex, spotOf, zoneAt } from '../core/point-index.ts'
import { isCatalog, rowOf, type Slot, slotOf } from '../core/slots.ts'
import { Tally } from '../core/tally.ts'
import { anyOverlap, type Point, type Zone } from '../core/zone.ts'
import { Census } from './census.ts'
import { DirectoryPart } from './config.ts'
import { Listing } from './listing.ts'
import type { Page } from './messages.ts'
import { covers, judged, Testimonies } from './testimonies.ts'

export type Stored =
  | { readonly outcome: 'stored' | 'known'; readonly entry: Entry }
  | { readonly outcome: 'refused'; readonly failure: Failure; readonly full: boolean }

/** A page of wills then fits a frame. */
const WILLS_A_PAGE = 64
/** A page has about as many bytes as the last got through in so many `ms`, so that it ends in time on a slow link too. */
const PAGE = { first: PAGE_BYTES / 4, least: PAGE_BYTES / 16, ms: 2000 }

const countEphemeral = (entry: Entry | undefined): number =>
  Number(entry?.record.ephemeral === true && entry.hiddenUntil === undefined)

type Parts = {
  overlay: Routing & Placement
  /** Why the record must not be stored, although it was signed well. */
  objection(record: SignedRecord): Failure | undefined
  /** An entry has been stored in place of `previous`, or a will has hidden or shown it. */
  onStored(entry: Entry, previous: Entry | undefined): void
}

/**
 * The local index directory, and with it the copies that we hold as an heir. Which is which follows from the zones
 * alone, so taking over a zone moves nothing.
 */
export class Directory extends DirectoryPart<Parts> {
  readonly listings = new Map<Key, Listing>()
  private readonly bytes = new Tally()
  private readonly ephemeral = new Tally()
  private readonly byPoint = new PointIndex<Listing>()
  private readonly byProvider = new Map<Peer, Set<Entry>>()
  /** Of the keys that have come near their limit. */
  private readonly censuses = new WeakMap<Listing, Census>()
  /** The keys that the last sweep found in no zone that we own or inherit. */
  private strays = new Set<Listing>()
  /** No entry is to be forgotten before then. */
  private nextForgotten = Infinity
  /** How many wills are still being carried out, a slice at a time. Meanwhile entries are judged as they are read. */
  private unfinishedWills = 0
  private located: { key: Key; point: Point } | undefined
  /** The wills that we have carried out, and the refutations. They also bear on entries that arrive later. */
  readonly testimonies = new Testimonies<{ will: Will; at: number }>(this.parts.config.memory.wills, ({ will }) =>
    this.byProvider.has(will.provider)
  )

  locate(key: Key): Point {
    if (this.located?.key !== key) this.located = { key, point: this.parts.overlay.locate(key) }
    return this.located.point
  }

  get(key: Key, slot: Slot): Entry | undefined {
    const entry = this.listings.get(key)?.get(slot)
    return entry !== undefined && this.unfinishedWills > 0 ? this.judge(entry) : entry
  }

  /** The latest entry in each slot, live or ended. */
  all(key: Key): Iterable<Entry> {
    const entries = this.listings.get(key)?.entries() ?? []
    return this.unfinishedWills > 0 ? [...entries].map((entry) => this.judge(entry)) : entries
  }

  fresh(key: Key, now: number): Entry[] {
    const fresh: Entry[] = []
    for (const entry of this.all(key)) if (isFresh(entry, now)) fresh.push(entry)
    return fresh
  }

  /** Whether the key has more than one live provider. */
  hasSeveral(key: Key): boolean {
    const now = this.parts.clock.now()
    let live = 0
    // To search a large key's ended entries would make each change cost more.
    if ((this.listings.get(key)?.size ?? 0) > 100) return true
    for (const entry of this.all(key)) if (isFresh(entry, now) && ++live > 1) return true
    return false
  }

  /**
   * The one rule for duplicates, reordering, handover and merging: the higher sequence number wins. An `inherited`
   * entry was accepted elsewhere, and may take the directory to twice its limit.
   */
  put(incoming: Entry, point: Point, inherited: boolean): Stored {
    const { key, sequence } = incoming.record
    const listing = this.listings.get(key) ?? new Listing(key, spotOf(point))
    this.located = { key, point }
    // The sender counts on us to hold it, though its State that names us an heir may still be on its way.
    if (inherited) this.strays.delete(listing)
    const previous = listing.get(slotOf(incoming.record))
    if (previous !== undefined && previous.record.sequence >= sequence) return { outcome: 'known', entry: previous }
    const failure = this.parts.objection(incoming.record)
    if (failure !== undefined)
      return inherited ? { outcome: 'known', entry: incoming } : { outcome: 'refused', failure, full: false }
    const growth = weigh(incoming) - (previous === undefined ? 0 : weigh(previous))
    const crowded = this.crowded(listing, incoming)
    const detail = crowded ?? this.full(incoming, previous, growth, inherited)
    if (detail !== undefined) {
      this.parts.counters.refused++
      return { outcome: 'refused', failure: { fault: 'limit', detail }, full: crowded === undefined }
    }

    // An entry is remembered for as long as anything that it replaced, and for as long as it could itself be replayed.
    // One that has ended elsewhere brings what is left of that time: to start it anew at each move would keep it for good.
    const ended = inherited && !isFresh(incoming, this.parts.clock.now())
    const least = Math.max(ended ? 0 : incoming.expires + this.parts.config.replayWindow, previous?.forgotten ?? 0)
    const kept = incoming.forgotten >= least ? incoming : { ...incoming, forgotten: least }
    const entry = this.judge(kept)
    if (previous === undefined && listing.size >= MAX_RECORDS_PER_KEY && !isCatalog(key))
      this.forgetOldestEnded(listing)
    this.replace(listing, previous, entry)
    this.parts.onStored(entry, previous)
    return { outcome: 'stored', entry }
  }

  /** Removes the entry, unless another has replaced it. */
  remove(entry: Entry): void {
    const listing = this.listings.get(entry.record.key)
    const held = listing?.get(slotOf(entry.record))
    if (listing !== undefined && held?.record === entry.record) this.replace(listing, held, undefined)
  }

  /** Ends an entry early, with no word from its provider. */
  end(entry: Entry): void {
    this.remove(entry)
    this.parts.onStored({ ...entry, expires: -Infinity }, entry)
  }

  providers(): Peer[] {
    return [...this.byProvider.keys()]
  }

  /** Ends the provider's entries, but keeps the records that only guard against replays. */
  endAll(provider: Peer): void {
    const now = this.parts.clock.now()
    const lives = (entry: Entry): boolean => isFresh(entry, now) || entry.hiddenUntil !== undefined
    for (const entry of [...(this.byProvider.get(provider) ?? [])]) if (lives(entry)) this.end(entry)
  }

  /** Those with an ephemeral entry that no will hides. */
  ephemeralProviders(): Peer[] {
    return this.ephemeral.peers()
  }

  /** Whether the will would hide an entry. */
  isConcernedBy(will: Will): boolean {
    if (will.final !== true && this.ephemeral.of(will.provider) === 0) return false
    for (const entry of this.byProvider.get(will.provider) ?? []) {
      if (entry.hiddenUntil === undefined && covers(will, entry)) return true
    }
    return false
  }

  /** Hides the entries that a last will covers, or shows those of a refutation again, unless a later one has come. */
  carryOut(will: Will): void {
    const { testimonies } = this
    const { provider } = will
    if (!testimonies.isNews(will)) return
    testimonies.makeRoom(provider)
    testimonies.set({ will, at: this.parts.clock.now() })
    const visit = (previous: Entry): void => {
      const entry = this.judge(previous)
      if (entry === previous) return
      this.replace(this.listings.get(entry.record.key) as Listing, previous, entry)
      this.parts.onStored(entry, previous)
    }
    this.unfinishedWills++
    inSlices(this.parts.clock, (this.byProvider.get(provider) ?? []).values(), visit, () => this.unfinishedWills--)
  }

  forgetOld(now: number): void {
    this.testimonies.forgetOld(now)
    if (now < this.nextForgotten) return
    this.nextForgotten = Infinity
    inSlices(this.parts.clock, this.listings.values(), (listing) => {
      for (const entry of listing.entries()) {
        if (entry.forgotten <= now) this.remove(entry)
        else this.nextForgotten = Math.min(this.nextForgotten, entry.forgotten)
      }
    })
  }

  within(zones: readonly Zone[]): Generator<Listing, undefined> {
    return this.byPoint.within(zones)
  }

  /** How many keys in the zones have a live entry. */
  count(zones: readonly Zone[], now: number): number {
    let count = 0
    for (const listing of this.within(zones)) {
      let live = false
      for (const entry of listing.entries()) live ||= isFresh(this.unfinishedWills > 0 ? this.judge(entry) : entry, now)
      if (live) count++
    }
    return count
  }

  /** Whether the last sweep found it in no zone that we own or inherit, and it still is in none. */
  isStray(listing: Listing): boolean {
    return this.strays.has(listing) && this.isAstray(listing)
  }

  /** Finds the keys that were strays at the last call too. */
  sweepStrays(done: (listings: Listing[]) => void): void {
    const [found, again] = [new Set<Listing>(), [] as Listing[]]
    const visit = (listing: Listing): void => {
      if (!this.isAstray(listing)) return
      found.add(listing)
      if (this.strays.has(listing)) again.push(listing)
    }
    const candidates = this.byPoint.outside((zone) => this.belongs(zone))
    inSlices(this.parts.clock, candidates, visit, () => {
      this.strays = found
      done(again)
    })
  }

  /** The wills that bear on a zone and then its entries, a frame's worth at a time. */
  *pages(zone: Zone): Generator<Page, Page> {
    const bears = ({ scope, provider }: Will): boolean =>
      scope === undefined ? this.byProvider.has(provider) : anyOverlap(scope, [zone])
    const wills = this.testimonies.all().flatMap(({ will }) => (bears(will) ? [will] : []))
    while (wills.length > WILLS_A_PAGE) yield { entries: [], wills: wills.splice(0, WILLS_A_PAGE) }
    let page = { entries: [] as Entry[], wills }
    let [bytes, most] = [0, PAGE.first]
    for (const { key } of this.within([zone])) {
      for (const entry of this.all(key)) {
        page.entries.push(entry)
        bytes += sizeOf(entry)
        if (bytes < most) continue
        const sentAt = this.parts.clock.now()
        yield page
        most = Math.min(Math.max((bytes * PAGE.ms) / (this.parts.clock.now() - sentAt), PAGE.least), PAGE_BYTES)
        page = { entries: [], wills: [] }
        bytes = 0
      }
    }
    return page
  }

  private judge(entry: Entry): Entry {
    return judged(entry, this.testimonies.get(entry.record)?.will)
  }

  private belongs(place: Point | Zone): boolean {
    return this.parts.overlay.owns(place) || this.parts.overlay.inherits(place)
  }

  private isAstray({ key, spot }: Listing): boolean {
    return !this.belongs(zoneAt(spot)) && !this.belongs(this.locate(key))
  }

  /** The one place where an entry comes or goes, so that the indexes and the counts stay right. */
  private replace(listing: Listing, previous: Entry | undefined, entry: Entry | undefined): void {
    const { key } = listing
    const { record } = (entry ?? previous) as Entry
    const { provider } = record
    const own = this.byProvider.get(provider) ?? new Set<Entry>()
    this.bytes.add(provider, (entry ? weigh(entry) : 0) - (previous ? weigh(previous) : 0))
    this.ephemeral.add(provider, countEphemeral(entry) - countEphemeral(previous))
    const census = this.censuses.get(listing)
    census?.count(previous, -1)
    census?.count(entry, 1)
    if (previous !== undefined) own.delete(previous)
    if (entry !== undefined) {
      if (listing.size === 0) this.byPoint.add(listing)
      this.listings.set(key, listing)
      this.byProvider.set(provider, own.add(entry))
      this.nextForgotten = Math.min(this.nextForgotten, entry.forgotten)
      listing.set(slotOf(record), entry)
      return
    }
    listing.delete(slotOf(record))
    if (own.size === 0) this.byProvider.delete(provider)
    if (listing.size === 0 && this.listings.delete(key)) this.byPoint.delete(listing)
  }

  /** Ended entries are kept only against replays, and must not lock a live provider out. */
  private forgetOldestEnded(listing: Listing): void {
    const now = this.parts.clock.now()
    const ended = [...listing.entries()].filter((entry) => !isFresh(entry, now))
    // Many at once, so that few newcomers pay for the search.
    for (const entry of ended.sort((a, b) => a.expires - b.expires).slice(0, MAX_ENTRIES / 4)) this.remove(entry)
  }

  private crowded(listing: Listing, incoming: Entry): string | undefined {
    const now = this.parts.clock.now()
    if (listing.size < MAX_ENTRIES || !isFresh(incoming, now)) return undefined
    const isFull = ({ rows }: Census): boolean => rows.size >= MAX_ENTRIES && !rows.has(rowOf(incoming.record))
    let census = this.censuses.get(listing)
    if (census === undefined || (isFull(census) && census.exactUntil <= now)) {
      census = new Census(listing.entries(), now)
      this.censuses.set(listing, census)
    }
    if (!isFull(census)) return undefined
    return `the ${isCatalog(listing.key) ? 'prefix' : 'key'} has its limit of ${MAX_ENTRIES} entries`
  }

  private full(incoming: Entry, previous: Entry | undefined, growth: number, inherited: boolean): string | undefined {
    const { provider } = incoming.record
    const { directoryBytes } = this.parts.config.limits
    // A refresh may be a few bytes longer than what it replaces, and a full directory must still take it.
    const replaces = previous !== undefined && sizeOf(incoming) <= sizeOf(previous) + 8
    if ((inherited || replaces) && this.bytes.total + growth <= 2 * directoryBytes) return undefined
    if (this.bytes.total + growth > directoryBytes) return `the directory is at its limit of ${directoryBytes} bytes`
    if (this.bytes.of(provider) + growth > directoryBytes / 2) {
      return `the provider has its limit of ${directoryBytes / 2} bytes in this directory`
    }
    return undefined
  }
}
