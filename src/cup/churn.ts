import type { Timer } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import type { Tally } from '../core/tally.ts'
import type { ClearBits } from './clear-bits.ts'
import type { LifeCycle } from './life-cycle.ts'
import type { Interest } from './push/interest.ts'
import type { Cache } from './state/cache.ts'
import { CupPart, TIMING } from './terms/config.ts'

type Parts = { cache: Cache; interest: Interest; keys: LifeCycle; clearBits: ClearBits; owed: Tally }

/**
 * Node arrivals and departures (section 2.9 of the paper). Interest vectors are patched from below: a node whose
 * route has changed keeps its own bits, moves its one subscription, and pushes down whatever the new answer changes.
 */
export class Churn extends CupPart<Parts> {
  private timer: Timer | undefined

  /** With `onlyPending`, nothing has changed for the keys that have their answers. */
  onRoutesChanged(onlyPending = false): void {
    const { keys, cache, clock } = this.parts
    for (const state of [...keys.pending]) keys.onRouteChange(state)
    if (onlyPending || cache.states.size === 0) return
    this.timer ??= clock.after(TIMING.reroute, () => {
      this.timer = undefined
      for (const state of [...cache.states.values()]) keys.onRouteChange(state)
    })
  }

  /** Our query channel to the peer has ended. */
  onUpstreamLost(peer: Peer): void {
    const { cache, keys } = this.parts
    const affected = [...cache.states.values()].filter(({ phase }) => phase.upstream?.peer === peer)
    for (const state of affected) keys.onUpstreamLost(state)
  }

  /** The peer's query channel to us has ended, which clears all its bits. */
  onDownstreamLost(peer: Peer): void {
    if (!this.isBelow(peer)) return
    for (const state of [...this.parts.cache.states.values()]) this.parts.clearBits.onClearBit(state, peer)
  }

  /** The peers that a subscription runs to or from, or a query to. */
  peers(): Peer[] {
    const { keys, interest } = this.parts
    return [...keys.upstreams.peers(), ...interest.bits.peers()]
  }

  private isBelow(peer: Peer): boolean {
    return this.parts.interest.bits.of(peer) > 0 || this.parts.owed.of(peer) > 0
  }
}
