import { type Entry, isFresh } from '../core/entry.ts'
import { type Row, rowOf } from '../core/slots.ts'

/** The live rows of a large key, as of one moment and of every change since. It spares each newcomer a count. */
export class Census {
  /** How many entries each row has: one, or in a catalog one for each provider. */
  readonly rows = new Map<Row, number>()
  /** From then on it may count entries that have expired. */
  exactUntil = Infinity
  private readonly at: number

  constructor(entries: Iterable<Entry>, now: number) {
    this.at = now
    for (const entry of entries) this.count(entry, 1)
  }

  count(entry: Entry | undefined, by: number): void {
    if (entry === undefined || !isFresh(entry, this.at)) return
    const row = rowOf(entry.record)
    const count = (this.rows.get(row) ?? 0) + by
    if (count === 0) this.rows.delete(row)
    else this.rows.set(row, count)
    this.exactUntil = Math.min(this.exactUntil, entry.expires)
  }
}
