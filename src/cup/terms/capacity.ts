import type { Clock } from '../../core/clock.ts'
import type { MaintenanceKind } from './messages.ts'

/**
 * How many appends, refreshes and deletes a node pushes: so many a second, or a share from 0 to 1 of those that it
 * has to push. Answers and acknowledgements are never held back.
 */
export type Capacity = number | { readonly share: number }

/** An update that waits for capacity. */
export interface QueuedUpdate {
  readonly kind: 'append' | 'refresh' | 'delete'
  readonly key: Uint8Array
  /** The ms until the entry that it brings, or deletes, expires. */
  readonly expiresIn: number
}

/** Which waiting update goes first (section 2.8 of the paper). Among equals, the one nearest to expiry does. */
export type PushOrder =
  /** Deletes, then refreshes, then appends. */
  | 'latency'
  /** Appends, then deletes, then refreshes. */
  | 'flash-crowd'
  | 'nearest-expiry'
  /** Gives an update its rank as it joins the queue. Lower ranks go first. */
  | ((update: QueuedUpdate) => number)

export const RANKS: Record<Extract<PushOrder, string>, Record<MaintenanceKind, number>> = {
  latency: { delete: 0, refresh: 1, append: 2 },
  'flash-crowd': { append: 0, delete: 1, refresh: 2 },
  'nearest-expiry': { append: 0, delete: 0, refresh: 0 }
}

/** Meters a capacity. At most a second's worth is saved up. */
export class Allowance {
  capacity: Capacity
  private readonly clock: Clock
  private tokens = 0
  private filledAt: number

  constructor(clock: Clock, capacity: Capacity) {
    this.clock = clock
    this.capacity = capacity
    this.filledAt = -Infinity
  }

  set(capacity: Capacity): void {
    this.capacity = capacity
    this.tokens = 0
    this.filledAt = this.clock.now()
  }

  unlimited(): boolean {
    return typeof this.capacity === 'number' ? this.capacity === Infinity : this.capacity.share >= 1
  }

  /** So many more updates are due. */
  earn(updates: number): void {
    if (typeof this.capacity !== 'number') this.tokens = Math.min(this.tokens, 1) + updates * this.capacity.share
  }

  /** Takes the right to push one update, or gives the ms until there is one. */
  take(): number {
    const { capacity } = this
    if (this.unlimited()) return 0
    if (typeof capacity === 'number' && capacity > 0) {
      const now = this.clock.now()
      this.tokens = Math.min(this.tokens + ((now - this.filledAt) * capacity) / 1000, Math.max(capacity, 1))
      this.filledAt = now
    }
    if (this.tokens >= 1) {
      this.tokens--
      return 0
    }
    return typeof capacity === 'number' ? Math.ceil(((1 - this.tokens) * 1000) / capacity) : Infinity
  }
}
