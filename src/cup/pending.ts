import { backoff, type Timer } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import type { KeyState } from './cache.ts'
import { shareOf, TIMING } from './config.ts'
import type { Entry } from './entry.ts'
import { type Failure, isPassing, type Refusal, unavailable } from './messages.ts'
import type { CupNode } from './node.ts'
import { Renewals } from './renewals.ts'
import { Tally } from './tally.ts'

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

/** Sees a pending query through to an answer or a failure, by other routes if need be. */
export class PendingQueries {
  readonly states = new Set<KeyState>()
  /** Neighbours' queries and publishes that we owe an answer. */
  readonly owed = new Tally()
  private readonly node: CupNode
  private readonly renewals: Renewals

  constructor(node: CupNode) {
    this.node = node
    this.renewals = new Renewals(node)
  }

  /** Why we can't take another request from the peer, if we can't. */
  objection(peer: Peer): Failure | undefined {
    const limit = this.node.config.limits.pending
    if (this.owed.total < limit && this.owed.of(peer) < shareOf(limit)) return undefined
    this.node.counters.refused++
    return { fault: 'busy', detail: `pending requests are limited to ${shareOf(limit)} a peer and ${limit} in all` }
  }

  /** Sets the Pending-First-Update flag and pushes the query. */
  begin(state: KeyState): void {
    this.flag(state, 0)
    this.ask(state)
  }

  /** Adds a waiter, and sets the flag if it was clear. */
  join(state: KeyState, waiter: Waiter, hops: number): void {
    const pending = state.pending ?? this.flag(state, hops)
    pending.waiters.push(waiter)
    if (waiter.type === 'neighbour') this.owed.add(waiter.peer, 1)
  }

  /** Pushes the query once more, as a node does that doesn't coalesce. */
  repeat(state: KeyState): void {
    if (state.pending?.asked === true && state.upstream !== undefined) this.push(state, state.pending, state.upstream)
  }

  /** The key's supply has stopped or comes from the wrong side. Asks afresh, or drops a key that no one wants. */
  resupply(state: KeyState, failure?: Failure): void {
    const { clearBits, clock } = this.node
    const shunned = state.upstream
    clearBits.release(state)
    if (!this.wanted(state)) {
      this.abandon(state)
      return
    }
    const pending = state.pending ?? this.flag(state, 0)
    pending.resupply = true
    pending.asked = false
    if (failure === undefined) {
      this.ask(state)
      return
    }
    pending.failure = failure
    pending.shunned = shunned
    this.wait(state, pending, backoff(clock, TIMING.retry, pending.attempts++, TIMING.retryMost))
  }

  onRefusal(from: Peer, { key, failure }: Refusal): void {
    const { cache, clock } = this.node
    const state = cache.states.get(key)
    if (state?.upstream !== from) return
    const squeezed = state.pending === undefined && failure.fault === 'busy'
    this.forgetUpstream(state)
    if (isPassing(failure) || state.pending === undefined) this.resupply(state, failure)
    else this.fail(state, failure)
    const pending: Pending | undefined = state.pending
    if (pending === undefined) return
    pending.shunned = from
    if (!squeezed) return
    // To ask again at once would only push another key out there, and that one's owner would do the same.
    const now = clock.now()
    const count =
      state.squeezed !== undefined && now - state.squeezed.at < 3 * TIMING.squeezed ? state.squeezed.count + 1 : 0
    state.squeezed = { count, at: now }
    pending.resting = true
    this.wait(state, pending, backoff(clock, TIMING.retryMost, count, TIMING.squeezed))
  }

  /** For when the upstream neighbour has cleared our bit itself, and needs no clear-bit. */
  forgetUpstream(state: KeyState): void {
    state.upstream = undefined
    state.supplied = false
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
    else if (pending.waiters.length < before) this.ask(state)
  }

