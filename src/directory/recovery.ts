import type { Clock, Timer } from '../core/clock.ts'
import { MAX_LISTED } from '../core/limits.ts'
import { type Backlog, NOTICE_MEMORY } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { intersect, type Point, within, type Zone } from '../core/zone.ts'
import type { Delivery } from './messages.ts'

/** A provider that has published nothing here for so long, or has stopped reporting, counts as out of reach. */
export const STALL = 15_000
/** How long the answer to a report waits for a point to be wanted. */
export const HOLD = 2000
const MAX_WANTED = 4 * MAX_LISTED

/** A provider that has said that it has more to send. One that has stalled may resume. */
interface Sender {
  state: 'sending' | 'stalled' | 'finished'
  reportedAt: number
  publishedAt: number
  /** The wanted points for which it has nothing more to send. */
  readonly settled: Set<Point>
}

/**
 * The proof that some zones have their entries back. Every provider in reach must have answered a recall, and each that
 * had a backlog must have finished. Until then, a single point is proven once each of those has settled it.
 */
export class Recovery {
  zones: readonly Zone[]
  /** The recalls that have been sent for it. */
  readonly ids = new Set<number>()
  private readonly clock: Clock
  private readonly onChange: (narrowed: boolean) => void
  private answered = false
  private readonly senders = new Map<Peer, Sender>()
  private readonly wanted = new Set<Point>()
  /** The reports whose answers wait. */
  private readonly held = new Set<() => void>()
  private releasing: Timer | undefined
  /** When we last had no room for a sender, and when we were last open. */
  private crowdedAt = -Infinity
  private openAt = Infinity

  constructor(clock: Clock, zones: readonly Zone[], onChange: (narrowed: boolean) => void) {
    this.clock = clock
    this.zones = zones
    this.onChange = onChange
  }

  isOpen(): boolean {
    return this.awaits(() => true)
  }

  holdsUp(point: Point): boolean {
    return within(this.zones, point) && this.awaits(({ settled }) => !settled.has(point))
  }

  /** Every provider in reach has published its entries again, or has reported a backlog. */
  onAnswered(): void {
    this.answered = true
    this.onChange(true)
  }

  want(point: Point): void {
    if (this.wanted.has(point) || !this.holdsUp(point)) return
    for (const old of this.wanted.size < MAX_WANTED ? [] : this.wanted) {
      if (this.holdsUp(old)) continue
      this.wanted.delete(old)
      for (const { settled } of this.senders.values()) settled.delete(old)
    }
    if (this.wanted.size < MAX_WANTED) this.wanted.add(point)
    this.releasing ??= this.clock.after(0, () => {
      this.releasing = undefined
      for (const answer of [...this.held]) answer()
    })
  }

  /** A report from a provider that was out of reach may come after the end, and opens the recovery again. */
  onBacklog({ provider, more, settled }: Backlog, done: (delivery: Delivery) => void): void {
    const now = this.clock.now()
    const known = this.senders.get(provider)
    if (known === undefined && this.senders.size >= MAX_LISTED) {
      if (more) this.crowdedAt = now
      this.onChange(false)
      done({})
      return
    }
    const sender = known ?? { state: 'sending', reportedAt: now, publishedAt: now, settled: new Set() }
    this.senders.set(provider, sender)
    sender.reportedAt = now
    if (!more) sender.state = 'finished'
    for (const point of settled) if (this.wanted.has(point)) sender.settled.add(point)
    this.onChange(known !== undefined)

    const wanted = (): Point[] => [...this.wanted].filter((point) => !sender.settled.has(point)).slice(0, MAX_LISTED)
    const answer = (): void => {
      timer.cancel()
      if (this.held.delete(answer)) done({ wanted: wanted() })
    }
    const timer = this.clock.after(HOLD, answer)
    this.held.add(answer)
    if (known === undefined || !more || wanted().length > 0) answer()
  }

  onPublish(provider: Peer): void {
    const sender = this.senders.get(provider)
    if (sender !== undefined) sender.publishedAt = this.clock.now()
  }

  /** Tells whether it is still worth remembering. */
  reconcile(ours: readonly Zone[]): boolean {
    const now = this.clock.now()
    this.zones = intersect(this.zones, ours)
    for (const sender of this.senders.values()) {
      const state = now - Math.min(sender.reportedAt, sender.publishedAt) < STALL ? 'sending' : 'stalled'
      if (sender.state === 'finished' || sender.state === state) continue
      sender.state = state
      this.onChange(state === 'stalled')
    }
    if (this.crowdedAt > -Infinity && now - this.crowdedAt >= STALL) {
      this.crowdedAt = -Infinity
      this.onChange(true)
    }
    if (this.isOpen() || this.openAt === Infinity) this.openAt = now
    return this.zones.length > 0 && now - this.openAt < NOTICE_MEMORY
  }

  private awaits(owes: (sender: Sender) => boolean): boolean {
    if (!this.answered || this.crowdedAt > -Infinity) return true
    for (const sender of this.senders.values()) if (sender.state === 'sending' && owes(sender)) return true
    return false
  }
}
