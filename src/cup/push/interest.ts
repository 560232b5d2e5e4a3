import { type Failure, tooManyFor } from '../../core/failure.ts'
import { OLDER_MAX_ENTRIES } from '../../core/limits.ts'
import type { Peer, Routing } from '../../core/overlay.ts'
import { shareOf, Tally } from '../../core/tally.ts'
import type { Cache } from '../state/cache.ts'
import type { KeyState } from '../state/key-state.ts'
import type { Change } from '../terms/changes.ts'
import { CupPart } from '../terms/config.ts'
import type { Outbox } from './outbox.ts'
import type { Sender } from './sender.ts'

/** The interest vectors, and the pushes that follow them. A bit lives no longer than the channel whose query set it. */
export class Interest extends CupPart<{ routing: Routing; cache: Cache; sender: Sender; outbox: Outbox }> {
  readonly bits = new Tally()

  /** Sets the bit, or says which limit forbids that. What waits in the peer's queue is older than its answer. */
  set(state: KeyState, peer: Peer): Failure | undefined {
    const limit = this.parts.config.limits.interest
    if (state.interest?.has(peer) === true) {
      this.parts.outbox.cancel(peer, state.key)
    } else if (this.bits.reaches(limit, peer)) {
      this.parts.counters.refused++
      return { fault: 'limit', detail: `interest is limited to ${shareOf(limit)} keys a peer and ${limit} in all` }
    } else {
      state.interest = (state.interest ?? new Set<Peer>()).add(peer)
      this.bits.add(peer, 1)
    }
    return undefined
  }

  /** Tells whether the bit was set. */
  clear(state: KeyState, peer: Peer): boolean {
    if (state.interest?.delete(peer) !== true) return false
    if (state.interest.size === 0) state.interest = undefined
    this.bits.add(peer, -1)
    this.parts.outbox.cancel(peer, state.key)
    return true
  }

  /** Clears some neighbours' bits, or all, and sends each a refusal. */
  revoke(state: KeyState, failure: Failure, peers: Iterable<Peer> = state.interest ?? []): void {
    for (const peer of [...peers]) {
      this.clear(state, peer)
      this.parts.sender.update(peer, { type: 'refusal', key: state.key, failure })
    }
  }

  /** Why the neighbour can't be told of the key, if it would leave some of its entries out. */
  objection(state: KeyState, peer: Peer): Failure | undefined {
    const { routing, cache, clock } = this.parts
    if (cache.records(state) <= OLDER_MAX_ENTRIES || routing.supports(peer, 'instances')) return undefined
    return cache.fresh(state, clock.now()).length > OLDER_MAX_ENTRIES ? tooManyFor(peer) : undefined
  }

  /** Pushes changes to the neighbours whose bits are set. */
  push(state: KeyState, changes: readonly Change[]): void {
    const { outbox, config, counters } = this.parts
    if (changes.length === 0) return
    for (const peer of state.interest ?? []) {
      const failure = this.objection(state, peer)
      if (failure !== undefined) this.revoke(state, failure, [peer])
    }
    if (state.interest === undefined) return
    // To lose an update in silence would leave the neighbour with a wrong cache. It must ask again instead.
    for (const peer of outbox.push(state, state.interest, changes)) {
      const detail = `queues are limited to ${shareOf(config.limits.queuedUpdates)} updates a peer`
      counters.dropped.overflow++
      this.revoke(state, { fault: 'busy', detail }, [peer])
    }
  }
}
