/** One watch of the index for each key or prefix, whose sets are serialised once for all the callers that follow it. */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { toKey } from '../../libp2p/api/arguments.ts'
import type { Cup, Key } from '../../libp2p/api/types.ts'
import { toPrefix } from '../../libp2p/offer/arguments.ts'
import { providersJson } from '../terminal/entries.ts'
import { json } from '../terminal/output.ts'

/** `text` is the key as the caller spelt it. */
export type Subject = { key: Key; text: string } | { prefix: string }

/** Each gives its set's JSON when called. */
type Sets = { next(): Promise<(() => string) | undefined>; stop(): void }

function setsOf<T>(sets: AsyncIterableIterator<T>, toJson: (set: T) => string): Sets {
  return {
    next: () => sets.next().then(({ done, value }) => (done ? undefined : () => toJson(value))),
    stop: () => void sets.return?.()
  }
}

export interface Follower {
  /** A JSON array of providers or keys. All followers get the very same buffer. */
  show(providers: Buffer): void
  /** No more sets will come: the node has stopped, or the watch has failed with this error. */
  end(error?: unknown): void
}

/** The feeds rest this many times as long as they work, which leaves the member the rest of its time. */
const REST = 4
const LONGEST_REST = 5000

class Feed {
  /** Each follower, and whether it has had the latest set. */
  readonly followers = new Map<Follower, boolean>()
  private readonly sets: Sets
  /** The latest set, unless the feed is resting and so may be behind the index. */
  private current: Buffer | undefined

  constructor(sets: Sets) {
    this.sets = sets
  }

  add(follower: Follower): void {
    this.followers.set(follower, false)
    if (this.current !== undefined) this.show(this.current)
  }

  /** Changes that come during a rest are sent together after it, as the latest set. */
  async run(rest: (worked: number) => Promise<void>): Promise<void> {
    for (let last: Buffer | undefined; ; ) {
      let began = performance.now()
      const coming = this.sets.next()
      const fetching = performance.now() - began
      if ((await Promise.race([coming, nextTurn()])) === undefined && last !== undefined) {
        this.current = last
        this.show(last)
      }
      const toJson = await coming
      if (toJson === undefined) return
      began = performance.now()
      this.current = undefined
      last = Buffer.from(toJson())
      for (const follower of this.followers.keys()) this.followers.set(follower, false)
      this.show(last)
      await rest(fetching + performance.now() - began)
    }
  }

  stop(): void {
    this.sets.stop()
  }

  private show(providers: Buffer): void {
    for (const [follower, shown] of this.followers) {
      if (shown) continue
      this.followers.set(follower, true)
      follower.show(providers)
    }
  }
}

export class Feeds {
  private readonly cup: Cup
  private readonly feeds = new Map<string, Feed>()
  private resting = 0

  constructor(cup: Cup) {
    this.cup = cup
  }

  /** Shows the follower the set now and after changes. Returns the function that ends that. */
  follow(subject: Subject, follower: Follower): () => void {
    const id = 'key' in subject ? `key ${toKey(subject.key)}` : `prefix ${toPrefix(subject.prefix)}`
    const feed = this.feeds.get(id) ?? this.open(id, subject)
    feed.add(follower)
    return () => {
      if (feed.followers.delete(follower) && feed.followers.size === 0) this.close(id, feed)
    }
  }

  private open(id: string, subject: Subject): Feed {
    const { cup } = this
    const feed = new Feed(
      'key' in subject ? setsOf(cup.watch(subject.key), providersJson) : setsOf(cup.watchList(subject.prefix), json)
    )
    const end = (error?: unknown): void => {
      this.close(id, feed)
      for (const follower of feed.followers.keys()) follower.end(error)
    }
    this.feeds.set(id, feed)
    feed.run(this.rest).then(end, end)
    return feed
  }

  private close(id: string, feed: Feed): void {
    if (this.feeds.get(id) === feed) this.feeds.delete(id)
    feed.stop()
  }

  /** Busy feeds share the time. Each rests in proportion to its own work, so a large set doesn't delay a small one. */
  private readonly rest = async (worked: number): Promise<void> => {
    this.resting++
    await sleep(Math.min(worked * REST * this.resting, LONGEST_REST), undefined, { ref: false })
    this.resting--
  }
}
