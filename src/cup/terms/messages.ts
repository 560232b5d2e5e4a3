import type { Entry } from '../../core/entry.ts'
import type { Failure } from '../../core/failure.ts'
import type { Key } from '../../core/key.ts'
import type { Peer } from '../../core/overlay.ts'
import type { Reply, Request } from '../../directory/messages.ts'

export interface Query {
  readonly type: 'query'
  readonly key: Key
  readonly hops: number
  /** The sender wants later changes only if it is at most this far from the authority. */
  readonly reach: number
}

/** All that goes up the query channel. */
export type QueryMessage = Query | { readonly type: 'clear-bit'; readonly key: Key } | Request

/** A first-time update answers a query, and the other kinds keep that answer current. */
export type UpdateKind = 'first-time' | 'append' | 'refresh' | 'delete'

/** The updates that maintain a cache, as against the first-time update that fills it. */
export type MaintenanceKind = Exclude<UpdateKind, 'first-time'>

/** An entry that ended without a signed withdrawal. */
export interface Lapse {
  readonly provider: Peer
  readonly instance?: string
  readonly sequence: number
}

interface UpdateBase {
  readonly type: 'update'
  readonly key: Key
  readonly entries: readonly Entry[]
  /** How many more entries came, and were rejected for their time. It is not on the wire. */
  readonly dropped?: number
  /** The sender's distance from the authority. */
  readonly distance: number
  /** The authority pushes only some refreshes, so an expired entry doesn't mean that the cache is behind. */
  readonly partial: boolean
}

export interface FirstTimeUpdate extends UpdateBase {
  readonly kind: 'first-time'
  /** Whether the sender has set our interest bit. */
  readonly supplied: boolean
  readonly more: boolean
  /** Until when an answer without entries holds. */
  readonly emptyUntil: number
}

export interface MaintenanceUpdate extends UpdateBase {
  readonly kind: MaintenanceKind
  readonly lapses: readonly Lapse[]
}

/** The sender doesn't answer a query, or has ended our subscription. */
export interface Refusal {
  readonly type: 'refusal'
  readonly key: Key
  readonly failure: Failure
}

/** A long answer for the key is arriving at the sender, or further up. */
export interface Progress {
  readonly type: 'progress'
  readonly key: Key
}

/** All that comes down the update channel. */
export type UpdateMessage = FirstTimeUpdate | MaintenanceUpdate | Refusal | Progress | Reply
