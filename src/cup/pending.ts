import type { Timer } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import { Tally } from '../core/tally.ts'
import type { KeyState } from './cache.ts'
import { shareOf, TIMING } from './config.ts'
import type { CupNode } from './node.ts'

export type Waiter =
  | { readonly type: 'local'; readonly since: number; readonly done: (result: Entry[] | Failure) => void }
  | { readonly type: 'neighbour'; readonly since: number; readonly peer: Peer; readonly reach: number }

export interface Pending {
  waiters: Waiter[]
  /** The supply had stopped, so the cached entries answer nothing. They only tell what the answer changes. */
  resupply: boolean
  /** The reach that the query asked for. */
  reach: number
  /** Whether a query is out to `upstream`. */
  asked: boolean
  /** We put off asking to spare upstream, but only for as long as no one waits. */
  resting: boolean
  /** A neighbour that has just failed us. */
  shunned: Peer | undefined
  readonly hops: number
  deadline: number
  attempts: number
  failure: Failure
  timer: Timer | undefined
}

/** The Pending-First-Update flags, and those who wait behind each for an answer or a failure. */
export class PendingQueries {
  readonly states = new Set<KeyState>()
  /** Neighbours' queries and publishes that we owe an answer. */
  readonly owed = new Tally()
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
  }

  /** Why we can't take another request from the peer, if we can't. */
  objection(peer: Peer): Failure | undefined {
    const limit = this.node.config.limits.pendingRequests
    if (this.owed.total < limit && this.owed.of(peer) < shareOf(limit)) return undefined
    this.node.counters.refused++
    return { fault: 'busy', detail: `pending requests are limited to ${shareOf(limit)} a peer and ${limit} in all` }
  }

  /** Adds a waiter, and sets the flag if it was clear. */
  join(state: KeyState, waiter: Waiter, hops: number): void {
    const pending = state.pending ?? this.flag(state, hops)
    pending.waiters.push(waiter)
    if (waiter.type === 'neighbour') this.owed.add(waiter.peer, 1)
  }

  /** A neighbour no longer waits for the key. */
  withdraw(state: KeyState, peer: Peer): void {
    const { pending } = state
    if (pending === undefined) return
    const before = pending.waiters.length
    pending.waiters = pending.waiters.filter((waiter) => waiter.type === 'local' || waiter.peer !== peer)
    this.owed.add(peer, pending.waiters.length - before)
    if (!this.wanted(state)) this.abandon(state)
    // The neighbour that no longer waits for us may be the way to go.
    else if (pending.waiters.length < before) this.node.upstream.ask(state)
  }

  /** Clears the flag and answers those who waited. Without coalescing, each answer is for one of them. */
  resolve(state: KeyState, now: number): void {
    const { cache, counters, config, queries, provider, watches } = this.node
    const { pending } = state
    if (pending === undefined) return
    pending.resupply = false
    const entries = cache.answer(state, now) ?? []
    const oneByOne = !config.coalesce && !state.authority
    // Whoever has come since the query left may want a supply that it didn't ask for.
    const lacks = (reach: number): boolean => !state.authority && !state.supplied && reach > pending.reach
    const isServed = (waiter: Waiter, index: number): boolean =>
      !(oneByOne && index > 0) && !(waiter.type === 'neighbour' && lacks(waiter.reach))
    const served = pending.waiters.filter(isServed)
    pending.waiters = pending.waiters.filter((waiter, index) => !isServed(waiter, index))

    for (const waiter of served) {
      counters.missWait += now - waiter.since
      if (waiter.type === 'local') continue
      this.owed.add(waiter.peer, -1)
      queries.reply(state, waiter.peer, waiter.reach, entries)
    }
    if (lacks(this.node.upstream.reach(state))) {
      pending.asked = false
      this.node.upstream.ask(state)
    } else if (pending.waiters.length === 0) {
      this.end(state)
      if (!state.authority && !state.supplied) this.node.interest.revoke(state, unavailable('no supply from upstream'))
    }
    watches.show(state, now)
    for (const waiter of served) if (waiter.type === 'local') waiter.done(provider.withOwn(state.key, entries, now))
  }

  /** Fails those who have waited since `before`, and ends the supply to others. For the rest, the query starts over. */
  fail(state: KeyState, failure: Failure, before = Infinity): void {
    const { clearBits, interest, watches, config } = this.node
    const waiters = state.pending?.waiters ?? []
    const failed = waiters.filter(({ since }) => since <= before)
    const later = waiters.filter(({ since }) => since > before)
    clearBits.release(state)
    this.end(state)
    const callers: Array<(failure: Failure) => void> = watches.removeUnserved(state)
    const neighbours = new Set(state.interest)
    for (const waiter of failed) {
      if (waiter.type === 'local') {
        callers.push(waiter.done)
      } else {
        this.owed.add(waiter.peer, -1)
        neighbours.add(waiter.peer)
      }
    }
    interest.revoke(state, failure, neighbours)

    const pending = this.flag(state, 0)
    pending.waiters = later
    pending.resupply = true
    if (later[0] !== undefined) pending.deadline = later[0].since + config.timeout
    if (this.wanted(state)) this.node.upstream.wait(state, pending, later.length > 0 ? 0 : TIMING.watchGrace)
    else this.abandon(state)
    // Last, as a caller may try again at once.
    for (const done of callers) done(failure)
  }

  flag(state: KeyState, hops: number): Pending {
    const { clock, config } = this.node
    state.pending = {
      waiters: [],
      resupply: false,
      reach: 0,
      asked: false,
      resting: false,
      shunned: undefined,
      hops,
      deadline: clock.now() + config.timeout,
      attempts: 0,
      failure: unavailable('no route to the authority'),
      timer: undefined
    }
    this.states.add(state)
    return state.pending
  }

  private end(state: KeyState): void {
    state.pending?.timer?.cancel()
    state.pending = undefined
    this.states.delete(state)
    this.node.cache.unpin(state)
    this.node.renewals.release(state)
  }

  abandon(state: KeyState): void {
    this.node.clearBits.release(state)
    this.end(state)
    this.node.cache.drop(state)
  }

  wanted({ watch, interest, pending }: KeyState): boolean {
    return watch !== undefined || interest !== undefined || (pending !== undefined && pending.waiters.length > 0)
  }
}
