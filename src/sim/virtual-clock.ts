import { Agenda } from '../core/agenda.ts'
import type { Clock, Timer } from '../core/clock.ts'

/** A seeded generator of numbers in [0, 1): a Weyl sequence through MurmurHash3's finaliser. */
export function seededRandom(seed: number): () => number {
  let state = Math.imul(seed | 0, 0x2c1b_3c6d) ^ 0x297a_2d39
  return () => {
    state = (state + 0x9e37_79b9) | 0
    let mixed = Math.imul(state ^ (state >>> 16), 0x85eb_ca6b)
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2_ae35)
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32
  }
}

/** So many events at one instant mean that something reschedules itself without end. */
const MAX_EVENTS_AT_ONCE = 5_000_000

/** Time that jumps from one event to the next. The same seed gives the same run. */
export class VirtualClock implements Clock {
  readonly random: () => number
  private readonly agenda = new Agenda()
  private time = 0

  constructor(seed: number) {
    this.random = seededRandom(seed)
  }

  now(): number {
    return this.time
  }

  after(delay: number, callback: () => void): Timer {
    return this.at(this.time + delay, callback)
  }

  at(time: number, callback: () => void): Timer {
    return this.agenda.add(Math.max(time, this.time), callback)
  }

  advance(duration: number): void {
    this.runUntil(() => false, duration)
  }

  /** Runs until the condition holds, for at most `duration`, and tells whether it did. */
  runUntil(condition: () => boolean, duration: number): boolean {
    const end = this.time + duration
    let atOnce = 0
    while (!condition()) {
      const next = this.agenda.next()
      if (next > end) {
        this.time = end
        return false
      }
      atOnce = next === this.time ? atOnce + 1 : 0
      if (atOnce > MAX_EVENTS_AT_ONCE) throw new Error(`Livelock at ${this.time} ms`)
      this.time = next
      this.agenda.runNext()
    }
    return true
  }
}
