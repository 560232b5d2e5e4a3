import type { Clock, Timer } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { Part } from '../core/part.ts'
import type { Follower } from '../cup/watches.ts'

/** The index of single keys, on which this layer stands. */
export interface Index {
  /** On a hit it returns the entries; otherwise `done` gets them, or the failure. */
  lookup(key: Key, done: (result: Entry[] | Failure) => void): Entry[] | undefined
  follow(key: Key, follower: Follower): () => void
  /** What we can answer without a message. */
  peek(key: Key): Entry[] | undefined
}

export interface OfferEnvironment {
  /** The overlay's wall clock, in ms since 1970. */
  time(): number
  /** One of our entries has been withdrawn, because its grant has ended or is revoked. */
  onGrantOver(id: string, failure: Failure): void
}

export interface Context {
  readonly clock: Clock
  readonly index: Index
  /** For how many ms a call is tried. */
  readonly timeout: number
}

export abstract class OfferPart<Parts> extends Part<Context, Parts> {}

const RETRY = 1000

/**
 * Follows a key until told to stop, and begins again after each failure. It begins at the next turn, so that it can be
 * called in the middle of one of the core's steps.
 */
export function keepFollowing({ clock, index }: Context, key: Key, follower: Follower): () => void {
  let timer: Timer
  let unfollow: (() => void) | undefined
  let stopped = false
  const begin = (): void => {
    unfollow = index.follow(key, (news) => {
      if (news !== 'stale' && 'fault' in news) timer = clock.after(RETRY, begin)
      follower(news)
    })
    if (stopped) unfollow()
  }
  timer = clock.after(0, begin)
  return () => {
    stopped = true
    timer.cancel()
    unfollow?.()
  }
}
