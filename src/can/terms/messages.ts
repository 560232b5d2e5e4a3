import type { Notice } from '../../core/notice.ts'
import type { Feature, Holding, Peer } from '../../core/overlay.ts'
import type { Point, Zone } from '../../core/zone.ts'

/** What one end of a link needs to hear from the other. A link that neither end needs is closed. */
export type Need = 'nothing' | 'zones' | 'contacts'

/** Another member. With zones, whoever sends it vouches that the member is alive and holds them. */
export interface Contact {
  readonly peer: Peer
  readonly addresses: readonly string[]
  readonly zones: readonly Zone[]
}

export type Address = Pick<Contact, 'peer' | 'addresses'>
export type Member = Pick<Contact, 'peer' | 'zones'>

/** The sender's time, as a message leaves. Released peers send none. */
export interface Reading {
  /** In ms since 1970. */
  readonly time: number
  /** Whether the sender holds a zone, and has no reason to doubt its clock. */
  readonly steady: boolean
}

/** The options of a member on which the others depend. */
export interface Options {
  readonly copies: number
  readonly failureTimeout: number
  readonly limitedCapacity: boolean
}

/** One process's use of an identity. */
export interface Incarnation {
  readonly id: number
  /** The overlay's time at which it got its place; 0 without one. */
  readonly since: number
}

/** Asks the owner of a point about other incarnations of an identity. With `at`, it also says where this one can be found. */
export interface Inquiry {
  readonly peer: Peer
  readonly run: Incarnation
  readonly at?: Point
}

export interface Sighting {
  /** Where other incarnations have said that they are. */
  readonly elsewhere: readonly Point[]
  /** Another incarnation that is the owner or is linked with it, and for how many ms it has been quiet. */
  readonly duplicate?: { readonly run: Incarnation; readonly quiet: number }
}

/** A node's own claim: the only source from which we believe that it holds a zone. */
export interface State {
  readonly type: 'state'
  readonly network: string
  readonly dimensions: number
  readonly client: boolean
  readonly leaving: boolean
  readonly addresses: readonly string[]
  readonly holdings: readonly Holding[]
  readonly need: Need
  /** Whether heirs, `arriving` and `contacts` are filled in. */
  readonly detailed: boolean
  readonly arriving: readonly Zone[]
  readonly options?: Options
  readonly run?: Incarnation
  readonly contacts: readonly Contact[]
  readonly features?: readonly Feature[]
  /** When the overlay that the sender is in, or was last in, was founded, by its founder's wall clock. */
  readonly epoch?: number | undefined
  /** In a detailed State: the sender is alone because the other members were lost. Only surveys read this. */
  readonly survivor?: boolean
}

/** What a State says to every link alike. */
export type Claim = Omit<State, 'need'>

export interface Find {
  readonly type: 'find'
  readonly id: number
  readonly point: Point
  /** The peers before the sender, the origin first. */
  readonly trail: readonly Peer[]
  readonly detours: number
  readonly inquiry?: Inquiry
}

export interface Found {
  readonly type: 'found'
  readonly id: number
  /** The peers still to pass after the receiver, the origin first. */
  readonly trail: readonly Peer[]
  readonly owner: Contact | undefined
  readonly neighbours: readonly Contact[]
  readonly hops: number
  readonly sighting?: Sighting
}

export interface Grant {
  readonly type: 'grant'
  readonly zone: Zone
  readonly contacts: readonly Contact[]
  /** Those of the contacts who may hold copies of the zone's entries. */
  readonly keepers: readonly Peer[]
}

export type DeclineReason = 'busy' | 'mismatch' | 'denied' | 'full' | 'clock' | 'duplicate'

export interface Decline {
  readonly type: 'decline'
  readonly reason: DeclineReason
  readonly detail: string
  /** From a peer that is full: other members to try. */
  readonly others?: readonly Contact[]
}

/** Why a peer may have no link. `told` is the detail in words for that peer, where ours won't do. */
export type Objection = Omit<Decline, 'type'> & { readonly told?: string }

/** Asks a member whether it can dial the sender. This and its answer are for the transport, and not for the overlay. */
export interface DialBack {
  readonly type: 'dial-back'
  readonly id: number
  readonly addresses: readonly string[]
}

export type DialOutcome = 'unknown' | 'reached' | 'failed'

export interface DialResult {
  readonly type: 'dial-result'
  readonly id: number
  readonly outcome: DialOutcome
}

export type CanMessage = Body & { readonly clock?: Reading }

type Body =
  | DialBack
  | DialResult
  | State
  | { readonly type: 'ping' }
  /** `troubled`: several of the sender's neighbours have lately been slow to answer it. */
  | { readonly type: 'pong'; readonly troubled?: boolean }
  | Find
  | Found
  | { readonly type: 'join'; readonly zone: Zone }
  | Grant
  | Decline
  | { readonly type: 'notice'; readonly notice: Notice }
