import { Agenda } from '../../core/agenda.ts'
import type { Clock, Timer } from '../../core/clock.ts'

const NO_TIMER: Timer = { cancel() {} }
/** Callbacks that are due together run together, and so share a batch on the wire, for up to this many ms. */
const SLICE = 20

/** Real time for one node. All its timers hang on one `setTimeout`, so `stop` leaves none behind. */
export class RealClock implements Clock {
  private readonly agenda = new Agenda()
  private readonly onError: (error: unknown) => void
  private timeout: ReturnType<typeof setTimeout> | undefined
  private wakeAt = Infinity
  private stopped = false

  constructor(onError: (error: unknown) => void) {
    this.onError = onError
  }

  now(): number {
    return performance.now()
  }

  random(): number {
    return Math.random()
  }

  after(delay: number, callback: () => void): Timer {
    if (this.stopped) return NO_TIMER
    const at = this.now() + delay
    if (at < this.wakeAt) this.sleepUntil(at)
    return this.agenda.add(at, callback)
  }

  stop(): void {
    this.stopped = true
    clearTimeout(this.timeout)
    this.agenda.clear()
  }

  private sleepUntil(at: number): void {
    clearTimeout(this.timeout)
    this.wakeAt = at
    if (at < Infinity) this.timeout = setTimeout(() => this.run(), Math.ceil(Math.max(at - this.now(), 0)))
  }

  private run(): void {
    const start = this.now()
    this.wakeAt = -Infinity
    while (this.agenda.next() <= start && this.now() - start < SLICE) {
      try {
        this.agenda.runNext()
      } catch (error) {
        this.onError(error)
      }
    }
    if (!this.stopped) this.sleepUntil(this.agenda.next())
  }
}
