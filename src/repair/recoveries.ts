import { retryDelay } from '../core/clock.ts'
import { MAX_ZONES } from '../core/limits.ts'
import type { Recall } from '../core/notice.ts'
import { coarsen, type Zone } from '../core/zone.ts'
import type { Completeness } from '../directory/completeness.ts'
import { DirectoryPart } from '../directory/config.ts'
import { type Recovery, STALL } from '../directory/recovery.ts'
import type { Multicasts } from './multicasts.ts'
import { RETURN, type Recalls } from './recalls.ts'

/** The owner's side of a recall. No one knows who provided what was lost, so every provider must be asked. */
export class Recoveries extends DirectoryPart<{
  completeness: Completeness
  multicasts: Multicasts
  recalls: Recalls
}> {
  /** How many we have begun. */
  count = 0

  begin(zones: readonly Zone[]): void {
    const { completeness, multicasts, recalls, clock, config } = this.parts
    const recovery = completeness.open(zones)
    const since = clock.now()
    const errand = recalls.errand(this.recall(recovery, since))
    this.count++
    // Providers that have come back to us meanwhile are asked last.
    const finish = (): void =>
      errand.deliver(zones, ({ missed = [] }) => (missed.length > 0 ? wait(RETURN) : recovery.onAnswered()))
    const wait = (delay: number): void => void clock.after(delay, finish)
    const flood = (attempt: number): void => {
      if (recovery.zones.length === 0) return
      recalls.hear(this.recall(recovery, Math.max(since, clock.now() - STALL))(), undefined, (whole) => {
        if (whole) onAsked()
        else clock.after(retryDelay(clock, 'redial', attempt), () => flood(attempt + 1))
      })
    }
    // Whoever has turned handover off has chosen not to wait for entries.
    const onAsked = (): void => wait(config.handover ? since + RETURN - clock.now() : 0)
    // A flood gets round older members, and round a zone whose owner no one can reach.
    const over = (): boolean => recovery.zones.length === 0 || clock.now() - since > STALL
    multicasts.send([''], errand, over, (confirmed) => (confirmed ? onAsked() : flood(0)))
  }

  private recall({ zones, ids }: Recovery, since: number): () => Recall {
    const { clock } = this.parts
    const id = Math.floor(clock.random() * 2 ** 32)
    const named = coarsen(zones, MAX_ZONES)
    ids.add(id)
    return () => ({ type: 'recall', id, zones: named, age: clock.now() - since, awaited: true })
  }
}
