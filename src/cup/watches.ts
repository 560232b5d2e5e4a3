import type { Timer } from '../core/clock.ts'
import { type Entry, isFresh, isWithdrawal, sameContent } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { KeyState } from './cache.ts'
import { TIMING } from './config.ts'
import type { CupNode } from './node.ts'

/** Gets the whole set at first and after each change. It gets a failure only in place of the first, and ends there. */
export type Watcher = (result: Entry[] | Failure) => void

export interface Watch {
  /** Each watcher, with the set that it last got. */
  readonly watchers: Map<Watcher, readonly Entry[] | undefined>
  timer: Timer | undefined
}

export function sameSet(a: readonly Entry[], b: readonly Entry[]): boolean {
  if (a.length !== b.length) return false
  const byProvider = new Map(a.map((entry) => [entry.record.provider, entry]))
  return b.every((entry) => {
    const other = byProvider.get(entry.record.provider)
    return other !== undefined && (other === entry || sameContent(other, entry))
  })
}

/** Standing interest of local clients. A watched key is never cut off or evicted, and is asked for again as needed. */
export class Watches {
  count = 0
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
  }

  /** Returns the function that ends the watch. */
  add(key: Key, watcher: Watcher): () => void {
    const { cache, clock, config, authority, directory } = this.node
    const limit = Math.ceil(config.limits.cacheKeys / 2)
    if (cache.states.get(key)?.watch === undefined && (this.count >= limit || cache.overfull())) {
      watcher({ fault: 'limit', detail: `watches are limited to ${limit} keys and ${config.limits.cacheBytes} bytes` })
      return () => {}
    }
    const now = clock.now()
    const state = cache.use(key, now)
    if (state.watch === undefined) this.count++
    state.watch ??= { watchers: new Map(), timer: undefined }
    state.watch.watchers.set(watcher, undefined)
    if (state.authority) authority.watchForLapse(state, directory.fresh(key, now))
    const current = (state.authority || state.supplied) && cache.answer(state, now) !== undefined
    if (current) this.show(state)
    else if (state.pending === undefined) this.node.upstream.begin(state)
    return () => this.remove(state, watcher)
  }

  /** Gives the watchers the current set, if we know it and it is news to them. */
  show(state: KeyState, now = this.node.clock.now()): void {
    if (state.watch === undefined) return
    const entries = this.node.cache.answer(state, now)
    if (entries !== undefined) this.give(state, entries, true)
    this.schedule(state, now)
  }

  /** Ends the watchers that have had no set yet, and returns them. */
  removeUnserved(state: KeyState): Watcher[] {
    const unserved = [...(state.watch?.watchers ?? [])].flatMap(([watcher, shown]) => (shown ? [] : [watcher]))
    for (const watcher of unserved) this.remove(state, watcher)
    return unserved
  }

  private remove(state: KeyState, watcher: Watcher): void {
    if (state.watch?.watchers.delete(watcher) !== true || state.watch.watchers.size > 0) return
    state.watch.timer?.cancel()
    state.watch = undefined
    this.count--
    this.node.cache.unpin(state)
  }

  private give(state: KeyState, known: Entry[], certain: boolean): void {
    const entries = this.node.provider.withOwn(state.key, known, this.node.clock.now())
    for (const [watcher, shown] of state.watch?.watchers ?? []) {
      if (shown === undefined ? !certain : sameSet(shown, entries)) continue
      state.watch?.watchers.set(watcher, entries)
      watcher(entries)
    }
  }

  /** Sets the timer for when the cache next runs out. At the authority, the lapse timer does that. */
  private schedule(state: KeyState, now: number): void {
    const { watch } = state
    watch?.timer?.cancel()
    if (watch === undefined || state.authority) return
    let next = Infinity
    let expired = false
    for (const entry of state.entries?.values() ?? []) {
      if (isFresh(entry, now)) next = Math.min(next, entry.expires)
      else expired ||= !isWithdrawal(entry)
    }
    if (next === Infinity) next = state.emptyUntil
    if (expired && !state.partial) next = now
    watch.timer = this.node.clock.after(Math.max(Math.ceil(next - now), 1), () => this.onExpiry(state))
  }

  private onExpiry(state: KeyState): void {
    const { cache, clock } = this.node
    const { watch } = state
    if (watch === undefined) return
    if (cache.answer(state, clock.now()) !== undefined) {
      this.show(state)
      return
    }
    // An answer replaces this timer. Without one, what has expired is shown as gone.
    watch.timer = clock.after(TIMING.watchGrace, () => {
      const now = clock.now()
      const known = state.authority ? this.node.directory.fresh(state.key, now) : [...(state.entries?.values() ?? [])]
      this.give(
        state,
        known.filter((entry) => isFresh(entry, now)),
        false
      )
      this.onExpiry(state)
    })
    if (state.pending === undefined) this.node.upstream.begin(state)
  }
}