  /** Sends the query if none is out and there is a route; answers it if we have become the authority. */
  ask(state: KeyState): void {
    const { overlay, authority, clearBits, config } = this.node
    const { pending, point } = state
    if (pending === undefined || pending.asked) return
    pending.resting = false
    if (overlay.serves(point)) {
      const now = this.node.clock.now()
      const shortfall = this.node.handovers.shortfall(point, now)
      if (shortfall === undefined) {
        authority.adopt(state)
        this.resolve(state, now)
      } else {
        this.fail(state, shortfall)
      }
      return
    }
    if (state.authority) {
      authority.resign(state)
      pending.resupply = true
    }
    const next = overlay.owns(point) ? undefined : (this.route(state, pending.shunned) ?? this.route(state))
    if (next !== state.upstream) {
      pending.resupply ||= state.supplied
      clearBits.release(state)
    }
    if (next === undefined) {
      pending.failure = unavailable(overlay.owns(point) ? 'the zone is changing hands' : 'no route to the authority')
      this.wait(state, pending, TIMING.retryMost)
      return
    }
    if (pending.waiters.length === 0 && !this.renewals.admit(state)) {
      pending.resting = true
      this.wait(state, pending, config.patience)
      return
    }
    state.upstream = next
    pending.asked = true
    pending.failure = unavailable('no answer from the authority')
    const queries = config.coalesce ? 1 : Math.max(pending.waiters.length, 1)
    for (let sent = 0; sent < queries; sent++) this.push(state, pending, next)
    this.wait(state, pending, config.patience * 2 ** Math.min(pending.attempts, 3))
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
    if (lacks(this.reach(state))) {
      pending.asked = false
      this.ask(state)
    } else if (pending.waiters.length === 0) {
      this.end(state)
      if (!state.authority && !state.supplied) this.node.interest.revoke(state, unavailable('no supply from upstream'))
    }
    watches.show(state, now)
    for (const waiter of served) if (waiter.type === 'local') waiter.done(provider.withOwn(state.key, entries, now))
  }

  /** Fails those who have waited since `before`, and ends the supply to others. For the rest, the query starts over. */
  private fail(state: KeyState, failure: Failure, before = Infinity): void {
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
    if (this.wanted(state)) this.wait(state, pending, later.length > 0 ? 0 : TIMING.watchGrace)
    else this.abandon(state)
    // Last, as a caller may try again at once.
    for (const done of callers) done(failure)
  }

  private flag(state: KeyState, hops: number): Pending {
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
    this.renewals.release(state)
  }

  private abandon(state: KeyState): void {
    this.node.clearBits.release(state)
    this.end(state)
    this.node.cache.drop(state)
  }

  private wanted({ watch, interest, pending }: KeyState): boolean {
    return watch !== undefined || interest !== undefined || (pending !== undefined && pending.waiters.length > 0)
  }

  /** How far from the authority we want to be supplied: for our policy's sake, a watch's, or a neighbour's. */
  private reach(state: KeyState): number {
    if (state.watch !== undefined || state.interest !== undefined) return Infinity
    let { reach } = this.node.policy
    for (const waiter of state.pending?.waiters ?? [])
      if (waiter.type === 'neighbour') reach = Math.max(reach, waiter.reach)
    return reach
  }

  /** Never through a neighbour that is itself waiting for us. */
  private route({ point, pending }: KeyState, shunned?: Peer): Peer | undefined {
    const waits = (peer: Peer): boolean =>
      pending?.waiters.some((w) => w.type === 'neighbour' && w.peer === peer) === true
    return this.node.overlay.nextHop(point, (peer) => peer === shunned || waits(peer))
  }

  private push(state: KeyState, pending: Pending, to: Peer): void {
    pending.reach = this.reach(state)
    this.node.sendQuery(to, { type: 'query', key: state.key, hops: pending.hops + 1, reach: pending.reach })
  }

  private wait(state: KeyState, pending: Pending, delay: number): void {
    const { clock } = this.node
    pending.timer?.cancel()
    pending.timer = clock.after(Math.min(delay, pending.deadline - clock.now()), () => this.onTimer(state, pending))
  }

  private onTimer(state: KeyState, pending: Pending): void {
    const { clock, config } = this.node
    if (clock.now() >= pending.deadline - 1) {
      this.fail(state, pending.failure, clock.now() + 1 - config.timeout)
    } else if (!pending.asked) {
      this.ask(state)
    } else if (this.route(state, state.upstream) === undefined) {
      // The channel is reliable, so asking the same neighbour again would add nothing.
      this.wait(state, pending, config.patience)
    } else {
      pending.attempts++
      pending.shunned = state.upstream
      pending.asked = false
      this.ask(state)
    }
  }
}
