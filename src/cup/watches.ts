import type { Timer } from '../core/clock.ts'
import { type Entry, isFresh, isWithdrawal, sameContent } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Provider } from '../provider/provider.ts'
import type { Cache } from './cache.ts'
import type { Change } from './changes.ts'
import { CupPart, TIMING } from './config.ts'
import { type KeyState, originOf } from './key-state.ts'

/** Gets the whole set at first and after each change. It gets a failure only in place of the first, and ends there. */
export type Watcher = (result: Entry[] | Failure) => void

interface Watch {
  /** Each watcher, with the set that it last got. */
  readonly watchers: Map<Watcher, readonly Entry[] | undefined>
  /** For when the cached answer next runs out. */
  expiry: { readonly at: number; readonly timer: Timer } | undefined
}

export function sameSet(a: readonly Entry[], b: readonly Entry[]): boolean {
  if (a.length !== b.length) return false
  const byProvider = new Map(a.map((entry) => [entry.record.provider, entry]))
  return b.every((entry) => {
    const other = byProvider.get(entry.record.provider)
    return other !== undefined && (other === entry || sameContent(other, entry))
  })
}

/** `onExpired`: the cached answer of a watched key has run out. */
type Parts = { cache: Cache; provider: Provider; onExpired(state: KeyState): void }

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
  add(state: KeyState, watcher: Watcher): () => void {
    const watch = this.watches.get(state) ?? { watchers: new Map(), expiry: undefined }
    this.watches.set(state, watch)
    watch.watchers.set(watcher, undefined)
    return () => this.remove(state, watcher)
  }

  /** Gives the watchers the current set, if we know it and it is news to them. */
  show(state: KeyState | undefined, now = this.parts.clock.now()): void {
    if (state === undefined || !this.has(state)) return
    const entries = this.parts.cache.read(state, now)
    if (entries !== undefined) this.give(state, entries)
    this.schedule(state, now)
  }

  /** Like `show`, but at a cost that doesn't grow with the set where the changes only prolong entries. */
  onChanges(state: KeyState, changes: readonly Change[], now: number): void {
    const watch = this.watches.get(state)
    if (watch === undefined) return
    const due = watch.expiry?.at ?? -Infinity
    const prolongs = ({ kind, entry }: Change): boolean => kind === 'refresh' && entry.expires >= due
    if (due <= now || originOf(state).partial || !changes.every(prolongs)) this.show(state, now)
  }

  /** Ends the watchers that have had no set yet, and returns them. */
  removeUnserved(state: KeyState): Watcher[] {
    const unserved = [...(this.watches.get(state)?.watchers ?? [])].flatMap(([each, shown]) => (shown ? [] : [each]))
    for (const watcher of unserved) this.remove(state, watcher)
    return unserved
  }

  private remove(state: KeyState, watcher: Watcher): void {
    const watch = this.watches.get(state)
    if (watch?.watchers.delete(watcher) !== true || watch.watchers.size > 0) return
    watch.expiry?.timer.cancel()
    this.watches.delete(state)
    this.parts.cache.unpin(state)
  }

  private give(state: KeyState, known: Entry[]): void {
    const entries = this.parts.provider.withOwn(state.key, known, this.parts.clock.now())
    const watchers = this.watches.get(state)?.watchers
    // Most watchers were last given the very same array.
    const verdicts = new Map<readonly Entry[] | undefined, boolean>([[undefined, false]])
    for (const [watcher, shown] of watchers ?? []) {
      if (!verdicts.has(shown)) verdicts.set(shown, sameSet(shown ?? [], entries))
      if (verdicts.get(shown) === true) continue
      watchers?.set(watcher, entries)
      watcher(entries)
    }
  }

  /** Sets the timer for when the cache next runs out. At the authority, the lapse timer does that. */
  private schedule(state: KeyState, now: number): void {
    const watch = this.watches.get(state)
    const { answer, is } = state.phase
    watch?.expiry?.timer.cancel()
    if (watch === undefined || answer === undefined) return
    let next = Infinity
    for (const entry of answer.entries.values()) {
      if (isFresh(entry, now) || !(isWithdrawal(entry) || answer.partial)) next = Math.min(next, entry.expires)
    }
    const at = next === Infinity ? answer.emptyUntil : next
    const wait = Math.max(Math.ceil(at - now + (next < Infinity && is === 'subscribed' ? TIMING.lapse : 0)), 1)
    watch.expiry = { at, timer: this.parts.clock.after(wait, () => this.onExpiry(state)) }
  }

  /** Until there is an answer the watchers keep the last set: to have no news is not to have no providers. */
  private onExpiry(state: KeyState): void {
    const { cache, clock } = this.parts
    if (cache.read(state, clock.now()) === undefined) this.parts.onExpired(state)
    else this.show(state)
  }
}
