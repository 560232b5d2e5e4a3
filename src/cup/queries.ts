import { type Entry, paginate } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_HOPS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { KeyState } from './cache.ts'
import { justify } from './justified.ts'
import type { Query } from './messages.ts'
import type { CupNode } from './node.ts'
import type { Waiter } from './pending.ts'

/** Handling queries (section 2.5 of the paper). */
export class Queries {
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
  }

  /** A local client's query. On a hit it returns the entries; otherwise `done` gets them, or the failure, later. */
  lookup(key: Key, done: (result: Entry[] | Failure) => void): Entry[] | undefined {
    const { cache, counters, provider, clock } = this.node
    const now = clock.now()
    const state = this.count(key, now)
    const entries = cache.answer(state, now)
    counters.lookups++
    if (entries === undefined) {
      this.miss(state, { type: 'local', since: now, done }, 0)
      return undefined
    }
    counters.hits++
    return provider.withOwn(key, entries, now)
  }

  /** What we can answer without a message. It counts as no query. */
  peek(key: Key): Entry[] | undefined {
    const { cache, directory, overlay, provider, clock } = this.node
    const now = clock.now()
    const state = cache.states.get(key)
    const ours = overlay.serves(state?.point ?? overlay.locate(key))
    const entries = ours ? directory.fresh(key, now) : state && cache.answer(state, now)
    return entries && provider.withOwn(key, entries, now)
  }

  /** Makes the next lookup of the key ask upstream, whatever is cached. */
  distrust(key: Key): void {
    const state = this.node.cache.states.get(key)
    if (state !== undefined && !state.authority) this.node.upstream.resupply(state)
  }

  onQuery(from: Peer, { key, hops, reach }: Query): void {
    const { cache, counters, clock, pending } = this.node
    counters.queriesReceived++
    const failure = hops >= MAX_HOPS ? unavailable(`no answer within ${MAX_HOPS} hops`) : pending.objection(from)
    if (failure !== undefined) {
      this.node.refuse(from, key, failure)
      return
    }
    const now = clock.now()
    const state = this.count(key, now)
    const waiter: Waiter = { type: 'neighbour', since: now, peer: from, reach }
    const entries = cache.answer(state, now)
    const cannotSupply = !state.authority && !state.supplied && state.distance < reach
    if (state.upstream === from) {
      // Our own supplier asks us: routes have changed, and to answer would close a loop that nothing feeds.
      counters.misses++
      pending.join(state, waiter, hops)
      this.node.upstream.resupply(state)
    } else if (entries !== undefined && !cannotSupply) {
      // Case 1: fresh entries are cached.
      this.reply(state, from, reach, entries)
    } else {
      this.miss(state, waiter, hops)
    }
  }

  /** Answers a neighbour with a first-time update, and sets its interest bit if we can and it wants that. */
  reply(state: KeyState, to: Peer, reach: number, entries: readonly Entry[]): void {
    const { interest, outbox, authority, clock, config } = this.node
    const supplied = (state.authority || state.supplied) && state.distance < reach
    const failure = supplied ? interest.set(state, to) : undefined
    if (failure !== undefined) {
      this.node.refuse(to, state.key, failure)
      return
    }
    if (!supplied) interest.clear(state, to)
    // What still waits in its queue is older than this answer.
    outbox.cancel(to, state.key)
    if (state.authority) authority.watchForLapse(state, entries)
    const { key, distance } = state
    const partial = state.authority ? this.node.refreshes.thinned(entries.length) : state.partial
    const emptyUntil = state.authority ? clock.now() + config.emptyTtl : state.emptyUntil
    paginate(entries).forEach((page, index, pages) => {
      const more = index < pages.length - 1
      const answer = { key, entries: page, distance, partial, supplied, more, emptyUntil }
      this.node.sendUpdate(to, { type: 'update', kind: 'first-time', ...answer })
    })
  }

  /** In every case the popularity measure rises. */
  private count(key: Key, now: number): KeyState {
    const { cache, counters, overlay, authority } = this.node
    const state = cache.use(key, now)
    state.queries++
    if (state.windows !== undefined) counters.justifiedUpdates += justify(state, now)
    if (!state.authority && state.entries === undefined && state.pending === undefined && overlay.serves(state.point)) {
      authority.adopt(state)
    }
    return state
  }

  private miss(state: KeyState, waiter: Waiter, hops: number): void {
    const { pending, counters, config } = this.node
    counters.misses++
    const flagged = state.pending?.resting === false
    pending.join(state, waiter, hops)
    if (!flagged) {
      // Case 2, the key is not in the cache, and case 3, its entries have expired: set the flag and push the query.
      this.node.upstream.ask(state)
    } else if (config.coalesce) {
      // With the flag already set, the one answer will serve this query too.
      counters.coalesced++
    } else {
      this.node.upstream.repeat(state)
    }
  }
}
