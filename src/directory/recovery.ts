import type { Clock, Timer } from '../core/clock.ts'
import { MAX_LISTED } from '../core/limits.ts'
import { type Backlog, NOTICE_MEMORY } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { intersect, type Point, within, type Zone } from '../core/zone.ts'
import type { Delivery } from './messages.ts'

/** How long the answer to a report waits for a point to be wanted. */
export const HOLD = 2000
/** An older peer calls a recall answered after 30 s, whatever is left. So from here on, publishes count as reports. */
const OVERDUE = 25_000
const MAX_WANTED = 4 * MAX_LISTED

/** A provider that has more to send. One that has stalled counts as out of reach, and may resume. */
interface Sender {
  state: 'sending' | 'stalled' | 'finished'
  /** When it last reported, and whether only by publishing. */
  reportedAt: number
  mute: boolean
  /** Since when it has owed us a point and sent nothing. */
  idleSince: number
  /** The wanted points that it has been told of, and whether it has sent all that it has there. */
  readonly settled: Map<Point, boolean>
  /** Answers its latest report, if that waits. */
  answer?: ((all?: boolean) => void) | undefined
}

/**
 * The proof that some zones have their entries back. Every provider in reach must have answered a recall, and each that
 * had a backlog must have finished. Until then, a single point is proven once each of those has settled it.
 */
export class Recovery {
  zones: readonly Zone[]
  /** The recalls that have been sent for it. */
  readonly ids = new Set<number>()
  readonly since: number
  private readonly clock: Clock
  private readonly onChange: (narrowed: boolean) => void
  private answered = false
  private readonly senders = new Map<Peer, Sender>()
  private readonly wanted = new Set<Point>()
  private telling: Timer | undefined
  /** When we last had no room for a sender, and when we were last open. */
  private crowdedAt = -Infinity
  private openAt = Infinity

  constructor(clock: Clock, zones: readonly Zone[], onChange: (narrowed: boolean) => void) {
    this.clock = clock
    this.zones = zones
    this.since = clock.now()
    this.onChange = onChange
  }

  isOpen(): boolean {
    return this.awaits(() => true)
  }

  holdsUp(point: Point): boolean {
    return within(this.zones, point) && this.awaits(({ settled }) => settled.get(point) !== true)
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
    this.telling ??= this.clock.after(0, () => {
      this.telling = undefined
      for (const { answer } of this.senders.values()) answer?.()
    })
  }

  /** A report from a provider that was out of reach may come after the end, and opens the recovery again. */
  onBacklog({ provider, more, settled }: Backlog, done: (delivery: Delivery) => void): void {
    const known = this.senders.has(provider)
    const sender = this.senderFor(provider)
    if (sender === undefined) return void done({})
    sender.answer?.()
    sender.reportedAt = this.clock.now()
    sender.mute = false
    if (!more) sender.state = 'finished'
    for (const point of settled) {
      if (sender.settled.get(point) === false) sender.idleSince = Infinity
      if (this.wanted.has(point)) sender.settled.set(point, true)
    }
    this.onChange(known)

    // What it has been told already is repeated only at the end of a wait, in case an answer was lost.
    const owed = (all = false): Point[] =>
      [...this.wanted].filter((point) => !(all ? sender.settled.get(point) : sender.settled.has(point)))
    const timer = this.clock.after(HOLD, () => sender.answer?.(true))
    sender.answer = (all) => {
      const wanted = owed(all).slice(0, MAX_LISTED)
      timer.cancel()
      sender.answer = undefined
      for (const point of wanted) sender.settled.set(point, false)
      if (wanted.length > 0) sender.idleSince = Math.min(sender.idleSince, this.clock.now())
      done({ wanted })
    }
    if (!known || !more || owed().length > 0) sender.answer()
  }

  /** The provider has sent us an entry that we lacked. Its report may be in line behind many more. */
  onAdded(point: Point, provider: Peer): void {
    const now = this.clock.now()
    if (!within(this.zones, point)) return
    const sender = !this.answered && now - this.since > OVERDUE ? this.senderFor(provider) : this.senders.get(provider)
    if (sender === undefined) return
    sender.reportedAt = now
    sender.idleSince = Infinity
  }

  /** A sender has stalled if it has not reported for `patience` ms. Tells whether we are still worth remembering. */
  reconcile(ours: readonly Zone[], patience: number): boolean {
    const now = this.clock.now()
    this.zones = intersect(this.zones, ours)
    for (const sender of this.senders.values()) {
      const stalled = now - sender.reportedAt >= patience || now - sender.idleSince >= 4 * patience
      const state = stalled ? (sender.mute ? 'finished' : 'stalled') : 'sending'
      if (sender.state === 'finished' || sender.state === state) continue
      sender.state = state
      this.onChange(stalled)
    }
    if (this.crowdedAt > -Infinity && now - this.crowdedAt >= patience) {
      this.crowdedAt = -Infinity
      this.onChange(true)
    }
    if (this.isOpen() || this.openAt === Infinity) this.openAt = now
    return this.zones.length > 0 && now - this.openAt < NOTICE_MEMORY
  }

  /** With no room for it, every point waits for as long as such reports come. */
  private senderFor(provider: Peer): Sender | undefined {
    const now = this.clock.now()
    if (this.senders.has(provider)) return this.senders.get(provider)
    if (this.senders.size < MAX_LISTED) {
      this.senders.set(provider, {
        state: 'sending',
        reportedAt: now,
        mute: true,
        idleSince: Infinity,
        settled: new Map()
      })
    } else {
      this.crowdedAt = now
      this.onChange(false)
    }
    return this.senders.get(provider)
  }

  private awaits(owes: (sender: Sender) => boolean): boolean {
    if (!this.answered || this.crowdedAt > -Infinity) return true
    for (const sender of this.senders.values()) if (sender.state === 'sending' && owes(sender)) return true
    return false
  }
}
