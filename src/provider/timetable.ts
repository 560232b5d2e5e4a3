import { type Clock, inSlices, type Timer } from '../core/clock.ts'

export interface Appointment<Item> {
  readonly at: number
  readonly items: Set<Item>
  readonly timer: Timer
}

/** One timer for all the items that are due at the same time. An item is due at one time at most. */
export class Timetable<Item extends { due: Appointment<Item> | undefined }> {
  private readonly clock: Clock
  private readonly onDue: (item: Item) => void
  private readonly appointments = new Map<number, Appointment<Item>>()

  constructor(clock: Clock, onDue: (item: Item) => void) {
    this.clock = clock
    this.onDue = onDue
  }

  set(item: Item, at: number): void {
    this.cancel(item)
    item.due = this.appointments.get(at) ?? this.open(at)
    item.due.items.add(item)
  }

  cancel(item: Item): void {
    const { due } = item
    item.due = undefined
    if (due?.items.delete(item) !== true || due.items.size > 0) return
    due.timer.cancel()
    if (this.appointments.get(due.at) === due) this.appointments.delete(due.at)
  }

  private open(at: number): Appointment<Item> {
    const items = new Set<Item>()
    const timer = this.clock.after(at - this.clock.now(), () => {
      this.appointments.delete(at)
      inSlices(this.clock, items.values(), (item) => {
        this.cancel(item)
        this.onDue(item)
      })
    })
    const appointment = { at, items, timer }
    this.appointments.set(at, appointment)
    return appointment
  }
}
