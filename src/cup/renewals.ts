import type { Timer } from '../core/clock.ts'
import { CupPart } from './config.ts'
import type { KeyState } from './key-state.ts'

/** Well under what a neighbour lets one peer have pending. */
const WINDOW = 2048

/** Paces the queries that no one waits for. A change of routes can call for one for every cached key at once. */
export class Renewals extends CupPart<{ ask(state: KeyState): void }> {
  private readonly active = new Set<KeyState>()
  private readonly waiting = new Set<KeyState>()
  private timer: Timer | undefined

  /** Whether the key's query may go now. If not, it is asked for again when there is room. */
  admit(state: KeyState): boolean {
    const room = this.active.has(state) || this.active.size < WINDOW
    if (room) this.active.add(state)
    else this.waiting.add(state)
    return room
  }

  release(state: KeyState): void {
    this.waiting.delete(state)
    if (this.active.delete(state) && this.waiting.size > 0)
      this.timer ??= this.parts.clock.after(0, () => this.resume())
  }

  private resume(): void {
    this.timer = undefined
    for (const state of this.waiting) {
      if (this.active.size >= WINDOW) return
      this.waiting.delete(state)
      this.parts.ask(state)
    }
  }
}
