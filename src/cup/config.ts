import type { Clock } from '../core/clock.ts'
import type { SignedRecord, Statement } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { REPLAY_WINDOW } from '../core/limits.ts'
import type { Overlay, Peer } from '../core/overlay.ts'
import type { Capacity, PushOrder } from './capacity.ts'
import type { Cutoff } from './cut-off.ts'
import type { QueryMessage, UpdateMessage } from './messages.ts'

/** How an authority passes on the refreshes of a key with several providers (section 3.6 of the paper). */
export type Refreshes =
  /** Bring the providers into step, and push their refreshes as one update. */
  | 'aggregate'
  /** Push each as it comes. */
  | 'each'
  /** Push those of this many providers only. Caches then come to answer with that subset. */
  | { readonly subset: number }

/** Bounds on what peers can make a node hold. */
export interface Limits {
  /** Memory for the directory and the copies held for others. One provider may fill half. @default 1 GiB */
  readonly directoryBytes: number
  /** Cached keys; the least recently used make room. Half of them may be watched. @default 100000 */
  readonly cacheKeys: number
  /** Memory for cached entries. @default 256 MiB */
  readonly cacheBytes: number
  /** Interest bits in all. One peer may have a quarter. @default 500000 */
  readonly interest: number
  /** Neighbours' queries and publishes that await an answer. One peer may have a quarter. @default 40000 */
  readonly pendingRequests: number
  /** Updates that await capacity. One peer's queue may hold a quarter. @default 200000 */
  readonly queuedUpdates: number
  /** Messages a second on the two CUP streams. One peer may send a quarter. @default 100000 */
  readonly messageRate: number
}

/** The part of a shared limit that one peer may use. */
export function shareOf(limit: number): number {
  return Math.ceil(limit / 4)
}

export interface CupConfig {
  readonly cutoff: Cutoff
  readonly capacity: Capacity
  readonly order: PushOrder
  readonly refreshes: Refreshes
  readonly handover: boolean
  readonly limits: Limits
  /** How long a lookup, a provide or a withdrawal is tried before it fails. */
  readonly timeout: number
  /** How long an answer is awaited before another route is tried. Doubles with each try. */
  readonly patience: number
  /** How long "no providers" is cached. */
  readonly emptyTtl: number
  /** A key with neither queries nor updates for this long is dropped. */
  readonly idleTimeout: number
  readonly replayWindow: number

  // The rest exists so that the simulator can set up the paper's experiments and baselines.

  /** Off: each query is passed on, even while another for the key is pending. */
  readonly coalesce: boolean
  /** On: the cut-off is decided at every update, whichever provider's it is. */
  readonly naiveCutoff: boolean
  /** Off: providers refresh at expiry. */
  readonly refreshEarly: boolean
  /** On: a cache answers while any entry is fresh, and so may leave out providers. */
  readonly partialAnswers: boolean
  /** How long past its expiry an entry's delete is pushed. */
  readonly lapseGrace: number
}

export const CUP_DEFAULTS: CupConfig = {
  cutoff: 'second-chance',
  capacity: Infinity,
  order: 'latency',
  refreshes: 'aggregate',
  handover: true,
  limits: {
    directoryBytes: 2 ** 30,
    cacheKeys: 100_000,
    cacheBytes: 2 ** 28,
    interest: 500_000,
    pendingRequests: 40_000,
    queuedUpdates: 200_000,
    messageRate: 100_000
  },
  timeout: 20_000,
  patience: 2000,
  emptyTtl: 30_000,
  idleTimeout: 600_000,
  replayWindow: REPLAY_WINDOW,
  coalesce: true,
  naiveCutoff: false,
  refreshEarly: true,
  partialAnswers: false,
  lapseGrace: 0
}

export const DEFAULT_TTL = 300_000

/** Every other timer of the protocol, in ms. */
export const TIMING = {
  /** The first and the longest wait before a failed query or publish is tried again. */
  retry: 25,
  retryMost: 500,
  /** The longest wait before a key is asked for again that upstream keeps dropping for lack of room. */
  squeezed: 10_000,
  /** How long a copy, or a page of a handover, may take. */
  transfer: 10_000,
  /** How long a clear-bit waits for another message to ride along with. */
  clearBit: 1000,
  /** How long after a change of the overlay the caches check their routes. */
  reroute: 20,
  /** How long a watch waits for a fresh answer before it shows an entry as expired. */
  watchGrace: 1000,
  /** How often idle keys, forgotten entries and stray copies are looked for. */
  sweep: 30_000
} as const

/** The two channels to each neighbour. Whoever drives the node reports their ends to `onChannelEnd`. */
export interface CupTransport {
  query(peer: Peer, message: QueryMessage): void
  update(peer: Peer, message: UpdateMessage): void
  /** Whether the update channel is backed up. `Outbox.drain` is to be called when that ends. */
  congested(peer: Peer): boolean
  /** Ends the peer's query channel to us, without a report. It thereby learns that all its interest is gone. */
  dismiss(peer: Peer): void
}

export interface CupEnvironment {
  readonly clock: Clock
  readonly overlay: Overlay
  readonly transport: CupTransport
  /** The next of our sequence numbers, which rise across restarts; with `above`, one higher than that too. */
  nextSequence(above?: number): number
  /** Adds our identity and addresses, and signs. `done` may be called at once. */
  sign(statement: Statement, done: (record: SignedRecord | Error) => void): void
  /** A refresh has failed. It will be tried again. */
  onRefreshFailed(key: Key, failure: Failure): void
}
