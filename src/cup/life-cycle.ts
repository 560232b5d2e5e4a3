import { backoff, PACES, retryDelay } from '../core/clock.ts'
import { type Failure, isPassing, noInstancesAt, unavailable } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Peer, Routing } from '../core/overlay.ts'
import { PacedQueue } from '../core/paced-queue.ts'
import { isDerived } from '../core/slots.ts'
import { Tally } from '../core/tally.ts'
import type { Completeness } from '../directory/completeness.ts'
import type { Directory } from '../directory/directory.ts'
import type { Answers } from './answers.ts'
import type { Authority } from './authority.ts'
import type { Interest } from './push/interest.ts'
import type { Sender } from './push/sender.ts'
import type { Cache } from './state/cache.ts'
import {
  type Answer,
  hearsChanges,
  type KeyState,
  type Pending,
  type Phase,
  type Upstream,
  type Waiter
} from './state/key-state.ts'
import type { Change } from './terms/changes.ts'
import { CupPart, TIMING } from './terms/config.ts'
import type { Policy } from './terms/cut-off.ts'
import type { Watches } from './watches.ts'

/** For how many timeouts an answer may go on arriving. */
const LONGEST_ANSWER = 6
/** For what share of the timeout those below us may go without updates before we tell them. */
const GRACE = 1 / 4
/** How many queries that no one waits for may be out: well under what a neighbour lets one peer have pending. */
const RENEWALS = 2048
const UNFED = unavailable('no subscription upstream')
const EVICTED: Failure = { fault: 'busy', detail: 'a cache on the path is at its limit' }

const dependsOn = ({ is, upstream }: Phase): Peer | undefined => (is === 'cached' ? undefined : upstream?.peer)

/**
 * Every change of a key's phase, and so every occasion on which a node asks upstream. The events come first, each as
 * an `on…` method, and then the steps that they are made of.
 */
