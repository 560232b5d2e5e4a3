/** A scheduled callback. */
export interface Timer {
  cancel(): void
}

/** Time and chance, as the state machines are handed them: real under libp2p, virtual in the simulator. */
export interface Clock {
  /** Monotonic milliseconds from any origin. */
  now(): number
  /** Runs `callback` after `delay` ms, and never before this call returns. */
  after(delay: number, callback: () => void): Timer
  /** A number in [0, 1). */
  random(): number
}

/** A wait that doubles with each attempt up to `most`, with its last quarter left to chance so that peers spread out. */
export function backoff(clock: Clock, first: number, attempt: number, most: number): number {
  return Math.min(first * 2 ** attempt, most) * (0.75 + clock.random() / 4)
}

/** The longest wait before a failed request is tried again. */
export const LONGEST_RETRY = 500

export function retryDelay(clock: Clock, attempt: number): number {
  return backoff(clock, 25, attempt, LONGEST_RETRY)
}
