import { type Entry, isFresh } from '../../core/entry.ts'
import type { Peer } from '../../core/overlay.ts'
import { type Row, rowOf } from '../../core/slots.ts'
import { type Change, changeOf, lapseOf } from '../terms/changes.ts'

/**
 * A catalog at its authority. Of each name's entries only the oldest, its witness, is answered and pushed, so the
 * name's other providers cost the tree nothing.
 */
export class Catalog {
  private readonly names = new Map<Row, Map<Peer, Entry>>()

  constructor(entries: readonly Entry[], now: number) {
    for (const entry of entries) this.put(entry, now)
  }

  witness(name: Row, now: number): Entry | undefined {
    for (const entry of this.names.get(name)?.values() ?? []) if (isFresh(entry, now)) return entry
    return undefined
  }

  witnesses(now: number): Entry[] {
    return [...this.names.keys()].flatMap((name) => this.witness(name, now) ?? [])
  }

  /** Returns what the entry changes for those who know the witnesses. */
  put(entry: Entry, now: number): Change | undefined {
    const name = rowOf(entry.record)
    const providers = this.names.get(name) ?? new Map<Peer, Entry>()
    const [before] = providers.values()
    this.names.set(name, providers)
    if (isFresh(entry, now)) providers.set(entry.record.provider, entry)
    else providers.delete(entry.record.provider)
    for (const [provider, first] of providers) {
      if (isFresh(first, now)) return first === before ? undefined : changeOf(before, first, now)
      providers.delete(provider)
    }
    this.names.delete(name)
    return before && lapseOf(before, now)
  }

  /** Lets go of the entries that have expired, and returns the changes. */
  expire(now: number): Change[] {
    const entries = [...this.names.values()].flatMap((providers) => [...providers.values()])
    return entries.flatMap((entry) => (isFresh(entry, now) ? [] : (this.put(entry, now) ?? [])))
  }
}
