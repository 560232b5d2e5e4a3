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

/** How many items a long job takes before the node's other work has a turn. */
const SLICE = 1000

/** Visits the items a slice at a time, the first slice at once. */
export function inSlices<Item>(
  clock: Clock,
  items: Iterator<Item>,
  visit: (item: Item) => void,
  done?: () => void
): void {
  for (let left = SLICE; left > 0; left--) {
    const next = items.next()
    if (next.done === true) {
      done?.()
      return
    }
    visit(next.value)
  }
  clock.after(0, () => inSlices(clock, items, visit, done))
}

/** A wait that doubles with each attempt up to `most`, with its last quarter left to chance so that peers spread out. */
export function backoff(clock: Clock, first: number, attempt: number, most: number): number {
  return Math.min(first * 2 ** attempt, most) * (0.75 + clock.random() / 4)
}

/** The first and the longest wait, in ms, of each kind of retry in the core. */
export const PACES = {
  /** A request has met a passing fault. */
  request: { first: 25, most: 500 },
  /** A peer has not answered, or a long job has met a passing fault. */
  redial: { first: 200, most: 8000 },
  /** We look for something that is probably not there. */
  probe: { first: 2000, most: 30_000 }
} as const

export type Pace = keyof typeof PACES

export function retryDelay(clock: Clock, pace: Pace, attempt: number, most: number = PACES[pace].most): number {
  return backoff(clock, PACES[pace].first, attempt, most)
}
