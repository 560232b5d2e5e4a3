import { NOTICE_MEMORY } from '../../core/notice.ts'
import type { PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Linked } from '../links/index.ts'

/**
 * Tells a new overlay from one that was founded again by members who remember nothing. An overlay is known by the time
 * of its founding, and every peer keeps the earliest that it has heard of. So a peer that returns from the overlay's
 * earlier life brings an earlier one, which shows that entries are missing.
 */
export class Epoch extends Part<Linked> {
  value: number | undefined
  /** Until then we are new to the overlay. Later, the providers that return have been away long enough to republish. */
  private newUntil: number | undefined

  reconcile(hooks: PlacementHooks): void {
    const { table, wallClock, clock } = this.parts
    if (table.zones.length > 0) this.newUntil ??= clock.now() + NOTICE_MEMORY
    if (table.zones[0] === '') this.value ??= Math.max(Math.floor(wallClock()), 1)
    for (const { state, claimed } of table.links.values()) {
      const epoch = state?.epoch
      const isNew = clock.now() < (this.newUntil ?? -Infinity)
      if (epoch === undefined || epoch >= (this.value ?? Infinity) || (claimed.length === 0 && !isNew)) continue
      if (isNew && this.value !== undefined) {
        this.newUntil = -Infinity
        hooks.entriesMissing(table.zones)
      }
      this.value = epoch
    }
  }
}
