import { retryDelay } from '../core/clock.ts'
import { MAX_ZONES } from '../core/limits.ts'
import { NOTICE_MEMORY, type Recall } from '../core/notice.ts'
import type { Placement } from '../core/overlay.ts'
import { coarsen, intersect, sameList, subtract, type Zone } from '../core/zone.ts'
import type { Completeness } from '../directory/completeness.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Recovery } from '../directory/recovery.ts'
import type { Multicasts } from './multicasts.ts'
import { RETURN, type Recalls } from './recalls.ts'

/** The owner's side of a recall. No one knows who provided what was lost, so every provider must be asked. */
export class Recoveries extends DirectoryPart<{
  overlay: Placement
  completeness: Completeness
  multicasts: Multicasts
  recalls: Recalls
}> {
  /** How many we have begun. */
  count = 0

  begin(zones: readonly Zone[]): void {
    const { overlay, completeness, multicasts, recalls, clock } = this.parts
    const [ours, others] = [intersect(zones, overlay.zones), subtract(zones, overlay.zones)]
    const since = clock.now()
    this.count++
    if (ours.length > 0) this.ask(completeness.open(ours), 0)
    if (others.length === 0 || since - recalls.unawaitedAt < 2 * RETURN) return
    // Their owners don't wait for this, so one member's recall does for all that would send it at about the same time.
    const recall = this.recall({ zones: others, ids: new Set(), since })
    const errand = recalls.errand(() => ({ ...recall(), awaited: false }))
    multicasts.send(
      [''],
      errand,
      () => clock.now() - since > NOTICE_MEMORY / 2,
      () => {}
    )
  }

  private ask(recovery: Recovery, attempt: number): void {
    const { overlay, multicasts, recalls, clock, config } = this.parts
    const errand = recalls.errand(this.recall(recovery))
    let askedAt = clock.now()
    let stuck = { missed: [''] as readonly Zone[], since: askedAt }
    const again = (): unknown =>
      clock.after(
        retryDelay(clock, 'redial', attempt),
        () => recovery.zones.length > 0 && this.ask(recovery, attempt + 1)
      )
    // Providers that were between members during the last round have time to come back, and our own are asked last.
    const finish = (): void =>
      errand.deliver(recovery.zones, ({ missed = [] }) => (missed.length > 0 ? again() : recovery.onAnswered()))
    // Whoever has turned handover off has chosen not to wait for entries.
    const onAsked = (): unknown => clock.after(config.handover ? askedAt + RETURN - clock.now() : 0, finish)
    // In a large overlay some member has always just died, so only a lack of progress is worth a flood.
    const over = (missed: readonly Zone[]): boolean => {
      askedAt = clock.now()
      if (!sameList(missed, stuck.missed)) stuck = { missed, since: askedAt }
      return recovery.zones.length === 0 || askedAt - stuck.since > overlay.timing.failure
    }
    multicasts.send([''], errand, over, (confirmed) => {
      if (confirmed) onAsked()
      // A flood gets round older members, and round a zone whose owner no one can reach.
      else if (recovery.zones.length > 0)
        recalls.hear(this.recall(recovery)(), undefined, (whole) => (whole ? onAsked() : again()))
    })
  }

  /** A recall that seemed old would not be passed on, so a late one asks for more than was lost. */
  private recall({ zones, ids, since }: Pick<Recovery, 'zones' | 'ids' | 'since'>): () => Recall {
    const { clock } = this.parts
    const id = Math.floor(clock.random() * 2 ** 32)
    const named = coarsen(zones, MAX_ZONES)
    const at = Math.max(since, clock.now() - NOTICE_MEMORY / 4)
    ids.add(id)
    return () => ({ type: 'recall', id, zones: named, age: clock.now() - at, awaited: true })
  }
}
