import { Chance } from '../chance.ts'
import type { Settings } from '../settings.ts'

/** A Poisson process of lookups. Times count from the start of the lookups. */
export interface Arrivals {
  /** When the next one is due; `Infinity` if none ever is. */
  at: number
  /** The rank of the key that it is for, from zero. Moves `at` on. */
  take(): number
  /** Draws the node at which it is made. */
  readonly chance: Chance
}

/** Draws ranks from 0 to `count - 1`, each in proportion to `(rank + 1) ** -exponent`. */
export function zipf(count: number, exponent: number, chance: Chance): () => number {
  if (count === 1) return () => 0
  let total = 0
  const upTo = Float64Array.from({ length: count }, (_, rank) => {
    total += (rank + 1) ** -exponent
    return total
  })
  return () => {
    const target = chance.next() * total
    let low = 0
    let high = count - 1
    while (low < high) {
      const middle = (low + high) >> 1
      if ((upTo[middle] as number) > target) high = middle
      else low = middle + 1
    }
    return low
  }
}

export function steadyArrivals({ seed, rate, keys, zipf: exponent }: Settings): Arrivals {
  const chance = new Chance(seed, 'lookups')
  const rank = zipf(keys, exponent, chance)
  return {
    chance,
    at: chance.gap(rate),
    take() {
      this.at += chance.gap(rate)
      return rank()
    }
  }
}

/** Each burst is for one key, drawn without regard to popularity: most often a cold key that turns hot. */
export function burstArrivals({ seed, keys, burst }: Settings): Arrivals {
  const chance = new Chance(seed, 'bursts')
  const { rate, length, every } = burst ?? { rate: 0, length: 1, every: 1 }
  // The process runs on a clock that stands still between bursts.
  let busy = chance.gap(rate)
  const time = (): number => (busy === Infinity ? busy : busy + (Math.floor(busy / length) + 1) * (every - length))
  let current = { burst: -1, rank: 0 }
  return {
    chance,
    at: time(),
    take() {
      const index = Math.floor(busy / length)
      if (index !== current.burst) current = { burst: index, rank: chance.below(keys) }
      busy += chance.gap(rate)
      this.at = time()
      return current.rank
    }
  }
}
