import type { UpdateKind } from './messages.ts'

type UpdateCounts = Record<UpdateKind, number>

/** What a node has done since it started. The public `CupStats` describes each. */
export interface Counters {
  lookups: number
  hits: number
  misses: number
  /** The ms that the misses waited in all, for the simulator. */
  missWait: number
  coalesced: number
  queriesSent: number
  queriesReceived: number
  clearBitsSent: number
  updatesSent: UpdateCounts
  updatesReceived: UpdateCounts
  justifiedUpdates: number
  refused: number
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
