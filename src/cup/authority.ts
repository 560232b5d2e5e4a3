import { PACES } from '../core/clock.ts'
import { type Entry, isWithdrawal } from '../core/entry.ts'
import type { Key } from '../core/key.ts'
import { isCatalog } from '../core/slots.ts'
import type { Completeness } from '../directory/completeness.ts'
import type { Directory } from '../directory/directory.ts'
import type { Interest } from './push/interest.ts'
import type { RefreshPushes } from './push/refreshes.ts'
import type { Cache } from './state/cache.ts'
import { Catalog } from './state/catalog.ts'
import type { Answer, KeyState, Root } from './state/key-state.ts'
import { changeOf, difference, lapseOf } from './terms/changes.ts'
import { CupPart } from './terms/config.ts'
import type { Watches } from './watches.ts'

/** A key is searched for lapses less often the more entries it has, so that a lapse costs the same at any size. */
const SEARCHED_PER_MS = 100

/** The root of a key's tree: turns births, refreshes, deletions and silence into updates (section 2.4 of the paper). */
export class Authority extends CupPart<{
  directory: Directory
  completeness: Completeness
  cache: Cache
  interest: Interest
  watches: Watches
  refreshes: RefreshPushes
}> {
  /** The directory has a new entry. It is pushed if we are the root of a tree for its key. */
  onStored(entry: Entry, previous: Entry | undefined): void {
    const { cache, clock, interest, watches, refreshes, config } = this.parts
    const state = cache.states.get(entry.record.key)
    const now = clock.now()
    const witnessed = state?.phase.root?.catalog?.put(entry, now)
    const root = state && this.rootOf(state)
    if (state === undefined || root === undefined) return
    // Once its delete has been pushed, an entry is news again.
    const listed = previous !== undefined && (root.lapse?.at ?? now) <= previous.expires + config.lapseGrace
    const change = root.catalog === undefined ? changeOf(listed ? previous : undefined, entry, now) : witnessed
    root.partial = refreshes.isPartial(state.key, now)
    if (change === undefined) return
    if (change.kind === 'refresh') refreshes.push(state, change)
    else interest.push(state, [change])
    if (change.kind !== 'delete') this.watchForLapse(state, [change.entry])
    watches.onChanges(state, [change], now)
  }

  /** The root of a key that has become ours. */
  newRoot(key: Key, partial: boolean): Root {
    const { directory, clock } = this.parts
    const catalog = isCatalog(key) ? new Catalog(directory.fresh(key, clock.now()), clock.now()) : undefined
    return { distance: 0, partial, lapse: undefined, catalog }
  }

  /** The key has become ours. Its interest bits stay, and those neighbours get what the cache had yet to learn. */
  adopt(state: KeyState, cached: Answer | undefined): void {
    const { cache, interest, clock } = this.parts
    const now = clock.now()
    cache.discard(cached)
    if (this.rootOf(state) === undefined) return
    const entries = cache.fresh(state, now)
    interest.push(state, difference(cached?.entries ?? new Map(), entries, now))
    this.watchForLapse(state, entries)
  }

  /** The key is no longer ours. Returns what the neighbours have been told, to compare the next answer with. */
  resign({ key }: KeyState, root: Root): Answer {
    const { cache, directory } = this.parts
    root.lapse?.timer.cancel()
    // Expired entries too, whose deletes may not have been pushed, and withdrawals, which the next authority may lack.
    const all = root.catalog?.witnesses(-Infinity) ?? [...directory.all(key)]
    const told = all.filter(({ hiddenUntil }) => hiddenUntil === undefined)
    return cache.store(told, { distance: 0, partial: root.partial, emptyUntil: 0 })
  }

  /** Makes sure that a delete is pushed if one of these entries' providers falls silent, but after a `rest` at least. */
  watchForLapse(state: KeyState, entries: readonly Entry[], rest = 0): void {
    const { clock, config } = this.parts
    const root = this.rootOf(state)
    if (root === undefined) return
    const at = entries.reduce((first, { expires }) => Math.min(first, expires), Infinity) + config.lapseGrace
    if (at >= (root.lapse?.at ?? Infinity)) return
    const wait = Math.max(Math.ceil(at - clock.now()), rest)
    root.lapse?.timer.cancel()
    root.lapse = { at, timer: clock.after(wait, () => this.onLapse(state, root, at)) }
  }

  /** `undefined` unless we are the authority and someone listens. */
  private rootOf(state: KeyState): Root | undefined {
    const listening = state.interest !== undefined || this.parts.watches.has(state)
    return listening && state.phase.is === 'authority' ? state.phase.root : undefined
  }

  private onLapse(state: KeyState, root: Root, since: number): void {
    const { directory, completeness, clock, config, interest, watches } = this.parts
    const { catalog } = root
    const now = clock.now()
    if (completeness.objection(state.point) !== undefined) {
      // The refresh may have gone to another owner, as when we have just woken.
      root.lapse = { at: since, timer: clock.after(PACES.request.most, () => this.onLapse(state, root, since)) }
      return
    }
    const end = ({ expires }: Entry): number => expires + config.lapseGrace
    const listed = [...directory.all(state.key)].filter((entry) => !isWithdrawal(entry) && end(entry) >= since)
    const changes = catalog?.expire(now) ?? listed.filter((entry) => end(entry) <= now).map((e) => lapseOf(e, now))
    const live = catalog?.witnesses(now) ?? listed.filter((entry) => end(entry) > now)
    root.lapse = undefined
    interest.push(state, changes)
    this.watchForLapse(state, live, Math.floor(live.length / SEARCHED_PER_MS))
    watches.onChanges(state, changes, now)
  }
}
