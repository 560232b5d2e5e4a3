import type { Entry } from '../core/entry.ts'
import type { Key } from '../core/key.ts'
import type { Spot } from '../core/point-index.ts'
import { type Slot, slotOf } from '../core/slots.ts'

/** All that is known of one key: the latest entry in each slot, live or ended. */
export class Listing {
  readonly key: Key
  readonly spot: Spot
  /** Most keys have one entry, and a Map would take more memory than that does. */
  private held: Entry | Map<Slot, Entry> | undefined

  constructor(key: Key, spot: Spot) {
    this.key = key
    this.spot = spot
  }

  get size(): number {
    return this.held instanceof Map ? this.held.size : Number(this.held !== undefined)
  }

  /** Entries may come and go meanwhile. */
  entries(): Iterable<Entry> {
    return this.held instanceof Map ? this.held.values() : this.held === undefined ? [] : [this.held]
  }

  get(slot: Slot): Entry | undefined {
    const { held } = this
    if (held instanceof Map) return held.get(slot)
    return held !== undefined && slotOf(held.record) === slot ? held : undefined
  }

  set(slot: Slot, entry: Entry): void {
    const { held } = this
    if (held instanceof Map) held.set(slot, entry)
    else if (held === undefined || slotOf(held.record) === slot) this.held = entry
    else this.held = new Map<Slot, Entry>().set(slotOf(held.record), held).set(slot, entry)
  }

  /** For a slot that has an entry. */
  delete(slot: Slot): void {
    if (this.held instanceof Map) this.held.delete(slot)
    else this.held = undefined
  }
}
