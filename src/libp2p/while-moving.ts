import type { Clock } from '../core/clock.ts'
import { onAbort } from './shims/abort.ts'

/** How long a step of a stop may take in all, and while nothing moves. */
const TIMEOUT = 30_000
const STALL = 2000
const POLL = 100

/**
 * Waits for a step of a stop, which must end although peers fail: until `done`, until `progress` stands still, or until
 * the clock is `stopped`.
 */
export function whileMoving(
  { clock, stopped }: { clock: Clock; stopped: AbortSignal },
  progress: () => unknown,
  begin: (done: () => void) => void
): Promise<void> {
  if (stopped.aborted) return Promise.resolve()
  const deadline = clock.now() + TIMEOUT
  return new Promise((resolve) => {
    let finished = false
    const finish = (): void => {
      finished = true
      callOff()
      resolve()
    }
    const callOff = onAbort(stopped, finish)
    // Polls are counted and not timed, so that a busy event loop isn't taken for a silent peer.
    const poll = (before: unknown, still: number): void => {
      if (finished || still * POLL >= STALL || clock.now() > deadline) finish()
      else clock.after(POLL, () => poll(progress(), progress() === before ? still + 1 : 0))
    }
    poll(progress(), 0)
    begin(finish)
  })
}
