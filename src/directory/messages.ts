import type { Entry } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Backlog, Recall, Release, Will } from '../core/notice.ts'
import type { Point, Zone } from '../core/zone.ts'

export interface Publish {
  readonly type: 'publish'
  readonly id: number
  readonly hops: number
  readonly entry: Entry
}

/** Some of a holder's entries, or of the wills that bear on them. */
export interface Page {
  readonly entries: readonly Entry[]
  readonly wills?: readonly Will[]
  /** How many more entries came, and were rejected for their time. It is not on the wire. */
  readonly dropped?: number
}

export interface Copy extends Page {
  readonly type: 'copy'
  readonly id: number
}

/** Takes a notice to the owners of some zones. */
export interface Multicast {
  readonly type: 'multicast'
  readonly id: number
  readonly hops: number
  readonly scope: readonly Zone[]
  readonly notice: Recall | Release | Backlog
}

/** The outcome of a multicast. */
export interface Delivery {
  /** The parts of the scope whose owners have not confirmed it. */
  readonly missed?: readonly Zone[]
  /** Whether an older member stands in the way, so that no further try will do. */
  readonly blocked?: boolean
  /** In answer to a backlog: the points that someone is waiting for. */
  readonly wanted?: readonly Point[]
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

export interface Ack extends Receipt, Delivery {
  readonly type: 'ack'
  readonly id: number
}

export interface Handover extends Page {
  readonly type: 'handover'
  readonly id: number
  /** Zero on the last page. */
  readonly cursor: number
  /** Whether the sender has all of the zone's entries. Older peers don't say. */
  readonly whole?: boolean | undefined
}

export type Request = Publish | Copy | Fetch | Multicast
export type Reply = Ack | Handover
