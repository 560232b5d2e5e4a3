import { retryDelay, type Timer } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, isPassing, unavailable } from '../core/failure.ts'
import type { Peer, Routing } from '../core/overlay.ts'
import { type Lane, PacedQueue, type Turn } from '../core/paced-queue.ts'
import type { Point } from '../core/zone.ts'
import { DirectoryPart } from './config.ts'
import type { Receipt } from './messages.ts'
import type { Publishes } from './publishes.ts'

/** How many of our own publishes are on their way at once. */
const WINDOW = 1024
const NO_ANSWER = { failure: unavailable('no answer from the authority') }

/** One entry to publish. */
export interface Job {
  readonly lane: Lane
  readonly point: Point
  /** Called once, when its turn comes, so that a long queue isn't signed all at once. */
  prepare(ready: (entry: Entry | Failure) => void): void
  done(receipt: Receipt): void
}

interface ActiveJob {
  readonly job: Job
  readonly entry: Entry
  readonly turn: Turn
  readonly deadline: number
  attempts: number
  /** The first hop of the last attempt. */
  via: Peer | undefined
  /** For the next attempt. */
  timer?: Timer
}

/** Sees the publishes that start at this node through to their authorities, a window at a time. */
export class Publisher extends DirectoryPart<{ overlay: Routing; publishes: Publishes }> {
  readonly queue = new PacedQueue(this.parts.clock, WINDOW)
  /** The new entries that wait, and since when. Refreshes that keep failing may never leave a place for them. */
  private readonly waiting = new Map<Turn, { job: Job; since: number }>()
  private answeredAt = -Infinity

  /** Tries until the authority has it, a limit refuses it, or the timeout is over. */
  publish(job: Job): void {
    const { clock, config } = this.parts
    const since = clock.now()
    const begin = (): void => {
      this.waiting.delete(turn)
      job.prepare((entry) => {
        if ('fault' in entry) return this.finish(job, turn, { failure: entry })
        // Time in the queue counts only since the last answer: a long queue may move, but a stuck one fails as a whole.
        const deadline = Math.max(since, this.answeredAt) + config.timeout
        this.attempt({ job, entry, turn, deadline, attempts: 0, via: undefined })
      })
    }
    const turn = this.queue.enter(job.lane, begin)
    if (turn.state === 'running') begin()
    else if (job.lane === 'normal') this.waiting.set(turn, { job, since })
  }

  private failOverdue(): void {
    const overdue = this.parts.clock.now() - this.parts.config.timeout
    for (const [turn, { job, since }] of this.answeredAt > overdue ? [] : this.waiting) {
      if (since > overdue) return
      this.waiting.delete(turn)
      this.finish(job, turn, NO_ANSWER)
    }
  }

  /** An attempt that is overdue stays open beside the next: behind a slow member, each takes longer than our patience. */
  private attempt(active: ActiveJob): void {
    const { clock, config, overlay, publishes } = this.parts
    const { job, entry, turn, deadline, via } = active
    const { point } = job
    const timeout = Math.ceil(deadline - clock.now())
    const end = (receipt: Receipt): void => {
      active.timer?.cancel()
      this.finish(job, turn, receipt)
      this.failOverdue()
    }
    if (timeout <= 0) {
      end(NO_ANSWER)
      return
    }
    const number = active.attempts
    const again = (wait: number): void => {
      active.attempts++
      active.timer?.cancel()
      active.timer = clock.after(wait, () => this.attempt(active))
      this.queue.stepAside(turn)
      this.failOverdue()
    }
    const patience = config.patience * 2 ** (number + 1)
    if (patience < timeout) active.timer = clock.after(patience, () => again(0))
    active.via = overlay.nextHop(point, (peer) => peer === via) ?? overlay.nextHop(point)
    publishes.pass(entry, { point, next: active.via, hops: 0, timeout }, (receipt) => {
      const passing = receipt.failure !== undefined && isPassing(receipt.failure)
      if (turn.state === 'ended' || (passing && number !== active.attempts)) return
      if (!passing) this.answeredAt = clock.now()
      const wait = passing ? retryDelay(clock, 'request', number) : Infinity
      if (clock.now() + wait >= deadline - 1) end(receipt)
      else again(wait)
    })
  }

  private finish(job: Job, turn: Turn, receipt: Receipt): void {
    this.queue.end(turn)
    job.done(receipt)
  }
}
