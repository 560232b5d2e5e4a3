import { retryDelay, type Timer } from '../core/clock.ts'
import { type Entry, sizeOf } from '../core/entry.ts'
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
  /** Whether it waits a moment even if there is room, since more of its kind may follow. */
  readonly deferred?: boolean
  /** Whether, when its turn comes, it is no longer worth sending. It then ends without a word. */
  outdated?(): boolean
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
  retry?: Turn
}

/** Sees the publishes that start at this node through to their authorities, a window at a time. */
export class Publisher extends DirectoryPart<{ overlay: Routing; publishes: Publishes }> {
  readonly queue = new PacedQueue(this.parts.clock, WINDOW)
  /** The jobs that wait, and since when. */
  private readonly waiting = new Map<Turn, { job: Job; since: number }>()
  private answeredAt = -Infinity
  /** When the latest publish that has been answered was sent. */
  private answeredUpTo = -Infinity
  private overdue: Timer | undefined

  /** Tries until the authority has it, a limit refuses it, or the timeout is over. */
  publish(job: Job): void {
    const { clock, config } = this.parts
    const since = clock.now()
    const begin = (): void => {
      this.waiting.delete(turn)
      if (job.outdated?.() === true) return void this.queue.end(turn)
      const release = this.queue.carry()
      job.prepare((entry) => {
        release(false)
        if ('fault' in entry) return this.finish(job, turn, { failure: entry })
        // Time in the queue counts only since the last answer: a long queue may move, but a stuck one fails as a whole.
        const deadline = Math.max(since, this.answeredAt) + config.timeout
        this.attempt({ job, entry, turn, deadline, attempts: 0, via: undefined })
      })
    }
    const turn = this.queue.enter(job.lane, begin, job.deferred)
    if (turn.state === 'running') begin()
    else this.waiting.set(turn, { job, since })
    if (this.overdue === undefined) this.failOverdue()
  }

  private failOverdue(): void {
    const { clock, config } = this.parts
    for (const [turn, { job, since }] of this.waiting) {
      const left = Math.max(since, this.answeredAt) + config.timeout - clock.now()
      this.overdue?.cancel()
      this.overdue = clock.after(Math.max(1, left), () => {
        this.overdue = undefined
        this.failOverdue()
      })
      if (left > 0) return
      this.waiting.delete(turn)
      if (job.outdated?.() === true) this.queue.end(turn)
      else this.finish(job, turn, NO_ANSWER)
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
      this.queue.end(active.retry)
      this.finish(job, turn, receipt)
    }
    if (timeout <= 0) {
      end(NO_ANSWER)
      return
    }
    const number = active.attempts
    const sentAt = clock.now()
    const release = this.queue.carry(sizeOf(entry))
    const retry = (): void => {
      active.timer?.cancel()
      this.queue.end(active.retry)
      this.attempt(active)
    }
    const again = (wait: number): void => {
      active.attempts++
      active.timer?.cancel()
      active.timer = clock.after(wait, () => {
        active.retry = this.queue.enter(job.lane === 'hurried' ? 'hurried' : 'retry', retry)
        if (active.retry.state === 'running') retry()
        else active.timer = clock.after(deadline - clock.now(), () => end(NO_ANSWER))
      })
      this.queue.stepAside(turn)
    }
    const patience = config.patience * 2 ** (number + 1)
    const onOverdue = (): void => {
      const left = this.answeredAt + patience - clock.now()
      // While only earlier publishes are being answered, this one is still in line, and a second would wait behind it.
      if (left > 0 && this.answeredUpTo <= sentAt) active.timer = clock.after(left, onOverdue)
      else {
        release(false)
        again(0)
      }
    }
    if (patience < timeout) active.timer = clock.after(patience, onOverdue)
    active.via = overlay.nextHop(point, (peer) => peer === via) ?? overlay.nextHop(point)
    publishes.pass(entry, { point, next: active.via, hops: 0, timeout }, (receipt) => {
      const passing = receipt.failure !== undefined && isPassing(receipt.failure)
      // A fault that we find ourselves, at once or at the timeout, says nothing of the link.
      release(!passing || (clock.now() > sentAt + 1 && clock.now() < deadline))
      if (turn.state === 'ended' || (passing && number !== active.attempts)) return
      if (!passing) [this.answeredAt, this.answeredUpTo] = [clock.now(), Math.max(this.answeredUpTo, sentAt)]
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
