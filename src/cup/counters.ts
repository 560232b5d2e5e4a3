import type { UpdateKind } from './messages.ts'

export type UpdateCounts = Record<UpdateKind, number>

/** What a node has done since it started. */
export interface Counters {
  /** Lookups by this node's own callers. */
  lookups: number
  /** Those of them that were answered at once. */
  hits: number
  /** Queries, our callers' and our neighbours', that had to wait for an answer. */
  misses: number
  /** The ms that they waited, in all. */
  missWait: number
  /** Misses that joined a pending query and so sent none. */
  coalesced: number
  queriesSent: number
  queriesReceived: number
  clearBitsSent: number
  updatesSent: UpdateCounts
  updatesReceived: UpdateCounts
  /** Received appends, refreshes and deletes that a later query at this node made use of. */
  justifiedUpdates: number
  /** Requests that we turned down for a limit. */
  refused: number
  /** Entries and updates that were thrown away, by cause. */
  dropped: Record<DropCause, number>
}

export type DropCause = 'forged' | 'foreign' | 'replayed' | 'expired' | 'unsolicited' | 'overflow'

export function newCounters(): Counters {
  const updates = (): UpdateCounts => ({ 'first-time': 0, append: 0, refresh: 0, delete: 0 })
  return {
    lookups: 0,
    hits: 0,
    misses: 0,
    missWait: 0,
    coalesced: 0,
    queriesSent: 0,
    queriesReceived: 0,
    clearBitsSent: 0,
    updatesSent: updates(),
    updatesReceived: updates(),
    justifiedUpdates: 0,
    refused: 0,
    dropped: { forged: 0, foreign: 0, replayed: 0, expired: 0, unsolicited: 0, overflow: 0 }
  }
}
