import type { Row } from '../../core/slots.ts'

const MAX_INTERVALS = 128

/** How much a key is asked for at this node, against how often it is updated. */
export class Demand {
  /** The paper's popularity measure: queries since the last update. */
  queries = 0
  /** Updates in a row with no query since the one before. */
  idleUpdates = 0
  /** The row whose updates time the cut-off decision, which makes it independent of their number. */
  private reference: Row | undefined
  /** The critical intervals of updates (section 3.1 of the paper): a query within one recovers that update's cost. */
  private intervals: Array<{ from: number; to: number }> | undefined

  /** Returns how many updates the query justifies. */
  onQuery(now: number): number {
    const { intervals } = this
    this.queries++
    if (intervals === undefined || intervals.every(({ from }) => from > now)) return 0
    const ahead = intervals.filter(({ from }) => from > now)
    this.intervals = ahead.length > 0 ? ahead : undefined
    return intervals.filter(({ from, to }) => from <= now && now < to).length
  }

  onAnswer(): void {
    this.queries = 0
    this.idleUpdates = 0
  }

  /** Whether an update for these rows is an occasion for the cut-off decision (section 3.6 of the paper). */
  isOccasion(rows: readonly Row[], isLive: (row: Row) => boolean): boolean {
    if (this.reference !== undefined && rows.includes(this.reference)) return true
    if (this.reference !== undefined && isLive(this.reference)) return false
    this.reference = rows[0]
    return true
  }

  /** Returns the queries since the last update. */
  onUpdate(): number {
    const { queries } = this
    this.idleUpdates = queries > 0 ? 0 : this.idleUpdates + 1
    this.queries = 0
    return queries
  }

  openInterval(from: number, to: number, now: number): void {
    this.intervals = (this.intervals ?? []).filter((interval) => interval.to > now).slice(1 - MAX_INTERVALS)
    this.intervals.push({ from, to })
  }
}
