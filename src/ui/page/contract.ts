/** What the server and its page say to each other. It is private to the two. Nodes go by their numbers. */

export type HopKind = 'query' | 'first-time' | 'append' | 'refresh' | 'delete' | 'clear-bit'

/** One message between two neighbours. Its `step` is higher than that of every hop that led to it. */
export interface Hop {
  kind: HopKind
  from: number
  to: number
  step: number
}

/** A place in the space, each coordinate from 0 to 1. */
export interface Point {
  x: number
  y: number
}

export interface Rectangle extends Point {
  width: number
  height: number
}

export type CapacityLevel = 'full' | 'low' | 'zero'

/** A node, and its place in one key's tree. */
export interface NodeView {
  id: number
  /** Largest first. */
  zones: Rectangle[]
  /** A stale cache has expired, or differs from the authority's directory. */
  role: 'authority' | 'cache' | 'stale' | 'none'
  /** How many providers it would answer with. */
  holds: number
  /** The neighbours whose interest bits are set. */
  interested: number[]
  provides: boolean
  capacity: CapacityLevel
  /** Updates that await capacity, for all keys. */
  queued: number
}

export interface Listing {
  node: number
  value: string
}

/** The network as it concerns one key. */
export interface View {
  key: string
  point: Point
  nodes: NodeView[]
  /** The authority's entries for the key. */
  directory: Listing[]
  /** All keys that some node provides. */
  keys: string[]
}

export type Action =
  | { type: 'provide'; key: string; node: number; value: string; ttl: number }
  | { type: 'withdraw'; key: string; node: number }
  | { type: 'lookup'; key: string; node: number }
  | { type: 'crowd'; key: string }
  | { type: 'add' }
  | { type: 'leave' | 'crash'; node: number }
  | { type: 'capacity'; node: number; level: CapacityLevel }

export type Outcome =
  | { type: 'provide'; key: string; node: number; again: boolean }
  | { type: 'withdraw'; key: string; node: number }
  /** An answer is `stale` if it differs from the authority's directory. */
  | { type: 'lookup'; key: string; node: number; hit: boolean; stale: boolean; found: Listing[] }
  | { type: 'crowd'; key: string; lookups: number; hits: number; stale: number }
  | { type: 'add' | 'leave' | 'crash'; node: number }
  | { type: 'capacity'; node: number; level: CapacityLevel }

/** A burst of one key's messages, the action that set it off if one did, and how it left the network. */
export interface Scene {
  id: number
  outcome?: Outcome
  hops: Hop[]
  view: View
}

/** One second of the whole network, over all keys. */
export interface Sample {
  lookups: number
  hits: number
  sent: Record<HopKind, number>
}

/** An event of the stream. The first is `start`, with the id of the last scene that came before it. */
export type Report =
  | { type: 'start'; scene: number; view: View; history: Sample[] }
  | { type: 'scene'; scene: Scene }
  | { type: 'view'; view: View }
  | { type: 'sample'; sample: Sample }

export const HISTORY_SECONDS = 120
export const MAX_NODES = 64
export const LOOKUPS_IN_CROWD = 10
/** Updates a second. */
export const CAPACITIES: Record<CapacityLevel, number> = { full: Infinity, low: 0.2, zero: 0 }

export function noMessages(): Record<HopKind, number> {
  return { query: 0, 'first-time': 0, append: 0, refresh: 0, delete: 0, 'clear-bit': 0 }
}
