import type { Timer } from '../core/clock.ts'
import { isWithdrawal } from '../core/entry.ts'
import type { KeyState } from './cache.ts'
import { TIMING } from './config.ts'
import type { CupNode } from './node.ts'

/** Clears away what no message would: a key without updates is never cut off. It runs only while we hold something. */
export class Sweeper {
  private readonly node: CupNode
  private timer: Timer | undefined

  constructor(node: CupNode) {
    this.node = node
  }

  arm(): void {
    this.timer ??= this.node.clock.after(TIMING.sweep, () => this.sweep())
  }

  private sweep(): void {
    const { cache, directory, handovers, outbox, clock } = this.node
    const now = clock.now()
    this.timer = undefined
    outbox.removeExpired(now)
    directory.forgetOld(now)
    handovers.sweepStrays()
    for (const state of cache.states.values()) {
      if (this.isIdle(state, now)) cache.drop(state)
      for (const [provider, entry] of state.entries ?? []) {
        if (isWithdrawal(entry) && entry.forgotten <= now) cache.delete(state, provider)
      }
    }
    if (cache.states.size > 0 || directory.listings.size > 0) this.arm()
  }

  isIdle(state: KeyState, now = this.node.clock.now()): boolean {
    if (state.watch !== undefined || state.interest !== undefined || state.pending !== undefined) return false
    if (state.authority || now - state.activeAt >= this.node.config.idleTimeout) return true
    return !state.supplied && this.node.cache.answer(state, now) === undefined
  }
}
