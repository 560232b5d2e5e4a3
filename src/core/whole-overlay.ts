import type { Broadcast, BroadcastHooks } from './notice.ts'
import type { Placement, PlacementHooks, Routing, RoutingHooks } from './overlay.ts'

export interface OverlayHooks extends RoutingHooks, PlacementHooks, BroadcastHooks {
  /** Whether we hold updates back, which the members around us should know. */
  limitedCapacity(): boolean
}

/** All three interfaces together, as a node is wired with them. */
export interface Overlay extends Routing, Placement, Broadcast {
  attach(hooks: OverlayHooks): void
}
