import { type Entry, isFresh, isWithdrawal, sameContent } from '../core/entry.ts'
import type { MaintenanceKind } from './messages.ts'

/** What has happened to one provider's entry, on its way to the interested neighbours. */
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

/** The update that takes a cache from `previous` to `entry`, if it needs one. */
export function changeOf(previous: Entry | undefined, entry: Entry, now: number): Change | undefined {
  const before = previous === undefined || isWithdrawal(previous) ? undefined : previous
  if (isFresh(entry, now)) {
    const kind = before !== undefined && sameContent(before, entry) ? 'refresh' : 'append'
    return { kind, entry, lapsed: false, until: Math.max(entry.expires, before?.expires ?? 0) }
  }
  if (before === undefined) return undefined
  if (!isWithdrawal(entry)) return { ...lapseOf(before, now), entry }
  return { ...lapseOf(before, now), entry, lapsed: false }
}

/** The changes between two whole sets of a key's entries. */
export function difference(before: ReadonlyMap<string, Entry>, after: readonly Entry[], now: number): Change[] {
  const remaining = new Set(after.map(({ record }) => record.provider))
  const changes: Change[] = []
  for (const [provider, entry] of before) {
    if (!remaining.has(provider) && !isWithdrawal(entry)) changes.push(lapseOf(entry, now))
  }
  for (const entry of after) {
    const previous = before.get(entry.record.provider)
    const change = previous?.record.sequence === entry.record.sequence ? undefined : changeOf(previous, entry, now)
    if (change !== undefined) changes.push(change)
  }
  return changes
}
