import type { Cutoff } from '../cup/terms/cut-off.ts'
import type { Refreshes } from '../directory/config.ts'

/** The longest span of time that an option may give: 30 days. */
export const MAX_DURATION = 30 * 24 * 3_600_000

export const BURST_EVERY = 300_000

/**
 * A `cutoff` of `cup()`, or `'standard'`: the paper's baseline, which neither pushes updates nor coalesces queries.
 * `'none'` is the baseline that coalesces.
 */
export type SimPolicy = Cutoff | 'standard'

/** A flash crowd: at the end of each period of `every` ms, a key drawn at random gets extra lookups for `length` ms. */
export interface SimBurst {
  /** The extra lookups a second. */
  readonly rate: number
  /** @default 10000 */
  readonly length?: number
  /** @default 300000 */
  readonly every?: number
}

/** A fifth of the nodes push only a share of their updates (section 3.7 of the paper). */
export interface SimSlowdown {
  /** From 0 to 1. */
  readonly share: number
  /**
   * Both begin a tenth into the run. `'up-and-down'` slows three sets of nodes in turn, each for a fifth of the run.
   * @default 'up-and-down'
   */
  readonly pattern?: 'up-and-down' | 'once-down-always-down'
}

/** Times are in ms. */
export interface SimOptions {
  /** `'default'` is what `can()` and `cup()` do without options; `'paper'` is the paper's set-up. @default 'default' */
  readonly preset?: 'default' | 'paper'
  /** @default 1024 */
  readonly nodes?: number
  /** Lookups a second in the whole network, as a Poisson process, each at a random node. @default 1 */
  readonly rate?: number
  /** @default 'second-chance' */
  readonly policy?: SimPolicy
  /** Providers of each key. @default 1 */
  readonly replicas?: number
  /** The same options with the same seed give the same result. @default 1 */
  readonly seed?: number
  /** For how long lookups are made. @default 3000000 */
  readonly duration?: number
  /** The lifetime of an entry. @default 300000 */
  readonly ttl?: number
  /** @default 1 */
  readonly keys?: number
  /** The key of rank `r` is looked up in proportion to `r ** -zipf`. Zero makes all alike. @default 1 */
  readonly zipf?: number
  readonly burst?: SimBurst
  /** Nodes that depart in a minute. A new node joins for each. @default 0 */
  readonly churn?: number
  /** The share of departures that are silent crashes; the others leave in good order. @default 0.5 */
  readonly crashes?: number
  readonly slowdown?: SimSlowdown
  /** As in `cup()`. @default 'aggregate', and 'each' in the paper's preset */
  readonly refreshes?: Refreshes
  /** As in `cup()`. @default true */
  readonly handover?: boolean
  /** Decide on the cut-off at every replica's update, the mistake that section 3.6 describes. @default false */
  readonly naiveCutoff?: boolean
  /**
   * Spreads the nodes evenly over ten regions of the world, with their published delays. A wait of 100 ms still counts
   * as one hop. @default false
   */
  readonly regions?: boolean
  /** Has the overlay watch its links, as a real one does. With `regions` or `churn` it always does. @default false */
  readonly keepAlives?: boolean
  /** Called now and then with the share of the lookups' time that has been simulated. */
  readonly onProgress?: (share: number) => void
}

/** The messages of CUP's two protocols, by kind. */
export interface SimMessages {
  readonly queries: number
  /** First-time updates. */
  readonly answers: number
  /** Appends, refreshes and deletes. */
  readonly updates: number
  readonly clearBits: number
  readonly refusals: number
  /** Providers' publishes, copies to heirs, handovers, and the acknowledgements of these. */
  readonly directory: number
}

/** What happened from the first lookup to the last answer. Costs and latencies are in hops. */
export interface SimResult {
  /** The hops waited by every node that missed, those on a query's path among them. */
  readonly missCost: number
  /** Appends, refreshes, deletes, clear-bits and refusals sent. */
  readonly overhead: number
  /** `missCost + overhead`: the paper's measure. */
  readonly totalCost: number
  /** Queries that had to wait, at the node that made the lookup or on its path. */
  readonly misses: number
  /** `missCost / misses`. */
  readonly missLatency: number
  /** The sum of `sent`. */
  readonly messages: number
  /** Their frames on the wire, without the transport's own bytes. */
  readonly bytes: number
  readonly sent: SimMessages
  /** The overlay's own messages, keep-alives among them if those are on. */
  readonly overlayMessages: number
  readonly overlayBytes: number
  /** From a random node to the owner of a random point: the mean of 2,000 routes, before any churn. */
  readonly meanPathHops: number
  readonly lookups: number
  /** Lookups that were answered at once. */
  readonly hits: number
  /** The mean wait of an answered lookup, hits among them. */
  readonly lookupLatency: number
  /** Lookups that ended in an error. */
  readonly failed: number
  /** Answers that left out a provider whose entry had been acknowledged. */
  readonly incomplete: number
  /** Answers that named a provider that had departed. */
  readonly stale: number
  /** The share of received updates that a query made use of (section 3.1); zero if there were none. */
  readonly justifiedShare: number
}
