import { type Backlog, type Broadcast, NOTICE_MEMORY } from '../core/notice.ts'
import type { Point, Zone } from '../core/zone.ts'
import type { Completeness } from '../directory/completeness.ts'
import { DirectoryPart } from '../directory/config.ts'
import { HOLD } from '../directory/recovery.ts'
import type { Republishing } from '../provider/republishing.ts'
import type { Errand, Multicasts } from './multicasts.ts'

/** A provider that has not finished by then reports a backlog. It is also the least pause between idle reports. */
const QUICK = HOLD / 4

type Parts = { overlay: Broadcast; completeness: Completeness; republishing: Republishing; multicasts: Multicasts }

/**
 * A provider's answer to a recall. One with much to send keeps reporting to the zones' owner, which so knows to wait for
 * it wherever it is linked. The owner's replies name the points that lookups wait for, and those are sent first.
 */
export class Backlogs extends DirectoryPart<Parts> {
  /** `answered` is called, perhaps more than once, when all is published or the owner knows that more is to come. */
  begin(id: number, zones: readonly Zone[], since: number, answered: () => void): void {
    const { overlay, republishing, multicasts, clock, config } = this.parts
    const backlog = (more: boolean, settled: readonly Point[]): Errand =>
      this.errand({ type: 'backlog', id, provider: overlay.self, more, settled })
    let [finished, reported] = [false, false]
    const report = (settled: readonly Point[]): void => {
      if (finished) return
      const sentAt = clock.now()
      reported = true
      multicasts.round(zones, backlog(true, settled), ({ missed = [], blocked, wanted = [] }) => {
        if (missed.length === 0) answered()
        if (wanted.length > 0) republishing.start(wanted, since, () => clock.after(0, () => report(wanted)), true)
        else
          clock.after(sentAt + (blocked ? HOLD : QUICK) - clock.now(), () => report(missed.length > 0 ? settled : []))
      })
    }
    const finish = (): void => {
      const deadline = clock.now() + NOTICE_MEMORY
      finished = true
      answered()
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
    if (!finished) clock.after(long ? 0 : QUICK, () => report([]))
  }

  errand(backlog: Backlog): Errand {
    return { notice: () => backlog, deliver: (_zones, done) => this.parts.completeness.onBacklog(backlog, done) }
  }
}
