import type { Key } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import type { Entry } from './entry.ts'

/** Why a request failed. `unavailable` and `busy` are worth another try. */
export interface Failure {
  readonly fault: 'unavailable' | 'busy' | 'limit' | 'invalid'
  readonly detail: string
}

export function isPassing({ fault }: Failure): boolean {
  return fault === 'unavailable' || fault === 'busy'
}

export function unavailable(detail: string): Failure {
  return { fault: 'unavailable', detail }
}

export interface Query {
  readonly type: 'query'
  readonly key: Key
  readonly hops: number
  /** The sender wants later changes only if it is at most this far from the authority. */
  readonly reach: number
}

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
}

export interface Fetch {
  readonly type: 'fetch'
  readonly id: number
  readonly zone: Zone
  readonly cursor: number
}

/** All that goes up the query channel. */
export type QueryMessage = Query | { readonly type: 'clear-bit'; readonly key: Key } | Publish | Copy | Fetch

/** A first-time update answers a query, and the other kinds keep that answer current. */
export type UpdateKind = 'first-time' | 'append' | 'refresh' | 'delete'

/** The updates that maintain a cache, as against the first-time update that fills it. */
export type MaintenanceKind = Exclude<UpdateKind, 'first-time'>

/** An entry that ended without a signed withdrawal. */
export interface Lapse {
  readonly provider: Peer
  readonly sequence: number
}

interface UpdateBase {
  readonly type: 'update'
  readonly key: Key
  readonly entries: readonly Entry[]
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

/** The sender doesn't answer, or no longer supplies, a key. */
export interface Refusal {
  readonly type: 'refusal'
  readonly key: Key
  readonly failure: Failure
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
  /** Zero on the last page. */
  readonly cursor: number
}

/** All that comes down the update channel. */
export type UpdateMessage = FirstTimeUpdate | MaintenanceUpdate | Refusal | Ack | Handover
