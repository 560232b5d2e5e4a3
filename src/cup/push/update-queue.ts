import TinyQueue from 'tinyqueue'
import type { Key } from '../../core/key.ts'
import { type Row, rowOf } from '../../core/slots.ts'
import { type Change, expiryOf } from '../terms/changes.ts'

export interface Waiting {
  readonly change: Change
  readonly rank: number
}

const byRank = (a: Waiting, b: Waiting): number => a.rank - b.rank || expiryOf(a.change) - expiryOf(b.change)

/** One neighbour's waiting updates: at most one for each key and row, since a newer one outdates the older. */
export class UpdateQueue {
  size = 0
  /** The channel's claim on the next turn. */
  credit = 0
  private readonly byKey = new Map<Key, Map<Row, Waiting>>()
  /** Also holds what has been replaced or removed, until that outnumbers the rest. */
  private heap = new TinyQueue<Waiting>([], byRank)

  get(key: Key, row: Row): Change | undefined {
    return this.byKey.get(key)?.get(row)?.change
  }

  add(waiting: Waiting): void {
    const { key } = waiting.change.entry.record
    const row = rowOf(waiting.change.entry.record)
    const rows = this.byKey.get(key) ?? new Map<Row, Waiting>()
    this.byKey.set(key, rows)
    if (!rows.has(row)) this.size++
    rows.set(row, waiting)
    this.heap.push(waiting)
    if (this.heap.length > 2 * this.size + 16) this.rebuild()
  }

  /** The first update that has not expired; with `gather`, also the others of its key and kind. */
  take(now: number, gather: boolean): Change[] {
    for (let first = this.heap.pop(); first !== undefined; first = this.heap.pop()) {
      const { change } = first
      if (!this.remove(first) || change.until <= now) continue
      const others = gather ? [...(this.byKey.get(change.entry.record.key)?.values() ?? [])] : []
      const alike = others.filter((other) => other.change.kind === change.kind && other.change.until > now)
      for (const other of alike) this.remove(other)
      return [change, ...alike.map((other) => other.change)]
    }
    return []
  }

  removeKey(key: Key): void {
    this.size -= this.byKey.get(key)?.size ?? 0
    this.byKey.delete(key)
  }

  /** Returns how many had expired. */
  removeExpired(now: number): number {
    const expired = this.heap.data.filter((waiting) => waiting.change.until <= now && this.remove(waiting))
    this.rebuild()
    return expired.length
  }

  private holds(waiting: Waiting): boolean {
    const { key } = waiting.change.entry.record
    const row = rowOf(waiting.change.entry.record)
    return this.byKey.get(key)?.get(row) === waiting
  }

  private remove(waiting: Waiting): boolean {
    if (!this.holds(waiting)) return false
    const { key } = waiting.change.entry.record
    const row = rowOf(waiting.change.entry.record)
    const rows = this.byKey.get(key)
    rows?.delete(row)
    if (rows?.size === 0) this.byKey.delete(key)
    this.size--
    return true
  }

  private rebuild(): void {
    this.heap = new TinyQueue(
      this.heap.data.filter((waiting) => this.holds(waiting)),
      byRank
    )
  }
}
