import { backoff } from '../core/clock.ts'
import { type Failure, isPassing, unavailable } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import type { KeyState } from './cache.ts'
import { TIMING } from './config.ts'
import type { Refusal } from './messages.ts'
import type { CupNode } from './node.ts'
import type { Pending } from './pending.ts'

/** Gets each pending key an answer from one upstream neighbour, by other routes if need be. */
export class Upstream {
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
  }

  /** Sets the Pending-First-Update flag and pushes the query. */
  begin(state: KeyState): void {
    this.node.pending.flag(state, 0)
    this.ask(state)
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
    if (!this.node.pending.wanted(state)) {
      this.node.pending.abandon(state)
      return
    }
    const pending = state.pending ?? this.node.pending.flag(state, 0)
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
    this.forget(state)
    if (isPassing(failure) || state.pending === undefined) this.resupply(state, failure)
    else this.node.pending.fail(state, failure)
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
  forget(state: KeyState): void {
    state.upstream = undefined
    state.supplied = false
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
        this.node.pending.resolve(state, now)
      } else {
        this.node.pending.fail(state, shortfall)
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
    if (pending.waiters.length === 0 && !this.node.renewals.admit(state)) {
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

  /** How far from the authority we want to be supplied: for our policy's sake, a watch's, or a neighbour's. */
  reach(state: KeyState): number {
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

  wait(state: KeyState, pending: Pending, delay: number): void {
    const { clock } = this.node
    pending.timer?.cancel()
    pending.timer = clock.after(Math.min(delay, pending.deadline - clock.now()), () => this.onTimer(state, pending))
  }

  private onTimer(state: KeyState, pending: Pending): void {
    const { clock, config } = this.node
    if (clock.now() >= pending.deadline - 1) {
      this.node.pending.fail(state, pending.failure, clock.now() + 1 - config.timeout)
    } else if (!pending.asked) {
      this.ask(state)
    } else if (this.route(state, state.upstream) === undefined) {
      // The channel is reliable, so asking the same neighbour again would add nothing.
      this.wait(state, pending, config.patience)
    } else {
      pending.attempts++
      pending.shunned = state.upstream
      pending.resupply ||= state.supplied
      // A neighbour that counts us as waiting won't route through us, even once we are the authority.
      this.node.clearBits.release(state)
      pending.asked = false
      this.ask(state)
    }
  }
}
