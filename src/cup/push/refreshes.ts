import type { Key } from '../../core/key.ts'
import { isCatalog, type Slot, slotOf } from '../../core/slots.ts'
import type { Directory } from '../../directory/directory.ts'
import { refreshMargin } from '../../directory/refresh-times.ts'
import type { Cache } from '../state/cache.ts'
import type { KeyState } from '../state/key-state.ts'
import type { Change } from '../terms/changes.ts'
import { CupPart } from '../terms/config.ts'
import type { Interest } from './interest.ts'

const MAX_GATHERING = 5000

/** What an authority does about keys with many replicas (section 3.6 of the paper). */
export class RefreshPushes extends CupPart<{ directory: Directory; cache: Cache; interest: Interest }> {
  private readonly gathered = new Map<Key, Map<Slot, Change>>()

  /** Whether only some of the key's refreshes are pushed. */
  isPartial(key: Key, now: number): boolean {
    const { config, directory } = this.parts
    const { refreshes } = config
    return typeof refreshes === 'object' && !isCatalog(key) && directory.fresh(key, now).length > refreshes.subset
  }

  /** Pushes a refresh now, later with the key's others, or not at all. */
  push(state: KeyState, change: Change): void {
    const { config, directory, interest, clock } = this.parts
    const { refreshes } = config
    const { key, ttl } = change.entry.record
    if (typeof refreshes === 'object' && !isCatalog(key)) {
      const chosen = directory.fresh(key, clock.now()).slice(0, refreshes.subset)
      if (chosen.includes(change.entry)) interest.push(state, [change])
    } else if (refreshes === 'each' || !directory.hasSeveral(key)) {
      interest.push(state, [change])
    } else {
      const changes = this.gathered.get(key) ?? new Map<Slot, Change>()
      if (changes.size === 0)
        clock.after(Math.min(refreshMargin(ttl, config) / 8, MAX_GATHERING), () => this.flush(key))
      this.gathered.set(key, changes.set(slotOf(change.entry.record), change))
    }
  }

  private flush(key: Key): void {
    const { cache, directory, interest } = this.parts
    const changes = [...(this.gathered.get(key)?.values() ?? [])]
    this.gathered.delete(key)
    const state = cache.states.get(key)
    const current = changes.filter(({ entry }) => directory.get(key, slotOf(entry.record)) === entry)
    if (state !== undefined) interest.push(state, current)
  }
}
