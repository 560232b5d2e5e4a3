import type { Peer, Placement, PlacementHooks, Routing, RoutingHooks } from './overlay.ts'
import type { Point, Zone } from './zone.ts'

/** How long a recall or a flooded will is passed on to each new link. */
export const NOTICE_MEMORY = 60_000
/**
 * How long a notice is remembered after it has ceased to be news. Its age leaves out its time on the wire, so echoes
 * of one that we had forgotten at that moment would seem young enough, and go round for ever.
 */
export const NOTICE_ECHO = 30_000

/** A provider's signed word on the entries of one of its incarnations, with sequence numbers up to `sequence`. */
export interface Testimony {
  readonly sequence: number
  /** Unset, it is a last will, which hides the ephemeral entries. Set, it refutes the earlier wills. */
  readonly alive: boolean
  /** Older providers give none of the following. */
  readonly incarnation?: number | undefined
  /** The provider has stopped, which ends its ordinary entries too. */
  readonly final?: boolean
  /** The zones in which the entries lie. */
  readonly scope?: readonly Zone[]
  /** Zones whose owners are linked with the provider. */
  readonly places?: readonly Zone[]
}

export interface Will extends Testimony {
  readonly provider: Peer
  readonly body: Uint8Array
  readonly signature: Uint8Array
}

/** Entries of these zones may have been lost, so many ms ago. Their providers are to publish them again. */
export interface Recall {
  readonly type: 'recall'
  readonly id: number
  readonly zones: readonly Zone[]
  readonly age: number
  /** Whether the sender waits for a `republished`. */
  readonly awaited: boolean
  /** Whether it is not to be flooded. */
  readonly local?: boolean
}

/** A will that was released so many ms ago, or its refutation. */
export interface Release {
  readonly type: 'will'
  readonly will: Will
  readonly age: number
  readonly local?: boolean
}

/** A provider has `more` to publish for a recall, or no more. It has done the `settled` points out of turn. */
export interface Backlog {
  readonly type: 'backlog'
  readonly id: number
  readonly provider: Peer
  readonly more: boolean
  readonly settled: readonly Point[]
}

/** Tell me the recalls that you remember but for the `known`, and the last wills of these `providers`. */
export interface CatchUp {
  readonly type: 'catch-up'
  readonly known: readonly number[]
  readonly providers: readonly Peer[]
}

/** What keeps the index in step with the providers that are alive. */
export type Notice =
  | Recall
  /** The providers that heard of the recall through the sender have answered it. If `partial`, some may not have. */
  | { readonly type: 'republished'; readonly id: number; readonly partial?: boolean }
  | Backlog
  | CatchUp
  /** Keep this will, and release it if you lose me. Without one: forget the last. */
  | { readonly type: 'deposit'; readonly will: Will | undefined }
  | Release

/** How notices reach members and providers. */
export interface Broadcast extends Routing, Placement {
  readonly self: Peer
  readonly isMember: boolean
  /** A link that holds a part of the zone, or else the next hop toward it. */
  hopInto(zone: Zone, avoid: (peer: Peer) => boolean): Peer | undefined
  /** Whether what we had sent by then has reached a member, or we are rightly alone. If not, it sets about finding out. */
  inTouchSince(time: number): boolean
  /** The links that understand notices. */
  broadcastPeers(): Peer[]
  /** The members among them that we mean to stay linked with. */
  steadyMembers(): Peer[]
  zonesOf(peer: Peer): readonly Zone[]
  /** Has a client stay linked with so many members. */
  keepMembers(count: number): void
  notify(peer: Peer, notice: Notice): void
}

export interface BroadcastHooks {
  /** A link that understands notices has begun. */
  linked(peer: Peer): void
  /** The links, or what we need of them, may have changed. */
  reconciled(): void
  notice(from: Peer, notice: Notice): void
  /** We have been away from the overlay, and cannot learn what notices went by. */
  missedNotices(): void
}

export interface OverlayHooks extends RoutingHooks, PlacementHooks, BroadcastHooks {
  /** Whether we hold updates back, which the members around us should know. */
  limitedCapacity(): boolean
}

/** All the interfaces together, as a node is wired with them. */
export interface Overlay extends Broadcast {
  attach(hooks: OverlayHooks): void
}
