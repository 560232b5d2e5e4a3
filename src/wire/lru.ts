/**
 * A map that drops what has gone unused when it weighs too much. A library for this would add 6 kB to a browser's bundle.
 */
export class Lru<Key, Value> {
  /** The oldest first. Reading it counts as no use. */
  readonly entries = new Map<Key, Value>()
  /** Whether it has ever had to drop one. */
  overflowed = false
  /** These get a second chance. To move a key to the end at each use would be slow in a large map. */
  private readonly used = new Set<Key>()
  private room: number
  private readonly weigh: (value: Value) => number

  constructor(max: number, weigh: (value: Value) => number = () => 1) {
    this.room = max
    this.weigh = weigh
  }

  get(key: Key): Value | undefined {
    const value = this.entries.get(key)
    if (value !== undefined) this.used.add(key)
    return value
  }

  set(key: Key, value: Value): void {
    const before = this.get(key)
    this.entries.set(key, value)
    this.room -= this.weigh(value) - (before === undefined ? 0 : this.weigh(before))
    if (this.room >= 0) return
    this.overflowed = true
    for (const [oldest, its] of this.entries) {
      if (oldest === key && this.entries.size > 1) continue
      if (this.used.delete(oldest) && this.entries.delete(oldest)) this.entries.set(oldest, its)
      else this.delete(oldest)
      if (this.room >= 0) return
    }
  }

  delete(key: Key): void {
    const value = this.entries.get(key)
    this.used.delete(key)
    if (value !== undefined && this.entries.delete(key)) this.room += this.weigh(value)
  }
}
