import type { Clock } from '../../core/clock.ts'
import { REPLAY_WINDOW } from '../../core/limits.ts'
import { Part } from '../../core/part.ts'
import type { DirectoryConfig } from '../../directory/config.ts'
import type { Capacity, PushOrder } from './capacity.ts'
import type { Counters } from './counters.ts'
import type { Cutoff } from './cut-off.ts'

/** Bounds on what peers can make a node hold. */
export interface Limits {
  /** Memory for the directory and the copies held for others. One provider may fill half. @default 1 GiB, or half of a smaller heap */
  readonly directoryBytes: number
  /** Cached keys; the least recently used make room. Half of them may be watched. @default 100000 */
  readonly cacheKeys: number
  /** Memory for cached entries. @default 256 MiB, or a quarter of a smaller heap */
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

export interface CupConfig extends DirectoryConfig {
  readonly cutoff: Cutoff
  readonly capacity: Capacity
  readonly order: PushOrder
  /** Whether an entry is ephemeral unless the call says otherwise. */
  readonly ephemeral: boolean
  readonly limits: Limits
  /** How long "no providers" is cached. */
  readonly emptyTtl: number
  /** A key with neither queries nor updates for this long is dropped. */
  readonly idleTimeout: number

  // The rest exists so that the simulator can set up the paper's experiments and baselines.

  /** Off: each query is passed on, even while another for the key is pending. */
  readonly coalesce: boolean
  /** On: the cut-off is decided at every update, whichever provider's it is. */
  readonly naiveCutoff: boolean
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
  ephemeral: false,
  limits: {
    directoryBytes: 2 ** 30,
    cacheKeys: 100_000,
    cacheBytes: 2 ** 28,
    interest: 500_000,
    pendingRequests: 40_000,
    queuedUpdates: 200_000,
    messageRate: 100_000
  },
  memory: { wills: 16_384, recalls: 4096 },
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

/** Every other timer of the protocol, in ms. */
export const TIMING = {
  /** The longest wait before a key is asked for again that upstream keeps evicting. */
  evicted: 10_000,
  /** How long a clear-bit waits for another message to ride along with. */
  clearBit: 1000,
  /** How long after a change of the overlay the caches check their routes. */
  reroute: 20,
  /** How long a subscriber waits for the delete of an entry that has expired, before it asks for the whole set. */
  lapse: 1000,
  /** How long after a failed query a key is asked for again for its watches' sake. */
  watchRetry: 1000,
  /** How often idle keys, forgotten entries and stray copies are looked for. */
  sweep: 30_000
} as const

export abstract class CupPart<Parts> extends Part<{ clock: Clock; config: CupConfig; counters: Counters }, Parts> {}
