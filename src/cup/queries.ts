import type { Entry } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_HOPS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { Completeness } from '../directory/completeness.ts'
import type { Directory } from '../directory/directory.ts'
import type { Requests } from '../directory/requests.ts'
import type { Answers } from './answers.ts'
import type { LifeCycle } from './life-cycle.ts'
import type { OwnEntries } from './own-entries.ts'
import type { Cache } from './state/cache.ts'
import { hearsChanges, type KeyState, originOf, type Waiter } from './state/key-state.ts'
import { CupPart } from './terms/config.ts'
import type { Query } from './terms/messages.ts'

/** Handling queries (section 2.5 of the paper). */
export class Queries extends CupPart<{
  directory: Directory
  completeness: Completeness
  requests: Requests
  own: OwnEntries
  cache: Cache
  answers: Answers
  keys: LifeCycle
}> {
  /** A local client's query. On a hit it returns the entries; otherwise `done` gets them, or the failure, later. */
  lookup(key: Key, done: (result: Entry[] | Failure) => void): Entry[] | undefined {
    const { cache, counters, own, clock } = this.parts
    const now = clock.now()
    const state = this.count(key, now)
    const entries = cache.read(state, now)
    counters.lookups++
    if (entries === undefined) this.miss(state, { type: 'local', since: now, done }, 0)
    else counters.hits++
    return entries && own.addTo(key, entries, now)
  }

  /** What we can answer without a message. It counts as no query. */
  peek(key: Key): Entry[] | undefined {
    const { cache, directory, completeness, own, clock } = this.parts
    const now = clock.now()
    const state = cache.states.get(key)
    const point = state?.point ?? directory.locate(key)
    const ours = completeness.objection(point) === undefined
    const entries = ours ? directory.fresh(key, now) : state && cache.read(state, now)
    return entries && own.addTo(key, entries, now)
  }

  /** A neighbour's query. Returns the failure if it is turned down at once. */
  onQuery(from: Peer, { key, hops, reach }: Query): Failure | undefined {
    const { cache, counters, clock, requests, answers, keys } = this.parts
    counters.queriesReceived++
    const failure =
      hops >= MAX_HOPS ? unavailable(`no answer within ${MAX_HOPS} hops`) : requests.objection(from, 'query')
    if (failure !== undefined) return failure
    const now = clock.now()
    const state = this.count(key, now)
    const entries = cache.read(state, now)
    const canSubscribe = hearsChanges(state) || originOf(state).distance >= reach
    // Case 1: fresh entries are cached. Case 2 is that the key is not, and case 3 that its entries have expired.
    const hit = entries !== undefined && canSubscribe && !keys.wouldLoop(state, from)
    if (hit) answers.reply(state, from, reach, entries)
    else this.miss(state, { type: 'neighbour', since: now, peer: from, reach }, hops)
    return undefined
  }

  /** In every case the popularity measure rises. */
  private count(key: Key, now: number): KeyState {
    const { keys, counters } = this.parts
    const state = keys.onUse(key, now)
    counters.justifiedUpdates += state.demand.onQuery(now)
    keys.onQuery(state)
    return state
  }

  private miss(state: KeyState, waiter: Waiter, hops: number): void {
    this.parts.counters.misses++
    this.parts.keys.onMiss(state, waiter, hops)
  }
}
