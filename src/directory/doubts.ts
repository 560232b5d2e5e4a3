import type { Entry } from '../core/entry.ts'
import type { Key } from '../core/key.ts'
import { MAX_ZONES, OLDER_MAX_ENTRIES } from '../core/limits.ts'
import type { Peer, Placement, Routing } from '../core/overlay.ts'
import { coarsen, type Point, type Zone } from '../core/zone.ts'
import { DirectoryPart } from './config.ts'
import type { Directory } from './directory.ts'

/**
 * The keys that have come to us from a holder without the feature `instances`. It has kept one entry for a provider and
 * 1,000 for a key, and takes that for the whole, so such a key is recalled before we answer for it.
 */
export class Doubts extends DirectoryPart<{
  overlay: Routing & Placement
  directory: Directory
  recall(zones: readonly Zone[]): void
}> {
  readonly points = new Map<Point, Key>()

  /** The entries of a copy or a handover have been stored. */
  note(from: Peer, entries: readonly Entry[]): void {
    const { overlay, directory } = this.parts
    if (overlay.supports(from, 'instances')) return
    let ours = false
    for (const { record } of entries) {
      const listing = directory.listings.get(record.key)
      if (listing === undefined || (record.instance === undefined && listing.size < OLDER_MAX_ENTRIES)) continue
      const point = directory.locate(record.key)
      this.points.set(point, record.key)
      ours ||= overlay.serves(point)
    }
    if (ours) this.reconcile()
  }

  /** Recalls the keys that have become ours, and forgets those that we no longer hold. */
  reconcile(): void {
    const { overlay, directory, recall } = this.parts
    const own = [...this.points.keys()].filter((point) => overlay.serves(point))
    for (const [point, key] of this.points) if (!directory.listings.has(key)) this.points.delete(point)
    for (const point of own) this.points.delete(point)
    recall(coarsen(own, MAX_ZONES))
  }
}
