import type { Clock } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { shareOf } from '../../core/tally.ts'
import { remembering } from '../../wire/remembering.ts'

/** The most that a bucket may owe, in seconds. A second after that is paid off, it is as good as new. */
const MAX_DEBT = 2
const MAX_BUCKETS = 2048

/** A second's worth of messages may come at once. Below zero, it is a debt. */
class Bucket {
  private readonly rate: number
  private tokens: number
  private at = -Infinity

  constructor(rate: number) {
    this.rate = rate
    this.tokens = rate
  }

  /** Returns what is left, as a share of a full bucket. */
  take(now: number, cost: number): number {
    this.tokens = Math.max(
      Math.min(this.tokens + ((now - this.at) * this.rate) / 1000, this.rate) - cost,
      -MAX_DEBT * this.rate
    )
    this.at = now
    return this.tokens / this.rate
  }
}

/** `refuse`: turn requests down. `slow`: do that, and read no more of the stream for a moment. */
export type Verdict = 'allow' | 'refuse' | 'slow'

/** How long a stream rests after each message of a peer that goes on although it is refused. */
const REST = 10

/** Bounds the rate of messages, from each peer and from all. */
export class RateLimit {
  private readonly clock: Clock
  private readonly all: Bucket
  private readonly bucketOf: (peer: Peer) => Bucket

  constructor(clock: Clock, rate: number) {
    this.clock = clock
    this.all = new Bucket(rate)
    const memory = { max: MAX_BUCKETS, idle: (MAX_DEBT + 1) * 1000, clock }
    this.bucketOf = remembering(memory, () => new Bucket(shareOf(rate)))
  }

  charge(peer: Peer, cost = 1): Verdict {
    const now = this.clock.now()
    const own = this.bucketOf(peer).take(now, cost)
    if (own < 0) return own < -1 ? 'slow' : 'refuse'
    // When all together are over the limit, those who have sent little are still served.
    return this.all.take(now, cost) < 0 && own < 0.9 ? 'refuse' : 'allow'
  }

  rest(): Promise<void> {
    return new Promise((resolve) => this.clock.after(REST, resolve))
  }
}
