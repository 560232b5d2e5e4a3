import type { Point, Zone } from './zone.ts'

/** A million items make about a thousand in each bucket. */
const DEPTH = 10

/** Finds the items in a zone without a look at all the others. */
export class PointIndex<Item extends { readonly point: Point }> {
  private readonly buckets = new Map<Zone, Set<Item>>()

  add(item: Item): void {
    const prefix = item.point.slice(0, DEPTH)
    this.buckets.set(prefix, (this.buckets.get(prefix) ?? new Set<Item>()).add(item))
  }

  delete(item: Item): void {
    const prefix = item.point.slice(0, DEPTH)
    const bucket = this.buckets.get(prefix)
    if (bucket?.delete(item) === true && bucket.size === 0) this.buckets.delete(prefix)
  }

  /** Items may come and go meanwhile. It gives each that is there throughout. */
  *within(zones: readonly Zone[]): Generator<Item, undefined> {
    for (const zone of zones) {
      for (const prefix of zone.length < DEPTH ? this.buckets.keys() : [zone.slice(0, DEPTH)]) {
        if (!prefix.startsWith(zone.slice(0, DEPTH))) continue
        for (const item of this.buckets.get(prefix) ?? []) if (item.point.startsWith(zone)) yield item
      }
    }
  }
}
