import { retryDelay, type Timer } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, isPassing, unavailable } from '../core/failure.ts'
import type { Peer, Routing } from '../core/overlay.ts'
import type { Point } from '../core/zone.ts'
import { DirectoryPart } from './config.ts'
import type { Receipt } from './messages.ts'
import type { Publishes } from './publishes.ts'

/** How many of our own publishes are on their way at once. */
const WINDOW = 1024
/** How many may be under way in all, with those that have failed once and are being tried again. */
const MAX_ACTIVE = 4096
/** How many are begun before the node's other work has a turn. They leave together, a batch for each neighbour. */
const BURST = 256

/** One entry to publish. */
export interface Job {
  /** It concerns an entry that is in the index now, and goes ahead of new ones. */
  readonly urgent: boolean
  /** Called once, when its turn comes, so that a long queue isn't signed all at once. */
  prepare(ready: (entry: Entry | Failure) => void): void
  done(receipt: Receipt): void
}

interface ActiveJob {
  readonly job: Job
  readonly entry: Entry
  readonly point: Point
  readonly deadline: number
  attempts: number
  /** The first hop of the last attempt. */
  via: Peer | undefined
  /** For the next attempt. */
  timer?: Timer
  ended?: true
}

/** Sees the publishes that start at this node through to their authorities, a window at a time. */
export class Publisher extends DirectoryPart<{ overlay: Routing; publishes: Publishes }> {
  /** Each waiting job, and since when. */
  private readonly urgent = new Map<Job, number>()
  private readonly others = new Map<Job, number>()
  /** The jobs on their first attempt. A retry takes no place here, so that one zone in trouble holds up no other. */
  private readonly window = new Set<Job>()
  private active = 0
  private burst = BURST
  private starting = false
  private answeredAt = -Infinity

  /** Tries until the authority has it, a limit refuses it, or the timeout is over. */
  publish(job: Job): void {
    const queue = job.urgent ? this.urgent : this.others
    queue.set(job, this.parts.clock.now())
    this.startMore()
  }

  private startMore(): void {
    if (this.starting) return
    this.starting = true
    this.failOverdue()
    // To fill each place as it comes free would send a long queue one message at a time.
    if (this.window.size <= WINDOW - BURST) {
      this.startFrom(this.urgent)
      this.startFrom(this.others)
      // What has finished at once may have sent another on its way.
      this.startFrom(this.urgent)
    }
    this.starting = false
  }

  /** Urgent jobs that keep failing and coming back may never leave a place for the others. */
  private failOverdue(): void {
    const since = this.parts.clock.now() - this.parts.config.timeout
    if (this.answeredAt > since) return
    for (const [job, queuedAt] of this.others) {
      if (queuedAt > since) return
      this.others.delete(job)
      job.done({ failure: unavailable('no answer from the authority') })
    }
  }

  private startFrom(queue: Map<Job, number>): void {
    const { clock, config, overlay } = this.parts
    for (const [job, queuedAt] of queue) {
      if (this.window.size >= WINDOW || this.active >= MAX_ACTIVE || this.burst === 0) break
      if (this.burst-- === BURST) {
        clock.after(1, () => {
          this.burst = BURST
          this.startMore()
        })
      }
      queue.delete(job)
      this.window.add(job)
      this.active++
      job.prepare((entry) => {
        if ('fault' in entry) return this.finish(job, { failure: entry })
        // Time in the queue counts only since the last answer: a long queue may move, but a stuck one fails as a whole.
        const deadline = Math.max(queuedAt, this.answeredAt) + config.timeout
        this.attempt({ job, entry, point: overlay.locate(entry.record.key), deadline, attempts: 0, via: undefined })
      })
    }
  }

  /** An attempt that is overdue stays open beside the next: behind a slow member, each takes longer than our patience. */
  private attempt(active: ActiveJob): void {
    const { clock, config, overlay, publishes } = this.parts
    const { job, entry, point, deadline, via } = active
    const timeout = Math.ceil(deadline - clock.now())
    const end = (receipt: Receipt): void => {
      active.ended = true
      active.timer?.cancel()
      this.finish(job, receipt)
    }
    if (timeout <= 0) {
      end({ failure: unavailable('no answer from the authority') })
      return
    }
    const number = active.attempts
    const again = (wait: number): void => {
      active.attempts++
      active.timer?.cancel()
      active.timer = clock.after(wait, () => this.attempt(active))
      this.window.delete(job)
      this.startMore()
    }
    const patience = config.patience * 2 ** (number + 1)
    if (patience < timeout) active.timer = clock.after(patience, () => again(0))
    active.via = overlay.nextHop(point, (peer) => peer === via) ?? overlay.nextHop(point)
    publishes.pass(entry, { point, next: active.via, hops: 0, timeout }, (receipt) => {
      const passing = receipt.failure !== undefined && isPassing(receipt.failure)
      if (active.ended || (passing && number !== active.attempts)) return
      if (!passing) this.answeredAt = clock.now()
      const wait = passing ? retryDelay(clock, number) : Infinity
      if (clock.now() + wait >= deadline - 1) end(receipt)
      else again(wait)
    })
  }

  private finish(job: Job, receipt: Receipt): void {
    this.window.delete(job)
    this.active--
    job.done(receipt)
    this.startMore()
  }
}
