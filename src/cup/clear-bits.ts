import type { Peer } from '../core/overlay.ts'
import type { LifeCycle } from './life-cycle.ts'
import type { Interest } from './push/interest.ts'
import type { Cache } from './state/cache.ts'
import { type KeyState, originOf } from './state/key-state.ts'
import { CupPart } from './terms/config.ts'
import type { Policy } from './terms/cut-off.ts'

/** Handling clear-bit messages (section 2.7 of the paper), and the decision to send one. */
export class ClearBits extends CupPart<{ policy: Policy; cache: Cache; interest: Interest; keys: LifeCycle }> {
  /** Clears the neighbour's bit. If that was the last and the key is not popular here, the clear-bit travels on. */
  onClearBit(state: KeyState, peer: Peer): void {
    const { interest, keys, clock } = this.parts
    const { phase, demand } = state
    const wasSet = interest.clear(state, peer)
    if (phase.pending !== undefined) keys.onWaiterGone(state, phase.pending, peer)
    else if (!wasSet || phase.is !== 'subscribed') return
    else if (this.isIdle(state, clock.now()) || this.isUnpopular(state, demand.queries)) keys.drop(state)
  }

  /** The cut-off decision. */
  isUnpopular(state: KeyState, queries: number): boolean {
    const idleUpdates = queries > 0 ? 0 : state.demand.idleUpdates
    return !this.isHeld(state) && !this.parts.policy.keep({ queries, idleUpdates, distance: originOf(state).distance })
  }

  /** A key without updates never comes to the cut-off decision, so one that is of no use is dropped without it. */
  isIdle(state: KeyState, now: number): boolean {
    const { cache, config } = this.parts
    if (this.isHeld(state)) return false
    if (state.phase.is === 'authority' || now - state.activeAt >= config.idleTimeout) return true
    return state.phase.is !== 'subscribed' && cache.read(state, now) === undefined
  }

  private isHeld(state: KeyState): boolean {
    return state.interest !== undefined || this.parts.keys.isPinned(state)
  }
}
