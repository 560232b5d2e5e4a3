import type { Timer } from '../core/clock.ts'
import type { Key } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import type { KeyState } from './cache.ts'
import { TIMING } from './config.ts'
import type { CupNode } from './node.ts'

/** With so many waiting for one neighbour, they are a batch of their own. */
const MAX_WAITING = 256

/** Handling clear-bit messages (section 2.7 of the paper). */
export class ClearBits {
  private readonly node: CupNode
  private readonly waiting = new Map<Peer, { keys: Set<Key>; timer: Timer }>()

  constructor(node: CupNode) {
    this.node = node
  }

  /** Clears the neighbour's bit. If that was the last and the key is not popular here, the clear-bit travels on. */
  onClearBit(from: Peer, key: Key): void {
    const state = this.node.cache.states.get(key)
    if (state !== undefined) this.clear(state, from)
  }

  clear(state: KeyState, peer: Peer): void {
    const { interest, pending, cache, sweeper } = this.node
    const wasSet = state.interest?.has(peer) === true
    interest.clear(state, peer)
    if (state.pending !== undefined) pending.withdraw(state, peer)
    else if (wasSet && state.supplied && (sweeper.isIdle(state) || this.unwanted(state, state.queries)))
      cache.drop(state)
  }

  /** The cut-off decision. */
  unwanted(state: KeyState, queries: number): boolean {
    if (state.interest !== undefined || state.watch !== undefined || state.pending !== undefined) return false
    const idleUpdates = queries > 0 ? 0 : state.idleUpdates
    return !this.node.policy.keep({ queries, idleUpdates, distance: state.distance })
  }

  /** Ends our interest at the upstream neighbour, and any query that it owes us. */
  release(state: KeyState): void {
    if (state.upstream !== undefined && (state.supplied || state.pending?.asked === true)) {
      this.queue(state.upstream, state.key)
    }
    this.node.upstream.forget(state)
  }

  /** A clear-bit waits a moment for another message to the same neighbour, and rides along with it. */
  queue(peer: Peer, key: Key): void {
    let waiting = this.waiting.get(peer)
    if (waiting === undefined) {
      waiting = { keys: new Set(), timer: this.node.clock.after(TIMING.clearBit, () => this.flush(peer)) }
      this.waiting.set(peer, waiting)
    }
    waiting.keys.add(key)
    if (waiting.keys.size >= MAX_WAITING) this.flush(peer)
  }

  flush(peer: Peer): void {
    const keys = this.waiting.get(peer)?.keys
    if (keys === undefined) return
    this.discard(peer)
    this.node.counters.clearBitsSent += keys.size
    for (const key of keys) this.node.transport.query(peer, { type: 'clear-bit', key })
  }

  discard(peer: Peer): void {
    this.waiting.get(peer)?.timer.cancel()
    this.waiting.delete(peer)
  }
}
