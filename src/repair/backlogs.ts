import type { Timer } from '../core/clock.ts'
import { MAX_LISTED } from '../core/limits.ts'
import type { Backlog, Broadcast } from '../core/notice.ts'
import type { Point, Zone } from '../core/zone.ts'
import type { Completeness } from '../directory/completeness.ts'
import { DirectoryPart } from '../directory/config.ts'
import { HOLD } from '../directory/recovery.ts'
import type { Republishing } from '../provider/republishing.ts'
import type { Errand, Multicasts } from './multicasts.ts'

/** A provider that has not finished by then reports a backlog. It is also the least pause between idle reports. */
const QUICK = HOLD / 4
/** The least pause before a report that has news. */
const BRISK = QUICK / 10
/** The longest pause, and the age from which a recall is probably over. */
const LATE = 5000

type Parts = { overlay: Broadcast; completeness: Completeness; republishing: Republishing; multicasts: Multicasts }

/**
 * A provider's answer to a recall. One with much to send keeps reporting to the zones' owner, which so knows to wait for
 * it wherever it is linked. The owner's replies name the points that lookups wait for, and those are sent first.
 */
export class Backlogs extends DirectoryPart<Parts> {
  /** `answered` is called when the owner knows that more is to come, and with `true` when all is published. */
  begin(id: number | undefined, zones: readonly Zone[], since: number, answered: (finished: boolean) => void): void {
    const { overlay, republishing, multicasts, clock, config } = this.parts
    if (id === undefined) return void republishing.start(zones, since, () => answered(true))
    const backlog = (more: boolean, settled: readonly Point[]): Errand =>
      this.errand({ type: 'backlog', id, provider: overlay.self, more, settled })
    let [finished, reported] = [false, false]
    /** The wanted points whose owner has yet to confirm that they are settled, and those for the next report. */
    const [hurried, settled] = [new Set<Point>(), new Set<Point>()]
    let next: { at: number; timer: Timer } | undefined
    let sentAt = -Infinity
    let unheeded = 0
    const reportBy = (at: number): void => {
      if (next !== undefined && next.at <= at) return
      next?.timer.cancel()
      next = { at, timer: clock.after(Math.max(0, at - clock.now()), report) }
    }
    const hurry = (point: Point): void => {
      const done = (): void => {
        settled.add(point)
        reportBy(sentAt + BRISK)
      }
      hurried.add(point)
      republishing.start([point], since, done, true)
    }
    // On a slow uplink a report is long on its way, so news of a wanted point doesn't wait for the one before.
    const report = (): void => {
      if (finished) return
      const [at, told] = [clock.now(), [...settled].slice(0, MAX_LISTED)]
      for (const point of told) settled.delete(point)
      next = undefined
      sentAt = at
      reported = true
      multicasts.round(zones, backlog(true, told), ({ missed = [], wanted = [] }) => {
        if (missed.length === 0) answered(false)
        for (const point of wanted) if (!hurried.has(point)) hurry(point)
        // An owner that has missed the report asks for them again.
        for (const point of told) hurried.delete(point)
        // An owner that waits for us holds its answer back. Where none does, we report ever more rarely.
        unheeded = wanted.length > 0 || clock.now() - at >= HOLD ? 0 : unheeded + 1
        if (sentAt === at) reportBy(at + Math.min(QUICK * 2 ** Math.max(unheeded - 1, 0), LATE))
      })
    }
    const finish = (): void => {
      const deadline = clock.now() + overlay.timing.failure
      finished = true
      answered(true)
      if (reported)
        multicasts.send(
          zones,
          backlog(false, []),
          () => clock.now() > deadline,
          () => {}
        )
    }
    // Whoever has turned handover off has chosen to let entries come back with their refreshes.
    const { long } = republishing.start(config.handover ? zones : [], since, finish)
    // A report opens a finished recovery again. One who hears of it late and has little to send need not do that.
    const late = clock.now() - since > LATE
    if (!finished) reportBy(clock.now() + (long ? 0 : late ? LATE : QUICK))
  }

  errand(backlog: Backlog): Errand {
    return { notice: () => backlog, deliver: (_zones, done) => this.parts.completeness.onBacklog(backlog, done) }
  }
}
