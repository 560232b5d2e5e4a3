import { backoff } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, isPassing, unavailable } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import type { Point } from '../core/zone.ts'
import { TIMING } from '../cup/config.ts'
import type { CupNode } from '../cup/node.ts'
import type { Receipt } from './messages.ts'

/** How many of our own publishes are on their way at once. */
const WINDOW = 1024
/** How many may be under way in all, with those that have failed once and are being tried again. */
const MAX_TRIPS = 4096
/** How many are begun before the node's other work has a turn. They leave together, a batch for each neighbour. */
const BURST = 256

export interface Parcel {
  /** It concerns an entry that is in the index now, and goes ahead of new ones. */
  readonly urgent: boolean
  /** Called once, when its turn comes, so that a long queue isn't signed all at once. */
  prepare(ready: (entry: Entry | Failure) => void): void
  done(receipt: Receipt): void
}

interface Trip {
  readonly parcel: Parcel
  readonly entry: Entry
  readonly point: Point
  readonly deadline: number
  attempts: number
  /** The first hop of the last attempt. */
  via: Peer | undefined
}

/** Sees the publishes that start at this node through to their authorities, a window at a time. */
export class Courier {
  private readonly node: CupNode
  /** Each waiting parcel, and since when. */
  private readonly urgent = new Map<Parcel, number>()
  private readonly others = new Map<Parcel, number>()
  /** The parcels on their first attempt. A retry takes no place here, so that one zone in trouble holds up no other. */
  private readonly window = new Set<Parcel>()
  private trips = 0
  private burst = BURST
  private starting = false
  private answeredAt = -Infinity

  constructor(node: CupNode) {
    this.node = node
  }

  /** Tries until the authority has it, a limit refuses it, or the timeout is over. */
  deliver(parcel: Parcel): void {
    const queue = parcel.urgent ? this.urgent : this.others
    queue.set(parcel, this.node.clock.now())
    this.startMore()
  }

  private startMore(): void {
    // To fill each place as it comes free would send a long queue one message at a time.
    if (this.starting || this.window.size > WINDOW - BURST) return
    this.starting = true
    this.startFrom(this.urgent)
    this.startFrom(this.others)
    // What has finished at once may have sent another on its way.
    this.startFrom(this.urgent)
    this.starting = false
  }

  private startFrom(queue: Map<Parcel, number>): void {
    const { clock, config, overlay } = this.node
    for (const [parcel, queuedAt] of queue) {
      if (this.window.size >= WINDOW || this.trips >= MAX_TRIPS || this.burst === 0) break
      if (this.burst-- === BURST) {
        clock.after(1, () => {
          this.burst = BURST
          this.startMore()
        })
      }
      queue.delete(parcel)
      this.window.add(parcel)
      this.trips++
      parcel.prepare((entry) => {
        if ('fault' in entry) return this.finish(parcel, { failure: entry })
        // Time in the queue counts only since the last answer: a long queue may move, but a stuck one fails as a whole.
        const deadline = Math.max(queuedAt, this.answeredAt) + config.timeout
        this.attempt({ parcel, entry, point: overlay.locate(entry.record.key), deadline, attempts: 0, via: undefined })
      })
    }
  }

  private attempt(trip: Trip): void {
    const { clock, config, overlay, publishes } = this.node
    const { parcel, entry, point, deadline, via } = trip
    const timeout = Math.ceil(Math.min(config.patience * 2 ** (trip.attempts + 1), deadline - clock.now()))
    if (timeout <= 0) {
      this.finish(parcel, { failure: unavailable('no answer from the authority') })
      return
    }
    trip.via = overlay.nextHop(point, (peer) => peer === via) ?? overlay.nextHop(point)
    publishes.pass(entry, { point, next: trip.via, hops: 0, timeout }, (receipt) => {
      const passing = receipt.failure !== undefined && isPassing(receipt.failure)
      if (!passing) this.answeredAt = clock.now()
      const wait = passing ? backoff(clock, TIMING.retry, trip.attempts++, TIMING.retryMost) : Infinity
      if (clock.now() + wait >= deadline - 1) return this.finish(parcel, receipt)
      clock.after(wait, () => this.attempt(trip))
      this.window.delete(parcel)
      this.startMore()
    })
  }

  private finish(parcel: Parcel, receipt: Receipt): void {
    this.window.delete(parcel)
    this.trips--
    parcel.done(receipt)
    this.startMore()
  }
}
