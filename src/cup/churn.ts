import type { Timer } from '../core/clock.ts'
import { unavailable } from '../core/failure.ts'
import type { OverlayHooks, Peer } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import type { KeyState } from './cache.ts'
import { TIMING } from './config.ts'
import type { CupNode } from './node.ts'

/**
 * Node arrivals and departures (section 2.9 of the paper). Interest vectors are patched from below: a node whose
 * route has changed keeps its own bits, moves its one subscription, and pushes down whatever the new answer changes.
 */
export class Churn implements OverlayHooks {
  private readonly node: CupNode
  private timer: Timer | undefined

  constructor(node: CupNode) {
    this.node = node
  }

  changed(): void {
    const { copies, pending, cache, clock } = this.node
    copies.review()
    for (const state of [...pending.states]) this.reroute(state)
    if (cache.states.size === 0) return
    this.timer ??= clock.after(TIMING.reroute, () => {
      this.timer = undefined
      for (const state of [...cache.states.values()]) this.reroute(state)
    })
  }

  linkLost(peer: Peer): void {
    this.node.updates.discardPages(peer)
    this.downstreamLost(peer)
    this.upstreamLost(peer)
  }

  uses(peer: Peer): boolean {
    const { interest, pending, cache } = this.node
    if (interest.bits.of(peer) > 0 || pending.owed.of(peer) > 0) return true
    for (const state of cache.states.values()) {
      if (state.upstream === peer && (state.supplied || state.pending !== undefined)) return true
    }
    return false
  }

  fetch(zone: Zone, from: Peer, done: (complete: boolean) => void): void {
    this.node.handovers.fetch(zone, from, done)
  }

  copied(zone: Zone, heir: Peer): boolean {
    return this.node.copies.isWhole(zone, heir)
  }

  yielded(zones: readonly Zone[]): void {
    this.node.handovers.onYielded(zones)
  }

  /** Our query channel to the peer has ended, and with it all our interest there. */
  upstreamLost(peer: Peer): void {
    const { cache, clearBits, copies, requests } = this.node
    clearBits.discard(peer)
    copies.startOver(peer)
    const affected: KeyState[] = []
    for (const state of cache.states.values()) if (state.upstream === peer) affected.push(state)
    for (const state of affected) {
      const dependent = state.supplied || state.pending !== undefined || state.watch !== undefined
      this.node.upstream.forget(state)
      if (dependent) this.node.upstream.resupply(state, unavailable('a link was lost'))
    }
    requests.onChannelLost(peer)
  }

  /** The peer's query channel to us has ended. */
  downstreamLost(peer: Peer): void {
    const { cache, clearBits, interest, pending } = this.node
    this.node.endReplies(peer)
    if (interest.bits.of(peer) === 0 && pending.owed.of(peer) === 0) return
    for (const state of [...cache.states.values()]) {
      if (state.interest?.has(peer) === true || state.pending !== undefined) clearBits.clear(state, peer)
    }
  }

  private reroute(state: KeyState): void {
    const { overlay, cache } = this.node
    const { point, upstream } = state
    if (cache.states.get(state.key) !== state) return
    if (state.pending?.asked === false) {
      this.node.upstream.ask(state)
    } else if (state.authority) {
      if (!overlay.serves(point)) this.node.upstream.resupply(state)
    } else if (overlay.owns(point)) {
      this.node.upstream.resupply(state)
    } else if (upstream !== undefined && (state.supplied || state.pending) && !overlay.leadsTo(upstream, point)) {
      this.node.upstream.resupply(state)
    }
  }
}
