import { type Entry, isFresh, isWithdrawal, type SignedRecord, sameContent } from '../../core/entry.ts'
import { type Row, rowOf } from '../../core/slots.ts'
import type { MaintenanceKind } from './messages.ts'

/** What has happened to one row, on its way to the interested neighbours. */
export interface Change {
  readonly kind: MaintenanceKind
  /** The new entry or the withdrawal; for a lapse, the entry that ended. */
  readonly entry: Entry
  /** A delete that no provider signed. */
  readonly lapsed: boolean
  /** From then on a cache gains nothing by it: both this entry and the one that it replaces have expired. */
  readonly until: number
}

/** A lapse tells a cache that its expired entry needs no query. That is worth a short wait in a queue. */
const LAPSE_WORTH = 5000

/** When the entry that the change brings, or ends, expires. */
export function expiryOf({ kind, entry, until }: Change): number {
  return kind === 'delete' ? until : entry.expires
}

export function lapseOf(entry: Entry, now: number): Change {
  return { kind: 'delete', entry, lapsed: true, until: Math.max(entry.expires, now + LAPSE_WORTH) }
}

function isRefresh(before: Entry, after: Entry): boolean {
  const [a, b] = [before.record, after.record]
  return sameContent(before, after) && a.instances === b.instances && a.grant?.serial === b.grant?.serial
}

/**
 * By how much a record is later than what stands in its row. Another provider's, in a catalog, always replaces that. So
 * does another incarnation's, which may have lost its count.
 */
export function lead(record: Pick<SignedRecord, 'provider' | 'sequence' | 'incarnation'>, known?: Entry): number {
  if (known?.record.provider !== record.provider) return 1
  const { sequence, incarnation } = known.record
  return (record.incarnation ?? incarnation) === incarnation ? record.sequence - sequence : 1
}

/** The update that takes a cache from `previous` to `entry`, if it needs one. */
export function changeOf(previous: Entry | undefined, entry: Entry, now: number): Change | undefined {
  const before = previous === undefined || isWithdrawal(previous) ? undefined : previous
  if (isFresh(entry, now)) {
    const kind = before !== undefined && isRefresh(before, entry) ? 'refresh' : 'append'
    return { kind, entry, lapsed: false, until: Math.max(entry.expires, before?.expires ?? 0) }
  }
  if (before === undefined) return undefined
  if (!isWithdrawal(entry)) return { ...lapseOf(before, now), entry }
  return { ...lapseOf(before, now), entry, lapsed: false }
}

/** The changes between two whole sets of a key's entries. */
export function difference(before: ReadonlyMap<Row, Entry>, after: readonly Entry[], now: number): Change[] {
  const remaining = new Set(after.map(({ record }) => rowOf(record)))
  const changes: Change[] = []
  for (const [row, entry] of before) {
    if (!remaining.has(row) && !isWithdrawal(entry)) changes.push(lapseOf(entry, now))
  }
  for (const entry of after) {
    const previous = before.get(rowOf(entry.record))
    const change = lead(entry.record, previous) === 0 ? undefined : changeOf(previous, entry, now)
    if (change !== undefined) changes.push(change)
  }
  return changes
}
