import { seededRandom } from './virtual-clock.ts'

const PURPOSES = [
  'identities',
  'layout',
  'keys',
  'replicas',
  'lookups',
  'bursts',
  'churn',
  'slowdown',
  'paths'
] as const

/**
 * Seeded draws. Each purpose has a stream of its own, so that runs with one seed and different policies see the same
 * overlay and the same lookups.
 */
export class Chance {
  /** From 0 up to 1. */
  readonly next: () => number

  constructor(seed: number, purpose: (typeof PURPOSES)[number]) {
    this.next = seededRandom(seed * 16 + PURPOSES.indexOf(purpose))
  }

  below(limit: number): number {
    return Math.floor(this.next() * limit)
  }

  bytes(length: number): Uint8Array {
    return Uint8Array.from({ length }, () => this.below(256))
  }

  /** The list must not be empty. */
  pick<T>(list: readonly T[]): T {
    return list[this.below(list.length)] as T
  }

  /** So many different items, or all if the list has fewer. */
  sample<T>(list: readonly T[], count: number): T[] {
    const chosen = new Set<T>()
    while (chosen.size < Math.min(count, list.length)) chosen.add(this.pick(list))
    return [...chosen]
  }

  /** The ms until the next event of a Poisson process with so many a second. */
  gap(rate: number): number {
    return rate === 0 ? Infinity : (-1000 * Math.log(1 - this.next())) / rate
  }
}
