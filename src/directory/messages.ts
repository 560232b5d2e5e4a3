import type { Entry } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Zone } from '../core/zone.ts'

export interface Publish {
  readonly type: 'publish'
  readonly id: number
  readonly hops: number
  readonly entry: Entry
}

export interface Copy {
  readonly type: 'copy'
  readonly id: number
  readonly entries: readonly Entry[]
  /** How many more entries came, and were rejected for their time. It is not on the wire. */
  readonly dropped?: number
}

export interface Fetch {
  readonly type: 'fetch'
  readonly id: number
  readonly zone: Zone
  readonly cursor: number
}

/** The outcome of a publish or a copy. */
export interface Receipt {
  readonly failure?: Failure | undefined
  /** When the provider should refresh, to fall into step with the key's others. */
  readonly refreshIn?: number | undefined
  /** The authority's sequence number, if it holds a later entry, or another with the same number. */
  readonly supersededBy?: number | undefined
}

export interface Ack extends Receipt {
  readonly type: 'ack'
  readonly id: number
}

export interface Handover {
  readonly type: 'handover'
  readonly id: number
  readonly entries: readonly Entry[]
  /** How many more entries came, and were rejected for their time. It is not on the wire. */
  readonly dropped?: number
  /** Zero on the last page. */
  readonly cursor: number
  /** Whether the sender has all of the zone's entries. Older peers don't say. */
  readonly whole?: boolean | undefined
}

export type Request = Publish | Copy | Fetch
export type Reply = Ack | Handover