export class LifeCycle extends CupPart<{
  routing: Routing
  policy: Policy
  directory: Directory
  completeness: Completeness
  sender: Sender
  cache: Cache
  interest: Interest
  watches: Watches
  authority: Authority
  answers: Answers
}> {
  /** The keys that are asking or waiting. */
  readonly pending = new Set<KeyState>()
  /** How many keys depend on each neighbour, for an answer or for updates. */
  readonly upstreams = new Tally()
  /** A change of routes can call for a query for every cached key at once. */
  private readonly renewals = new PacedQueue(this.parts.clock, RENEWALS)

  /** A query or a watch has come for the key. Returns its state, made if need be. */
  onUse(key: Key, now: number): KeyState {
    const { cache } = this.parts
    const state = cache.states.get(key)
    if (state === undefined) this.makeRoom(1)
    else cache.touch(state, now, true)
    return state ?? cache.add(key, now)
  }

  /** A query has come. If the key is new here and ours, it needs no flag. */
  onQuery(state: KeyState): void {
    if (state.phase.is === 'idle' && this.parts.completeness.objection(state.point) === undefined) this.adopt(state)
  }

  /** The cache can't answer a query: set the flag and push the query. With the flag set, one answer serves all. */
  onMiss(state: KeyState, waiter: Waiter, hops: number): void {
    const { answers, counters, config } = this.parts
    const flagged = state.phase.pending?.deferred === false
    answers.wait(state.phase.pending ?? this.flag(state, hops), waiter)
    if (waiter.type === 'neighbour' && this.wouldLoop(state, waiter.peer)) this.resubscribe(state)
    else if (!flagged) this.ask(state)
    else if (config.coalesce) counters.coalesced++
    else this.push(state)
  }

  /** A watched key has no current answer, because the watch is new or the answer has run out. */
  onWatchUnserved(state: KeyState): void {
    if (state.phase.pending !== undefined) return
    this.flag(state, 0)
    this.ask(state)
  }

  /** Upstream has sent a first-time update, which brings `changes` to those below us. */
  onAnswer(state: KeyState, { peer, subscribed }: Upstream, answer: Answer, changes: Change[], now: number): void {
    const { cache, interest, answers, watches, config } = this.parts
    const { phase } = state
    const { pending } = phase
    const settled = subscribed
      ? ({ is: 'subscribed', answer, upstream: { peer, subscribed } } as const)
      : ({ is: 'cached', answer, upstream: { peer, subscribed } } as const)
    cache.discard(phase.answer)
    this.enter(state, settled)
    interest.push(state, changes)

    // Whoever has come since the query left may want a subscription that it didn't ask for.
    const lacks = (reach: number): boolean => !subscribed && reach > (pending?.reach ?? Infinity)
    const isServed = (waiter: Waiter, index: number): boolean =>
      (config.coalesce || index === 0) && !(waiter.type === 'neighbour' && lacks(waiter.reach))
    const tellCallers =
      pending && answers.serve(state, answers.take(pending, isServed), cache.read(state, now) ?? [], now)
    const askAgain = lacks(this.reach(state, pending))
    if (pending !== undefined && (askAgain || pending.waiters.length > 0)) {
      pending.stale = false
      this.enter(state, { ...settled, is: askAgain || phase.is === 'waiting' ? 'waiting' : 'asking', pending })
      if (askAgain) this.ask(state)
    } else {
      this.unflag(state, pending)
      if (!subscribed) interest.revoke(state, UNFED)
    }
    watches.show(state, now)
    tellCallers?.()
  }

  /** A long answer is arriving. To ask elsewhere would only have it sent twice, and to give up would waste it. */
  onProgress(state: KeyState): void {
    const { answers, clock, config } = this.parts
    if (state.phase.is !== 'asking') return
    const { pending } = state.phase
    const now = clock.now()
    pending.arriving ??= { since: now, toldAt: -Infinity }
    if (now - pending.arriving.since > LONGEST_ANSWER * config.timeout) return
    pending.deadline = Math.max(pending.deadline, now + config.timeout / 2)
    this.wait(state, pending, 2 * config.patience)
    if (now - pending.arriving.toldAt < config.patience / 4) return
    pending.arriving.toldAt = now
    answers.reportProgress(state, pending)
  }

  /** Upstream's answer can't be used. It has set our interest bit if it says so. */
  onBadAnswer(state: KeyState, peer: Peer, subscribed: boolean, failure: Failure): void {
    if (subscribed || state.phase.is === 'asking') this.parts.sender.clearBit(peer, state.key)
    this.detach(state)
    this.resubscribe(state, failure, peer)
  }

  /** Upstream has answered, and to ask it again would give no better answer. */
  onFinalFailure(state: KeyState, failure: Failure): void {
    if (state.phase.pending === undefined) this.flag(state, 0)
    this.fail(state, failure)
  }

  /** Upstream won't answer, or has ended our subscription. */
  onRefusal(state: KeyState, peer: Peer, failure: Failure): void {
    const { interest, clock } = this.parts
    const unasked = state.phase.pending === undefined
    // Upstream may have used up the grace already, or have us wait before we ask again.
    if (unasked || failure.fault === 'busy') interest.revoke(state, failure)
    this.detach(state)
    if (isPassing(failure) || unasked) this.resubscribe(state, failure)
    else this.fail(state, failure)
    const { pending } = state.phase
    if (pending === undefined) return
    pending.avoid = peer
    if (!unasked || failure.fault !== 'busy') return
    // It has evicted the key. To ask again at once would only push out another, whose subscriber would do the same.
    const now = clock.now()
    const { count = -1, at = -Infinity } = state.evictions ?? {}
    state.evictions = { count: now - at < 3 * TIMING.evicted ? count + 1 : 0, at: now }
    pending.deferred = true
    this.wait(state, pending, backoff(clock, PACES.request.most, state.evictions.count, TIMING.evicted))
  }

  /** Our query channel to upstream has ended, and with it all our interest there. */
  onUpstreamLost(state: KeyState): void {
    const dependent = state.phase.is !== 'cached' || this.parts.watches.has(state)
    this.detach(state)
    if (dependent) this.resubscribe(state, unavailable('a link was lost'))
  }

  /** The overlay has changed. A subscription moves only if its upstream no longer leads to the authority. */
  onRouteChange(state: KeyState): void {
    const { routing, completeness, cache } = this.parts
    const { point, phase } = state
    if (cache.states.get(state.key) !== state) return
    const astray = (): boolean =>
      (phase.is === 'asking' || phase.is === 'subscribed') && !routing.leadsTo(phase.upstream.peer, point)
    if (phase.is === 'waiting') this.ask(state)
    else if (phase.is === 'authority' ? completeness.objection(point) : routing.owns(point) || astray())
      this.resubscribe(state)
  }

  /** A neighbour no longer waits for the answer. It may now be the way to go. */
  onWaiterGone(state: KeyState, pending: Pending, peer: Peer): void {
    const gone = this.parts.answers.take(pending, (waiter) => waiter.type === 'neighbour' && waiter.peer === peer)
    if (!this.isWanted(state)) this.drop(state)
    else if (gone.length > 0) this.ask(state)
  }

  /** A caller wants an answer from upstream, whatever is cached. */
  onDistrust(state: KeyState): void {
    if (state.phase.is !== 'authority') this.resubscribe(state)
  }

  /** Whether our own updates may come from that neighbour. To supply it would close a loop that nothing feeds. */
  wouldLoop({ phase, point }: KeyState, neighbour: Peer): boolean {
    return phase.upstream !== undefined && this.parts.routing.turnsBack(neighbour, phase.upstream.peer, point)
  }

  /** Whether a watch, a subscribed neighbour or a waiting query needs the key. */
  isWanted(state: KeyState): boolean {
    return (
      state.interest !== undefined || (state.phase.pending?.waiters.length ?? 0) > 0 || this.parts.watches.has(state)
    )
  }

  /** Forgets the key, and leaves no neighbour believing in a subscription to us or from us. */
  drop(state: KeyState, failure = unavailable('the key was dropped from a cache on its path')): void {
    this.unsubscribe(state)
    this.unflag(state, state.phase.pending)
    this.parts.interest.revoke(state, failure)
    if (state.phase.is === 'authority') state.phase.root.lapse?.timer.cancel()
    this.parts.cache.remove(state)
    this.enter(state, { is: 'idle' })
  }

  /** Evicts until the limits leave room for so many more keys. */
  makeRoom(keys: number): void {
    const { cache } = this.parts
    for (
      let state = cache.victim(keys, this.isPinned);
      state !== undefined;
      state = cache.victim(keys, this.isPinned)
    ) {
      this.drop(state, EVICTED)
    }
  }

  readonly isPinned = (state: KeyState): boolean => state.phase.pending !== undefined || this.parts.watches.has(state)

  private enter(state: KeyState, phase: Phase): void {
    const [before, after] = [dependsOn(state.phase), dependsOn(phase)]
    state.phase = phase
    if (before === after) return
    if (before !== undefined) this.upstreams.add(before, -1)
    if (after !== undefined) this.upstreams.add(after, 1)
  }

  /** Sends the query if none is out and there is a route; answers it if we have become the authority. */
  private ask(state: KeyState): void {
    const { routing, completeness, config } = this.parts
    if (state.phase.is !== 'waiting') return
    const { pending, answer, upstream } = state.phase
    pending.deferred = false
    const ours = routing.owns(state.point)
    const objection = ours ? completeness.ask(state.point) : unavailable('no route to the authority')
    if (objection === undefined || !isPassing(objection)) {
      if (objection === undefined) this.answerOurselves(state, pending)
      else this.fail(state, objection)
      return
    }
    const peer = ours ? undefined : this.routeRoundOlder(state, pending.avoid)
    if (peer !== upstream?.peer) this.unsubscribe(state)
    if (peer === undefined) {
      pending.failure = objection
      this.wait(state, pending, PACES.request.most)
    } else if (!this.understands(peer, state)) {
      // At the next turn, since a caller that is told may ask again at once.
      pending.failure = noInstancesAt(peer)
      this.wait(state, pending, 1, () => this.fail(state, pending.failure))
    } else if (pending.waiters.length === 0 && !this.mayRenew(state, pending)) {
      pending.deferred = true
      this.wait(state, pending, config.patience)
    } else {
      this.enter(state, { is: 'asking', pending, answer, upstream: { peer, subscribed: hearsChanges(state) } })
      pending.failure = unavailable('no answer from the authority')
      for (let left = config.coalesce ? 1 : Math.max(pending.waiters.length, 1); left > 0; left--) this.push(state)
      // To leave a slow link before it can have answered would only start the wait again elsewhere.
      this.wait(state, pending, config.patience * 2 ** Math.min(pending.attempts, 3) + 2 * routing.roundTrip(peer))
    }
  }

  private mayRenew(state: KeyState, pending: Pending): boolean {
    pending.turn ??= this.renewals.enter('normal', () => this.ask(state))
    return pending.turn.state === 'running'
  }

  private onTimer(state: KeyState, pending: Pending): void {
    const { clock, config } = this.parts
    const { phase } = state
    if (clock.now() >= pending.deadline - 1) {
      this.fail(state, pending.failure, clock.now() + 1 - config.timeout)
    } else if (phase.is !== 'asking') {
      this.ask(state)
    } else if ([undefined, phase.upstream.peer].includes(this.routeRoundOlder(state, phase.upstream.peer))) {
      // The channel is reliable, so asking the same neighbour again would add nothing.
      this.wait(state, pending, config.patience)
    } else {
      pending.attempts++
      pending.avoid = phase.upstream.peer
      // A neighbour that counts us as waiting won't route through us, even once we are the authority.
      this.unsubscribe(state)
      this.ask(state)
    }
  }

  /** Gives up the subscription and asks afresh, after a pause if it has failed. A key that no one wants is dropped. */
  private resubscribe(state: KeyState, failure?: Failure, avoid?: Peer): void {
    this.unsubscribe(state)
    if (!this.isWanted(state)) {
      this.drop(state)
      return
    }
    const pending = state.phase.pending ?? this.flag(state, 0)
    pending.stale = true
    if (failure === undefined) {
      this.ask(state)
      return
    }
    pending.failure = failure
    pending.avoid = avoid
    this.wait(state, pending, retryDelay(this.parts.clock, 'request', pending.attempts++))
  }

  /** Fails those who have waited since `before`, and ends the subscriptions to us. For the rest, the query starts over. */
  private fail(state: KeyState, failure: Failure, before = Infinity): void {
    const { answers, watches, config } = this.parts
    const failed = state.phase.pending
    if (failed === undefined) return
    this.unsubscribe(state)
    this.unflag(state, failed)
    const watchers = watches.removeUnserved(state)
    const overdue = answers.take(failed, ({ since }) => since <= before)
    const tellCallers = answers.refuse(state, overdue, failure)
    const pending = this.flag(state, 0, failed.waiters)
    const [first] = pending.waiters
    pending.stale = true
    pending.failure = failure
    if (first !== undefined) pending.deadline = first.since + config.timeout
    if (this.isWanted(state)) this.wait(state, pending, first === undefined ? TIMING.watchRetry : 0)
    else this.drop(state)
    // Last, as a caller may try again at once.
    for (const watcher of watchers) watcher(failure)
    tellCallers()
  }

  private answerOurselves(state: KeyState, pending: Pending): void {
    const { cache, answers, watches, clock } = this.parts
    const now = clock.now()
    this.adopt(state)
    const waiters = answers.take(pending, () => true)
    const tellCallers = answers.serve(state, waiters, cache.fresh(state, now), now)
    this.unflag(state, pending)
    watches.show(state, now)
    tellCallers()
  }

  private adopt(state: KeyState): void {
    this.unsubscribe(state)
    const { answer } = state.phase
    this.enter(state, { is: 'authority', root: this.parts.authority.newRoot(state.key, answer?.partial ?? false) })
    this.parts.authority.adopt(state, answer)
  }

  /** Sets the Pending-First-Update flag. An authority that has to ask becomes a cache under the new one. */
  private flag(state: KeyState, hops: number, waiters: Waiter[] = []): Pending {
    const { authority, clock, config } = this.parts
    const { phase } = state
    const pending: Pending = {
      waiters,
      hops,
      stale: phase.is === 'authority',
      deferred: false,
      turn: undefined,
      reach: 0,
      avoid: undefined,
      deadline: clock.now() + config.timeout,
      arriving: undefined,
      attempts: 0,
      failure: unavailable('no route to the authority'),
      timer: undefined,
      grace: undefined
    }
    const answer = phase.is === 'authority' ? authority.resign(state, phase.root) : phase.answer
    this.enter(state, { is: 'waiting', pending, answer, upstream: phase.upstream })
    this.pending.add(state)
    if (state.interest !== undefined) this.limitGrace(state, pending)
    return pending
  }

  /** A subscription that moves quickly goes unnoticed below. Otherwise the caches there must stop answering, as ours has. */
  private limitGrace(state: KeyState, pending: Pending): void {
    const { interest, clock, config } = this.parts
    pending.grace = clock.after(config.timeout * GRACE, () => {
      if (pending.stale) interest.revoke(state, UNFED)
      else this.limitGrace(state, pending)
    })
  }

  private unflag(state: KeyState, pending: Pending | undefined): void {
    if (pending === undefined) return
    pending.timer?.cancel()
    pending.grace?.cancel()
    this.pending.delete(state)
    this.parts.cache.unpin(state)
    this.renewals.end(pending.turn)
  }

  /** Ends our interest at upstream, and any query that it owes us. */
  private unsubscribe(state: KeyState): void {
    const { is, upstream } = state.phase
    if (upstream === undefined) return
    if (upstream.subscribed || is === 'asking') this.parts.sender.clearBit(upstream.peer, state.key)
    this.detach(state)
  }

  /** We have no upstream any more, so a cache that counted on its updates is stale. */
  private detach(state: KeyState): void {
    const { pending, answer, upstream } = state.phase
    if (pending !== undefined) {
      pending.stale ||= upstream?.subscribed === true
      this.enter(state, { is: 'waiting', pending, answer, upstream: undefined })
    } else if (answer !== undefined) {
      this.enter(state, { is: 'cached', answer, upstream: undefined })
    }
  }

  private understands(peer: Peer, { key }: KeyState): boolean {
    return !isDerived(key) || this.parts.routing.supports(peer, 'instances')
  }

  /** A route without `avoid` if there is one. It leads through an older member only if no other is a step forward. */
  private routeRoundOlder(state: KeyState, avoid: Peer | undefined): Peer | undefined {
    const { routing } = this.parts
    const first = this.route(state, (peer) => peer === avoid) ?? this.route(state, () => false)
    if (first === undefined || this.understands(first, state)) return first
    return this.route(state, (peer) => !this.understands(peer, state) || !routing.leadsTo(peer, state.point)) ?? first
  }

  /** Never back toward a neighbour that waits for us. One that is only subscribed may be asked: it sees the loop itself. */
  private route({ point, phase, interest }: KeyState, avoid: (peer: Peer) => boolean): Peer | undefined {
    const { routing } = this.parts
    const waiting = (phase.pending?.waiters ?? []).flatMap((waiter) => (waiter.type === 'neighbour' ? waiter.peer : []))
    const below = [...waiting, ...(interest ?? [])]
    const loops = (peer: Peer): boolean =>
      waiting.includes(peer) || below.some((from) => from !== peer && routing.turnsBack(from, peer, point))
    return routing.nextHop(point, (peer) => avoid(peer) || loops(peer))
  }

  /** How far from the authority we want to be subscribed: for our policy's sake, a watch's, or a neighbour's. */
  private reach(state: KeyState, pending: Pending | undefined): number {
    if (state.interest !== undefined || this.parts.watches.has(state)) return Infinity
    let { reach } = this.parts.policy
    for (const waiter of pending?.waiters ?? []) if (waiter.type === 'neighbour') reach = Math.max(reach, waiter.reach)
    return reach
  }

  private push(state: KeyState): void {
    if (state.phase.is !== 'asking') return
    const { pending, upstream } = state.phase
    pending.reach = this.reach(state, pending)
    const { hops, reach } = pending
    this.parts.sender.query(upstream.peer, { type: 'query', key: state.key, hops: hops + 1, reach })
  }

  private wait(state: KeyState, pending: Pending, delay: number, then = () => this.onTimer(state, pending)): void {
    const { clock, watches } = this.parts
    pending.timer?.cancel()
    pending.timer = clock.after(Math.min(delay, pending.deadline - clock.now()), then)
    if (pending.stale) watches.onStale(state)
  }
}
