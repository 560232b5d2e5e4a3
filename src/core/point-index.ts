import type { Point, Zone } from './zone.ts'

/** The first bits of a point, as a number. It takes no memory of its own, where a point is a long string. */
export type Spot = number

const SPOT_BITS = 24
/** A million items make about a thousand in each bucket. */
const BUCKET_BITS = 10
const BUCKET_SHIFT = SPOT_BITS - BUCKET_BITS

export function spotOf(place: Point | Zone): Spot {
  return Number.parseInt(place.slice(0, SPOT_BITS).padEnd(SPOT_BITS, '0'), 2) | 0
}

/** The small zone that holds every point with this spot. */
export function zoneAt(spot: Spot): Zone {
  return spot.toString(2).padStart(SPOT_BITS, '0')
}

/** Finds the items in a zone without a look at all the others. Items may come and go during a search. */
export class PointIndex<Item extends { readonly spot: Spot }> {
  private readonly buckets = new Map<number, Set<Item>>()

  add(item: Item): void {
    const index = item.spot >> BUCKET_SHIFT
    this.buckets.set(index, (this.buckets.get(index) ?? new Set<Item>()).add(item))
  }

  delete(item: Item): void {
    const index = item.spot >> BUCKET_SHIFT
    const bucket = this.buckets.get(index)
    if (bucket?.delete(item) === true && bucket.size === 0) this.buckets.delete(index)
  }

  /** For a zone that is smaller than a spot, it gives all the items of that spot. */
  *within(zones: readonly Zone[]): Generator<Item, undefined> {
    for (const zone of zones) {
      const first = spotOf(zone)
      const last = first + 2 ** Math.max(SPOT_BITS - zone.length, 0) - 1
      for (const index of zone.length < BUCKET_BITS ? this.buckets.keys() : [first >> BUCKET_SHIFT]) {
        if (index < first >> BUCKET_SHIFT || index > last >> BUCKET_SHIFT) continue
        for (const item of this.buckets.get(index) ?? []) if (item.spot >= first && item.spot <= last) yield item
      }
    }
  }

  /** All items, but for those of the buckets whose whole zone passes the test. */
  *outside(skips: (zone: Zone) => boolean): Generator<Item, undefined> {
    for (const [index, bucket] of this.buckets) {
      if (!skips(zoneAt(index << BUCKET_SHIFT).slice(0, BUCKET_BITS))) yield* bucket
    }
  }
}
