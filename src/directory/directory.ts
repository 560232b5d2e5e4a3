import { type Entry, isFresh, isWithdrawal, weigh } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_PROVIDERS, MAX_RECORDS_PER_KEY, MAX_WILLS, PAGE_BYTES } from '../core/limits.ts'
import type { Peer, Placement, Routing } from '../core/overlay.ts'
import { Tally } from '../core/tally.ts'
import { overlaps, type Point, type Zone } from '../core/zone.ts'
import { DirectoryPart } from './config.ts'

/** All that is known of one key: each provider's latest entry, live or ended. */
export interface Listing {
  readonly key: Key
  readonly point: Point
  readonly entries: Map<Peer, Entry>
  /** Whether the last sweep found it in no zone that we own or inherit. */
  stray: boolean
}

export type Stored =
  | { readonly outcome: 'stored' | 'known'; readonly entry: Entry }
  | { readonly outcome: 'refused'; readonly failure: Failure }

function isEphemeral(entry: Entry | undefined): boolean {
  return entry?.record.ephemeral === true
}

function isEndedBy(entry: Entry, will = 0): boolean {
  return isEphemeral(entry) && entry.record.sequence <= will
}

const NO_ROOM: Failure = { fault: 'limit', detail: "the authority's directory had no room for its whole zone" }

