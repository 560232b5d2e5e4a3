import type { Timer } from '../core/clock.ts'
import { type Entry, isFresh, isWithdrawal, sameContent } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import { isCatalog, type Row, rowOf } from '../core/slots.ts'
import type { OwnEntries } from './own-entries.ts'
import type { Cache } from './state/cache.ts'
import { type KeyState, originOf } from './state/key-state.ts'
import type { Change } from './terms/changes.ts'
import { CupPart, TIMING } from './terms/config.ts'

/** The rows that have changed, refreshes included, with `undefined` for those that are gone. The set is now current. */
export type Differences = Map<Row, Entry | undefined>

/**
 * Gets the whole set as its first differences, and `'stale'` when we can no longer vouch for the set. It gets a failure
 * only in place of the first set, and ends there.
 */
export type Follower = (news: Differences | 'stale' | Failure) => void

/** Gets the whole set at first and after each change, or a failure in place of the first. */
export type Watcher = (result: Entry[] | Failure) => void

/** Whether a caller would see a change. Of a catalog's witness it sees only that there is one. */
export function differs(before: Entry | undefined, after: Entry | undefined): boolean {
  if (before === undefined || after === undefined) return before !== after
  return !isCatalog(after.record.key) && !sameContent(before, after)
}

/** Keeps a set up to date with its differences. */
export function apply(set: Map<Row, Entry>, differences: Differences): Map<Row, Entry> {
  for (const [row, entry] of differences) {
    if (entry === undefined) set.delete(row)
    else set.set(row, entry)
  }
  return set
}

export function wholeSets(watcher: Watcher): Follower {
  let set: Map<Row, Entry> | undefined
  return (news) => {
    if (news === 'stale') return
    if (!(news instanceof Map)) return watcher(news)
    const changed = set === undefined || [...news].some(([row, entry]) => differs(set?.get(row), entry))
    set = apply(set ?? new Map(), news)
    if (changed) watcher([...set.values()])
  }
}

interface Watch {
  /** Each follower, and whether it has had the first set. */
  readonly followers: Map<Follower, boolean>
  /** The set as they know it, and whether they take it for current. */
  readonly shown: Map<Row, Entry>
  live: boolean
  /** For when the cached answer next runs out, or earlier. */
  expiry: { readonly at: number; readonly timer: Timer } | undefined
}

/** `onExpired`: the cached answer of a watched key has run out. */
type Parts = { cache: Cache; own: OwnEntries; onExpired(state: KeyState): void }

/** Standing interest of local clients. A watched key is never cut off or evicted. */
export class Watches extends CupPart<Parts> {
  private readonly watches = new Map<KeyState, Watch>()

  get count(): number {
    return this.watches.size
  }

  has(state: KeyState): boolean {
    return this.watches.has(state)
  }

  /** Why the key can't be watched, if it can't. */
  objection(state: KeyState | undefined): Failure | undefined {
    const { cacheKeys, cacheBytes } = this.parts.config.limits
    const limit = Math.ceil(cacheKeys / 2)
    if ((state !== undefined && this.has(state)) || (this.count < limit && !this.parts.cache.overfull()))
      return undefined
    return { fault: 'limit', detail: `watches are limited to ${limit} keys and ${cacheBytes} bytes` }
  }

  /** Returns the function that ends the watch. */
  add(state: KeyState, follower: Follower): () => void {
    const watch = this.watches.get(state) ?? { followers: new Map(), shown: new Map(), live: false, expiry: undefined }
    this.watches.set(state, watch)
    watch.followers.set(follower, false)
    return () => this.remove(state, follower)
  }

  /** Compares the whole set with what the followers know, if we have the set. */
  show(state: KeyState, now = this.parts.clock.now()): void {
    const watch = this.watches.get(state)
    if (watch === undefined) return
    const entries = this.parts.cache.read(state, now)
    this.schedule(state, watch, this.runsOutAt(state, now))
    if (entries === undefined) return
    const rows: Differences = new Map()
    for (const row of watch.shown.keys()) rows.set(row, undefined)
    for (const entry of this.parts.own.addTo(state.key, entries, now)) rows.set(rowOf(entry.record), entry)
    this.tell(watch, rows, true)
  }

