import type { Timer } from '../core/clock.ts'
import { isWithdrawal } from '../core/entry.ts'
import type { Directory } from '../directory/directory.ts'
import type { Handovers } from '../directory/handover.ts'
import type { ClearBits } from './clear-bits.ts'
import type { LifeCycle } from './life-cycle.ts'
import type { Outbox } from './push/outbox.ts'
import type { Cache } from './state/cache.ts'
import { CupPart, TIMING } from './terms/config.ts'

/** Clears away what no message would. It runs only while we hold something. */
export class Sweeper extends CupPart<{
  directory: Directory
  handovers: Handovers
  cache: Cache
  outbox: Outbox
  keys: LifeCycle
  clearBits: ClearBits
}> {
  private timer: Timer | undefined

  arm(): void {
    this.timer ??= this.parts.clock.after(TIMING.sweep, () => this.sweep())
  }

  private sweep(): void {
    const { cache, directory, handovers, outbox, keys, clearBits, clock } = this.parts
    const now = clock.now()
    this.timer = undefined
    outbox.removeExpired(now)
    directory.forgetOld(now)
    handovers.sweepStrays()
    for (const state of cache.states.values()) {
      if (clearBits.isIdle(state, now)) keys.drop(state)
      const { answer } = state.phase
      if (answer !== undefined) cache.prune(answer, (entry) => isWithdrawal(entry) && entry.forgotten <= now)
    }
    if (cache.states.size > 0 || directory.listings.size > 0) this.arm()
  }
}
