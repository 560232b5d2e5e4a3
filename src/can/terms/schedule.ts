import { type Clock, type Pace, retryDelay, type Timer } from '../../core/clock.ts'

/** The node's one timer for when it next reconciles, set to the earliest time that any part has asked for. */
export class Schedule {
  started = false
  readonly clock: Clock
  private readonly reconcile: () => void
  private next: { at: number; timer: Timer } | undefined

  constructor(clock: Clock, reconcile: () => void) {
    this.clock = clock
    this.reconcile = reconcile
  }

  start(): void {
    this.started = true
    this.soon()
  }

  /** Whether that time has come. If not, the node will reconcile when it does. */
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
    this.next = { at, timer: this.clock.after(Math.ceil(at - this.clock.now()), this.reconcile) }
  }

  /** Reconciling begins with this, since each part asks again for the times that it still waits for. */
  clear(): void {
    this.next?.timer.cancel()
    this.next = undefined
  }
}

/** When something that keeps failing is next due. */
export class Retry {
  attempts = 0
  dueAt = 0
  private readonly schedule: Schedule
  private readonly pace: Pace

  constructor(schedule: Schedule, pace: Pace) {
    this.schedule = schedule
    this.pace = pace
  }

  isDue(): boolean {
    return this.schedule.reached(this.dueAt)
  }

  /** Puts it off, for longer each time. */
  postpone(most?: number): this {
    return this.wait(retryDelay(this.schedule.clock, this.pace, this.attempts++, most))
  }

  /** Puts it off by up to a quarter less than `most`, so that peers spread out. */
  rest(most: number): this {
    return this.wait(retryDelay(this.schedule.clock, this.pace, Infinity, most))
  }

  wait(delay: number): this {
    this.dueAt = this.schedule.clock.now() + delay
    this.schedule.at(this.dueAt)
    return this
  }
}