  /** Like `show`, but at a cost that doesn't grow with the set. */
  onChanges(state: KeyState | undefined, changes: ReadonlyArray<Pick<Change, 'entry'>>, now: number): void {
    const { cache, own } = this.parts
    const watch = state && this.watches.get(state)
    if (state === undefined || watch === undefined) return
    if (!watch.live || originOf(state).partial) {
      this.show(state, now)
      return
    }
    const rows: Differences = new Map()
    let first = Infinity
    for (const { record } of changes.map(({ entry }) => entry)) {
      const cached = cache.readRow(state, rowOf(record), now)
      rows.set(rowOf(record), own.orOurs(record, cached, now))
      first = Math.min(first, cached?.expires ?? Infinity)
    }
    if (first < (watch.expiry?.at ?? Infinity)) this.schedule(state, watch, first)
    this.tell(watch, rows, false)
    if (watch.shown.size === 0 && this.watches.get(state) === watch) this.show(state, now)
  }

  /** Changes of the key may be passing us by. The followers keep the last set: to have no news is not to have no providers. */
  onStale(state: KeyState): void {
    const watch = this.watches.get(state)
    if (watch?.live !== true) return
    watch.live = false
    for (const [follower, served] of watch.followers) if (served) follower('stale')
  }

  /** Ends the followers that have had no set yet, and returns them. */
  removeUnserved(state: KeyState): Follower[] {
    const unserved = [...(this.watches.get(state)?.followers ?? [])].flatMap(([each, served]) => (served ? [] : [each]))
    for (const follower of unserved) this.remove(state, follower)
    return unserved
  }

  private remove(state: KeyState, follower: Follower): void {
    const watch = this.watches.get(state)
    if (watch?.followers.delete(follower) !== true || watch.followers.size > 0) return
    watch.expiry?.timer.cancel()
    this.watches.delete(state)
    this.parts.cache.unpin(state)
  }

  /** `whole`: the rows are the whole set, so that new followers can begin. */
  private tell(watch: Watch, rows: Differences, whole: boolean): void {
    const { shown, followers, live } = watch
    for (const [row, entry] of rows) if (shown.get(row) === entry) rows.delete(row)
    apply(shown, rows)
    watch.live = true
    for (const [follower, served] of followers) {
      if (served ? live && rows.size === 0 : !whole) continue
      followers.set(follower, true)
      follower(served ? rows : new Map(shown))
    }
  }

  /** When the first cached entry expires, or the empty answer does. At the authority, the lapse timer sees to that. */
  private runsOutAt({ phase: { answer } }: KeyState, now: number): number {
    let first = Infinity
    for (const entry of answer?.entries.values() ?? []) {
      if (isFresh(entry, now) || !(isWithdrawal(entry) || answer?.partial)) first = Math.min(first, entry.expires)
    }
    return first < Infinity ? first : (answer?.emptyUntil ?? Infinity)
  }

  private schedule(state: KeyState, watch: Watch, at: number): void {
    const { clock } = this.parts
    const { answer, is } = state.phase
    watch.expiry?.timer.cancel()
    watch.expiry = undefined
    if (answer === undefined) return
    // An expired entry's delete is usually on its way.
    const grace = is === 'subscribed' && at !== answer.emptyUntil ? TIMING.lapse : 0
    const wait = Math.max(Math.ceil(at + grace - clock.now()), 1)
    watch.expiry = { at, timer: clock.after(wait, () => this.onExpiry(state, watch, at)) }
  }

  private onExpiry(state: KeyState, watch: Watch, due: number): void {
    const { cache, clock } = this.parts
    const now = clock.now()
    const at = this.runsOutAt(state, now)
    watch.expiry = undefined
    if (at > due || cache.read(state, now) !== undefined) {
      this.show(state, now)
      return
    }
    // An empty answer is only renewed, and its subscription goes on meanwhile.
    if (at !== state.phase.answer?.emptyUntil) this.onStale(state)
    this.parts.onExpired(state)
  }
}
