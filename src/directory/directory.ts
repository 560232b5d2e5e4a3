import { type Entry, isFresh, weigh } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_PROVIDERS, MAX_RECORDS_PER_KEY, PAGE_BYTES } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { Tally } from '../core/tally.ts'
import type { Point, Zone } from '../core/zone.ts'
import type { CupNode } from '../cup/node.ts'

/** All that is known of one key: each provider's latest entry, live or ended. */
export interface Listing {
  readonly key: Key
  readonly point: Point
  readonly entries: Map<Peer, Entry>
  /** Whether the last sweep found it in no zone that we own or inherit. */
  stray: boolean
}

export type Stored =
  | { readonly outcome: 'stored'; readonly entry: Entry; readonly previous: Entry | undefined }
  | { readonly outcome: 'known'; readonly entry: Entry }
  | { readonly outcome: 'refused'; readonly failure: Failure }

/**
 * The local index directory, and with it the copies that we hold as an heir. Which is which follows from the zones
 * alone, so taking over a zone moves nothing.
 */
export class Directory {
  readonly listings = new Map<Key, Listing>()
  private readonly node: CupNode
  private readonly bytes = new Tally()

  constructor(node: CupNode) {
    this.node = node
  }

  get(key: Key, provider: Peer): Entry | undefined {
    return this.listings.get(key)?.entries.get(provider)
  }

  fresh(key: Key, now: number): Entry[] {
    const fresh: Entry[] = []
    for (const entry of this.listings.get(key)?.entries.values() ?? []) if (isFresh(entry, now)) fresh.push(entry)
    return fresh
  }

  /**
   * The one rule for duplicates, reordering, handover and merging: the higher sequence number wins. An `inherited`
   * entry was accepted elsewhere, and may take the directory to twice its limit.
   */
  put(incoming: Entry, point: Point, inherited: boolean): Stored {
    const { key, provider, sequence } = incoming.record
    const previous = this.get(key, provider)
    if (previous !== undefined && previous.record.sequence >= sequence) {
      return { outcome: 'known', entry: previous }
    }
    const growth = weigh(incoming) - (previous === undefined ? 0 : weigh(previous))
    const detail = this.crowded(incoming, previous) ?? this.full(incoming, previous, growth, inherited)
    if (detail !== undefined) {
      this.node.counters.refused++
      return { outcome: 'refused', failure: { fault: 'limit', detail } }
    }

    // An entry is remembered for as long as anything that it replaced, and for as long as it could itself be replayed.
    // One that has ended elsewhere brings what is left of that time: to start it anew at each move would keep it for good.
    const ended = inherited && !isFresh(incoming, this.node.clock.now())
    const least = Math.max(ended ? 0 : incoming.expires + this.node.config.replayWindow, previous?.forgotten ?? 0)
    const entry = incoming.forgotten >= least ? incoming : { ...incoming, forgotten: least }
    const listing = this.listings.get(key) ?? { key, point, entries: new Map(), stray: false }
    this.listings.set(key, listing)
    listing.entries.set(provider, entry)
    this.bytes.add(provider, growth)
    this.node.sweeper.arm()
    return { outcome: 'stored', entry, previous }
  }

  /** Removes the entry, unless another has replaced it. */
  remove(entry: Entry): void {
    const { key, provider } = entry.record
    const listing = this.listings.get(key)
    if (listing?.entries.get(provider) !== entry) return
    listing.entries.delete(provider)
    this.bytes.add(provider, -weigh(entry))
    if (listing.entries.size === 0) this.listings.delete(key)
  }

  forgetOld(now: number): void {
    for (const { entries } of this.listings.values()) {
      for (const entry of entries.values()) if (entry.forgotten <= now) this.remove(entry)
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

  private crowded(incoming: Entry, previous: Entry | undefined): string | undefined {
    const { key } = incoming.record
    const now = this.node.clock.now()
    const records = this.listings.get(key)?.entries.size ?? 0
    const newcomer = isFresh(incoming, now) && (previous === undefined || !isFresh(previous, now))
    if (newcomer && records >= MAX_PROVIDERS && this.fresh(key, now).length >= MAX_PROVIDERS) {
      return `the key has its limit of ${MAX_PROVIDERS} providers`
    }
    if (previous === undefined && records >= MAX_RECORDS_PER_KEY) {
      return `the key has had its limit of ${MAX_RECORDS_PER_KEY} providers in the last minutes`
    }
    return undefined
  }

  private full(incoming: Entry, previous: Entry | undefined, growth: number, inherited: boolean): string | undefined {
    const { provider } = incoming.record
    const { directoryBytes } = this.node.config.limits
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
