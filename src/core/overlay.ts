import type { Key } from './key.ts'
import type { Point, Zone } from './zone.ts'

/** A peer id, as text. */
export type Peer = string

/** A zone, and the peers that hold copies of its entries, in the order in which they would take it over. */
export interface Holding {
  readonly zone: Zone
  readonly heirs: readonly Peer[]
}

/** All that the paper's protocol needs of the overlay beneath it. */
export interface Routing {
  locate(key: Key): Point
  /** Whether the point is ours, so that routes end here. */
  owns(point: Point): boolean
  /** The peer to send to for a point that we don't own, if there is one now. */
  nextHop(point: Point, avoid?: (peer: Peer) => boolean): Peer | undefined
  /** Whether a peer is still a step toward the point. Steps that all pass this test form no loop once zones rest. */
  leadsTo(peer: Peer, point: Point): boolean
  /** `undefined` for a peer that we have no link with. */
  roleOf(peer: Peer): 'member' | 'client' | undefined
  /** Call before trusting any state: if the process was frozen, the hooks hear of lost links before this returns. */
  wake(): void
}

export interface RoutingHooks {
  /** Our zones, our heirs or our routes are not what they were. */
  changed(): void
  /** The link with a peer has ended, and every channel with it. */
  linkLost(peer: Peer): void
  /** Whether a subscription runs to or from the peer, which is a reason to keep a link that the overlay is done with. */
  uses(peer: Peer): boolean
}

/** Where entries belong. Only the directory asks. */
export interface Placement {
  /** Whether we own the point and have its entries, so that we may answer for it. */
  serves(point: Point): boolean
  /** The zones that we serve. */
  served(): Holding[]
  /** Who must hold a copy before a write counts; `undefined` while too few of our neighbours are known. */
  heirsOf(point: Point): readonly Peer[] | undefined
  /** Whether the point's owner has named us an heir. */
  inherits(point: Point): boolean
}

export interface PlacementHooks {
  /** We are gaining a zone: get what `from` holds of it. It isn't served before `done`. */
  fetch(zone: Zone, from: Peer, done: (complete: boolean) => void): void
  /** Whether the heir has acknowledged all the entries of a zone that we serve. */
  copied(zone: Zone, heir: Peer): boolean
  /** The zones went to another member without a handover, so their owner may lack entries that we hold. */
  yielded(zones: readonly Zone[]): void
}

export interface OverlayHooks extends RoutingHooks, PlacementHooks {
  /** Whether we hold updates back, which the members around us should know. */
  limitedCapacity(): boolean
}

export interface Overlay extends Routing, Placement {
  attach(hooks: OverlayHooks): void
}
