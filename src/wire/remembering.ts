import type { Clock } from '../core/clock.ts'
import { Lru } from './lru.ts'

export interface Memory {
  /** How many results are kept at most. */
  readonly max: number
  /** For how many ms a result is kept without use, at least. */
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
  const results = new Lru<string, { result: T; used: boolean }>(max)
  let purgedAt = clock.now()
  return (input) => {
    const kept = results.get(input)
    if (kept !== undefined) {
      kept.used = true
      return kept.result
    }
    const result = make(input)
    if (clock.now() - purgedAt > idle) {
      for (const [other, each] of results.entries) {
        if (each.used) each.used = false
        else results.delete(other)
      }
      purgedAt = clock.now()
    }
    results.set(input, { result, used: true })
    return result
  }
}
