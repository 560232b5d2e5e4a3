import { LRUCache } from 'lru-cache'
import type { Clock } from '../core/clock.ts'

export interface Memory {
  /** How many results are kept at most. */
  readonly max: number
  /** After how many ms without use a result is forgotten. */
  readonly idle: number
  readonly clock: Pick<Clock, 'now'>
}

/**
 * Keeps what `make` gives for the inputs in use. Idle results are dropped as new inputs come, which needs no timer, so
 * what is held follows the peers that we deal with now and not all that we have ever met.
 */
export function remembering<T extends object | string>(
  { max, idle, clock }: Memory,
  make: (input: string) => T
): (input: string) => T {
  const results = new LRUCache<string, T>({
    // With `max`, all the places would be allocated at once.
    maxSize: max,
    sizeCalculation: () => 1,
    ttl: idle,
    updateAgeOnGet: true,
    // Any other resolution sets a timer.
    ttlResolution: 0,
    perf: clock
  })
  let purgedAt = clock.now()
  return (input) => {
    let result = results.get(input)
    if (result !== undefined) return result
    result = make(input)
    if (clock.now() - purgedAt > idle) {
      results.purgeStale()
      purgedAt = clock.now()
    }
    results.set(input, result)
    return result
  }
}
