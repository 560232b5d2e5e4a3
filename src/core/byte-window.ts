import type { Clock } from './clock.ts'

/** So many bytes may be on their way without any sign of what the link can carry. */
const FLOOR = 16 * 1024
/** The window holds so many periods' worth of what has been answered, and so may grow as many times in a round trip. */
const GAIN = 4
/** The shortest period, in ms. A longer one is half of the quickest answer since nothing was on its way. */
const PERIOD = 250

/**
 * Limits the bytes on their way to about a second's worth of measured progress. More would only wait in buffers that we
 * can't reorder, ahead of pings and of whatever turns out to be urgent.
 */
export class ByteWindow {
  private readonly clock: Clock
  private bytes = 0
  /** The size of the last addition, as a guess at the next. */
  last = 0
  /** The bytes answered, of which those of a period ago count for 1/e. */
  private progress = 0
  private progressAt = 0
  private quickest = Infinity

  constructor(clock: Clock) {
    this.clock = clock
  }

  get isOpen(): boolean {
    return this.bytes === 0 || this.bytes + this.last <= this.limit()
  }

  /** Whether there is room for a batch. */
  get isWideOpen(): boolean {
    return this.bytes <= 0.75 * this.limit()
  }

  /** Returns the function that takes them out again. Only its first call counts. */
  add(bytes: number): (answered: boolean) => void {
    const sentAt = this.clock.now()
    let open = true
    if (this.bytes === 0 && this.recent() < FLOOR / GAIN) this.quickest = Infinity
    this.bytes += bytes
    this.last = bytes
    return (answered) => {
      if (!open) return
      open = false
      this.bytes -= bytes
      if (!answered) return
      this.progress = this.recent() + bytes
      this.progressAt = this.clock.now()
      this.quickest = Math.min(this.quickest, this.progressAt - sentAt)
    }
  }

  private limit(): number {
    return Math.max(FLOOR, GAIN * this.recent())
  }

  private recent(): number {
    const period = this.quickest === Infinity ? PERIOD : Math.max(PERIOD, this.quickest / 2)
    return this.progress * Math.exp(Math.min(0, this.progressAt - this.clock.now()) / period)
  }
}
