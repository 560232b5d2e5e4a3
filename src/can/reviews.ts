import type { Clock, Timer } from '../core/clock.ts'

/** The node's one timer for its next review, set to the earliest time that any part has asked for. */
export class Reviews {
  started = false
  private readonly clock: Clock
  private readonly review: () => void
  private next: { at: number; timer: Timer } | undefined

  constructor(clock: Clock, review: () => void) {
    this.clock = clock
    this.review = review
  }

  start(): void {
    this.started = true
    this.soon()
  }

  /** Whether that time has come. If not, there will be a review when it does. */
  reached(time: number): boolean {
    if (this.clock.now() >= time) return true
    this.at(time)
    return false
  }

  soon(): void {
    this.at(this.clock.now())
  }

  at(at: number): void {
    if (!this.started || (this.next !== undefined && this.next.at <= at)) return
    this.clear()
    this.next = { at, timer: this.clock.after(Math.ceil(at - this.clock.now()), this.review) }
  }

  /** A review begins with this, since each part asks again for the times that it still waits for. */
  clear(): void {
    this.next?.timer.cancel()
    this.next = undefined
  }
}
