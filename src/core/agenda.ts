import TinyQueue from 'tinyqueue'
import type { Timer } from './clock.ts'

class Appointment implements Timer {
  readonly at: number
  readonly order: number
  callback: (() => void) | undefined
  private readonly agenda: Agenda

  constructor(agenda: Agenda, at: number, order: number, callback: () => void) {
    this.agenda = agenda
    this.at = at
    this.order = order
    this.callback = callback
  }

  cancel(): void {
    if (this.callback === undefined) return
    this.callback = undefined
    this.agenda.cancelled()
  }
}

const byTime = (a: Appointment, b: Appointment): number => a.at - b.at || a.order - b.order

/** Callbacks in order of time, then of scheduling. Both the real and the virtual clock run on one. */
export class Agenda {
  private heap = new TinyQueue<Appointment>([], byTime)
  private order = 0
  private live = 0

  add(at: number, callback: () => void): Timer {
    const appointment = new Appointment(this, at, this.order++, callback)
    this.heap.push(appointment)
    this.live++
    return appointment
  }

  /** When the first callback is due, or `Infinity`. */
  next(): number {
    while (this.heap.length > 0 && this.heap.peek()?.callback === undefined) this.heap.pop()
    return this.heap.peek()?.at ?? Infinity
  }

  /** Runs the callback whose time `next()` has just given. */
  runNext(): void {
    const appointment = this.heap.pop()
    const callback = appointment?.callback
    if (appointment === undefined || callback === undefined) return
    appointment.callback = undefined
    this.live--
    callback()
  }

  clear(): void {
    for (const appointment of this.heap.data) appointment.callback = undefined
    this.heap = new TinyQueue([], byTime)
    this.live = 0
  }

  /** Cancelled appointments stay in the heap until they outnumber the live ones. */
  cancelled(): void {
    this.live--
    if (this.heap.length < 2 * this.live + 64) return
    const kept = this.heap.data.filter((appointment) => appointment.callback !== undefined)
    this.heap = new TinyQueue(kept, byTime)
  }
}