type Parts = {
  overlay: Routing & Placement
  /** An entry has been stored in place of `previous`, or has ended early. */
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
  /** Zones of which a live entry found no room here, and until when it lives. */
  private readonly incomplete = new Map<Zone, number>()
  /** The wills that we have carried out: the sequence number up to which each ends entries that arrive late. */
  private readonly wills = new Map<Peer, { sequence: number; until: number }>()

  locate(key: Key): Point {
    return this.listings.get(key)?.point ?? this.parts.overlay.locate(key)
  }

  /** Whether we are the point's authority now. */
  serves(point: Point): boolean {
    return this.parts.overlay.serves(point)
  }

  /** Why we must not answer for a point although we serve it: an answer might leave out a provider. */
  shortfall(place: Point | Zone, now: number): Failure | undefined {
    for (const [zone, until] of this.incomplete) {
      if (until <= now) this.incomplete.delete(zone)
      else if (overlaps(zone, place)) return NO_ROOM
    }
    return undefined
  }

  /** An entry of a zone that was handed over has been refused. */
  noteMissing(zone: Zone, entry: Entry): void {
    // A key that has its limit of providers is as whole as it can be.
    if (isWithdrawal(entry) || (this.listings.get(entry.record.key)?.entries.size ?? 0) >= MAX_PROVIDERS) return
    this.incomplete.set(zone, Math.max(this.incomplete.get(zone) ?? 0, entry.expires))
  }

  get(key: Key, provider: Peer): Entry | undefined {
    return this.listings.get(key)?.entries.get(provider)
  }

  /** Each provider's latest entry, live or ended. */
  all(key: Key): Iterable<Entry> {
    return this.listings.get(key)?.entries.values() ?? []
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
    for (const entry of this.all(key)) if (isFresh(entry, now) && ++live > 1) return true
    return false
  }

  /**
   * The one rule for duplicates, reordering, handover and merging: the higher sequence number wins. An `inherited`
   * entry was accepted elsewhere, and may take the directory to twice its limit.
   */
  put(incoming: Entry, point: Point, inherited: boolean): Stored {
    const { key, provider, sequence } = incoming.record
    const listing = this.listings.get(key) ?? { key, point, entries: new Map<Peer, Entry>(), stray: false }
    // The sender counts on us to hold it, though its State that names us an heir may still be on its way.
    if (inherited) listing.stray = false
    const previous = listing.entries.get(provider)
    if (previous !== undefined && previous.record.sequence >= sequence) return { outcome: 'known', entry: previous }
    if (isEndedBy(incoming, this.wills.get(provider)?.sequence)) return { outcome: 'known', entry: incoming }
    const growth = weigh(incoming) - (previous === undefined ? 0 : weigh(previous))
    const detail = this.crowded(incoming, previous) ?? this.full(incoming, previous, growth, inherited)
    if (detail !== undefined) {
      this.parts.counters.refused++
      return { outcome: 'refused', failure: { fault: 'limit', detail } }
    }

    // An entry is remembered for as long as anything that it replaced, and for as long as it could itself be replayed.
    // One that has ended elsewhere brings what is left of that time: to start it anew at each move would keep it for good.
    const ended = inherited && !isFresh(incoming, this.parts.clock.now())
    const least = Math.max(ended ? 0 : incoming.expires + this.parts.config.replayWindow, previous?.forgotten ?? 0)
    const entry = incoming.forgotten >= least ? incoming : { ...incoming, forgotten: least }
    if (previous === undefined && listing.entries.size >= MAX_RECORDS_PER_KEY) this.forgetOldestEnded(listing)
    this.listings.set(key, listing)
    listing.entries.set(provider, entry)
    this.bytes.add(provider, growth)
    this.ephemeral.add(provider, Number(isEphemeral(entry)) - Number(isEphemeral(previous)))
    this.parts.onStored(entry, previous)
    return { outcome: 'stored', entry }
  }

  /** Removes the entry, unless another has replaced it. */
  remove(entry: Entry): void {
    const { key, provider } = entry.record
    const listing = this.listings.get(key)
    if (listing?.entries.get(provider) !== entry) return
    listing.entries.delete(provider)
    this.bytes.add(provider, -weigh(entry))
    this.ephemeral.add(provider, -Number(isEphemeral(entry)))
    if (listing.entries.size === 0) this.listings.delete(key)
  }

  ephemeralProviders(): Peer[] {
    return this.ephemeral.peers()
  }

  /** Carries out a provider's last will. */
  endEphemeral(provider: Peer, sequence: number, until: number): void {
    this.wills.delete(provider)
    this.wills.set(provider, { sequence, until })
    for (const [oldest] of this.wills) if (this.wills.size > MAX_WILLS) this.wills.delete(oldest)
    if (this.ephemeral.of(provider) === 0) return
    for (const { entries } of this.listings.values()) {
      const entry = entries.get(provider)
      if (entry === undefined || !isEndedBy(entry, sequence)) continue
      this.remove(entry)
      this.parts.onStored({ ...entry, expires: -Infinity }, entry)
    }
  }

  /** The provider lives, so entries that another holder has kept are good. */
  revokeWill(provider: Peer): void {
    this.wills.delete(provider)
  }

  forgetOld(now: number): void {
    for (const [provider, { until }] of this.wills) if (until <= now) this.wills.delete(provider)
    for (const { entries } of this.listings.values()) {
      for (const entry of entries.values()) if (entry.forgotten <= now) this.remove(entry)
    }
  }

  isStray({ point }: Listing): boolean {
    return !this.parts.overlay.owns(point) && !this.parts.overlay.inherits(point)
  }

  /** The keys that were strays at the last call too. */
  *strays(): Generator<Listing> {
    for (const listing of this.listings.values()) {
      const before = listing.stray
      listing.stray = this.isStray(listing)
      if (before && listing.stray) yield listing
    }
  }

  /** A zone's entries, a frame's worth at a time. Keys that are added meanwhile are included. */
  *pages(zone: Zone): Generator<Entry[], Entry[]> {
    let page: Entry[] = []
    let bytes = 0
    for (const { point, entries } of this.listings.values()) {
      if (!point.startsWith(zone)) continue
      for (const entry of entries.values()) {
        page.push(entry)
        bytes += entry.record.bytes.length
        if (bytes < PAGE_BYTES) continue
        yield page
        page = []
        bytes = 0
      }
    }
    return page
  }

  /** Ended entries are kept only against replays, and must not lock a live provider out. */
  private forgetOldestEnded({ entries }: Listing): void {
    const now = this.parts.clock.now()
    const ended = [...entries.values()].filter((entry) => !isFresh(entry, now))
    this.remove(ended.reduce((oldest, other) => (other.expires < oldest.expires ? other : oldest)))
  }

  private crowded(incoming: Entry, previous: Entry | undefined): string | undefined {
    const { key } = incoming.record
    const now = this.parts.clock.now()
    const records = this.listings.get(key)?.entries.size ?? 0
    const newcomer = isFresh(incoming, now) && (previous === undefined || !isFresh(previous, now))
    if (newcomer && records >= MAX_PROVIDERS && this.fresh(key, now).length >= MAX_PROVIDERS) {
      return `the key has its limit of ${MAX_PROVIDERS} providers`
    }
    return undefined
  }

  private full(incoming: Entry, previous: Entry | undefined, growth: number, inherited: boolean): string | undefined {
    const { provider } = incoming.record
    const { directoryBytes } = this.parts.config.limits
    // A refresh may be a few bytes longer than what it replaces, and a full directory must still take it.
    const replaces = previous !== undefined && incoming.record.bytes.length <= previous.record.bytes.length + 8
    if ((inherited || replaces) && this.bytes.total + growth <= 2 * directoryBytes) return undefined
    if (this.bytes.total + growth > directoryBytes) return `the directory is at its limit of ${directoryBytes} bytes`
    if (this.bytes.of(provider) + growth > directoryBytes / 2) {
      return `the provider has its limit of ${directoryBytes / 2} bytes in this directory`
    }
    return undefined
  }
}
