import { type Entry, isFresh } from '../core/entry.ts'
import type { Key } from '../core/key.ts'
import { isCatalog, type Place, type Row, rowOf, withInstance } from '../core/slots.ts'
import type { Provider } from '../provider/provider.ts'
import { CupPart } from './terms/config.ts'

/** Our own callers see our acknowledged changes at once, whatever the caches say. */
export class OwnEntries extends CupPart<{ provider: Provider }> {
  /** The entries with our own brought up to date. */
  addTo(key: Key, entries: Entry[], now: number): Entry[] {
    const own = this.parts.provider.acknowledgedUnder(key)
    if (own.length === 0) return entries
    const rows = new Map<Row, Entry | undefined>(entries.map((entry) => [rowOf(entry.record), entry]))
    for (const { record } of own) rows.set(rowOf(record), this.orOurs(record, rows.get(rowOf(record)), now))
    return [...rows.values()].filter((entry) => entry !== undefined)
  }

  /** What stands in the place's row, given the cache's entry there. */
  orOurs(place: Place, cached: Entry | undefined, now: number): Entry | undefined {
    const own = this.parts.provider.acknowledged(withInstance(place.key, place.instance))
    if (own === undefined || rowOf(own.record) !== rowOf(place)) return cached
    // Our withdrawal from a catalog doesn't tell whether the name has other providers.
    if (cached !== undefined && (isCatalog(place.key) || cached.record.sequence >= own.record.sequence)) return cached
    return isFresh(own, now) ? own : undefined
  }
}
