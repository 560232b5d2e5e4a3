import type { Key } from './key.ts'
import type { Point, Zone } from './zone.ts'

/** A peer id, as text. */
export type Peer = string

/** The additions to the protocol that we understand, and older peers may not. */
export const FEATURES = ['notices', 'multicast', 'receipts', 'dial-back', 'instances'] as const
export type Feature = (typeof FEATURES)[number]

/** A zone, and the peers that hold copies of its entries, in the order in which they would take it over. */
export interface Holding {
  readonly zone: Zone
  readonly heirs: readonly Peer[]
  /** In a State: those of the heirs whose copy is not whole yet. */
  readonly behind?: readonly Peer[]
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
  /**
   * Whether to pass a query from one peer on to the other could close a loop: they are the same, or the first has gone
   * round through us although it is nearer to the point, and the second is no nearer than the first.
   */
  turnsBack(from: Peer, to: Peer, point: Point): boolean
  /** The ms that a message to the peer and its answer take; 0 if that isn't known. */
  roundTrip(peer: Peer): number
  /** `undefined` for a peer that we have no link with. */
  roleOf(peer: Peer): 'member' | 'client' | undefined
  /** Whether a linked peer has said that it understands the addition. */
  supports(peer: Peer, feature: Feature): boolean
  /** Call before trusting any state: if the process was frozen, the hooks hear of lost links before this returns. */
  wake(): void
}

export interface RoutingHooks {
  /** Our zones, our heirs or our routes are not what they were. */
  changed(): void
  /** The link with a peer has ended, and every channel with it. */
  linkLost(peer: Peer): void
  /** The peers with which we have a request or a will. Their links are kept, and closely watched. */
  inUse(): ReadonlySet<Peer>
  /** The peers with which we have a subscription. Their links are kept, and their silence is noticed as soon. */
  subscribed(): ReadonlySet<Peer>
}

/** Where entries belong. Only the directory and its repair ask. */
export interface Placement {
  /** The zones that we claim, with or without proof. */
  readonly zones: readonly Zone[]
  /** `failure`: within so many ms a member that falls silent has been replaced. */
  readonly timing: { readonly failure: number }
  /** Whether we have proof that the point or zone is ours alone, and have fetched what others held of it. */
  serves(place: Point | Zone): boolean
  /** The zones that we serve. */
  served(): Holding[]
  /** Who must hold a copy before a write counts; `undefined` while we may take no writes for the point. */
  heirsOf(point: Point): readonly Peer[] | undefined
  /** Whether the point's owner has named us an heir. */
  inherits(point: Point): boolean
  /** Whether we have all the entries of a zone, as its last owner or as an heir with a whole copy. */
  holdsWhole(zone: Zone): boolean
  /** What a hook would say has changed. */
  reconcileSoon(): void
}

export type Fetched = 'whole' | 'partial' | 'failed'

export interface PlacementHooks {
  /** Gets what `from` holds of a zone. `presumed` is whether that is all of it, should the peer not say. */
  fetch(zone: Zone, from: Peer, presumed: boolean, done: (outcome: Fetched) => void): void
  /** There is no proof that the zones have all their entries. Most are our own. */
  entriesMissing(zones: readonly Zone[]): void
  /** The zones that still lack entries. */
  incomplete(): readonly Zone[]
  /** Whether the heir has acknowledged all the entries of a zone that we serve. */
  copied(zone: Zone, heir: Peer): boolean
  /** The zones went to another member without a handover, so their owner may lack entries that we hold. */
  yielded(zones: readonly Zone[]): void
}
