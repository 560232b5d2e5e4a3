import type { Failure } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import { Tally } from '../core/tally.ts'
import type { KeyState } from './cache.ts'
import { shareOf } from './config.ts'
import type { CupNode } from './node.ts'

/** Sets and clears the bits of the interest vectors. A bit lives no longer than the channel whose query set it. */
export class Interest {
  readonly bits = new Tally()
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
  }

  /** Sets the bit, or says which limit forbids that. */
  set(state: KeyState, peer: Peer): Failure | undefined {
    if (state.interest?.has(peer) === true) return undefined
    const limit = this.node.config.limits.interest
    if (this.bits.total >= limit || this.bits.of(peer) >= shareOf(limit)) {
      this.node.counters.refused++
      return { fault: 'limit', detail: `interest is limited to ${shareOf(limit)} keys a peer and ${limit} in all` }
    }
    state.interest ??= new Set()
    state.interest.add(peer)
    this.bits.add(peer, 1)
    return undefined
  }

  clear(state: KeyState, peer: Peer): void {
    if (state.interest?.delete(peer) !== true) return
    if (state.interest.size === 0) state.interest = undefined
    this.bits.add(peer, -1)
    this.node.outbox.cancel(peer, state.key)
  }

  /** Clears one neighbour's bit, or all, and tells each that its supply has stopped. */
  revoke(state: KeyState, failure: Failure, peers: Iterable<Peer> = state.interest ?? []): void {
    for (const peer of [...peers]) {
      this.clear(state, peer)
      this.node.sendUpdate(peer, { type: 'refusal', key: state.key, failure })
    }
  }
}
