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
  /** The neighbour to which it is subscribed. */
  upstream?: number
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
  /** What is new: the whole entry, its value, or nothing but its lifetime. */
  | { type: 'provide'; key: string; node: number; change: 'entry' | 'value' | 'none' }
  | { type: 'withdraw'; key: string; node: number }
  /** An answer is `stale` if it differs from the authority's directory. */
  | { type: 'lookup'; key: string; node: number; hit: boolean; stale: boolean; found: Listing[] }
  | { type: 'crowd'; key: string; lookups: number; hits: number; stale: number }
  | { type: 'add' | 'leave' | 'crash'; node: number }
  | { type: 'capacity'; node: number; level: CapacityLevel }

/** What a caption or an account is marked with. A `publish` is a provider's word to the authority. */
export type Sign = HopKind | 'publish' | 'overlay' | 'stale'

/** A piece of a sentence: our own words, a user's key or value, or a term that is being explained. */
export type Phrase = string | { quoted: string } | { term: string }

/** What a scene comes to in plain words. */
export interface Account {
  kind: Sign
  headline: string
  detail: Phrase[]
}

export interface LogEntry extends Account {
  /** Of its scene. */
  id: number
}

/** A burst of one key's messages, the action that set it off if one did, and how it left the network. */
export interface Scene {
  id: number
  outcome?: Outcome
  hops: Hop[]
  view: View
  account?: Account
}

export interface TourPage {
  step: number
  steps: number
  title: string
  text: Phrase[]
  button: string
  /** The node at which the button acts. */
  actor?: number
}

/** One second of the whole network, over all keys. */
export interface Sample {
  lookups: number
  hits: number
  sent: Record<HopKind, number>
}

/** How far a page has been told: the id of the last take, which a scene shares, and the number of samples. */
export interface Cursor {
  take: number
  sample: number
}

/** What has happened to a key since a cursor, and how things stand. */
export interface Report {
  cursor: Cursor
  /** A page that is new, or too far behind for a replay, gets the log. */
  news: { scenes: Scene[] } | { log: LogEntry[] }
  view: View
  tour: TourPage
  samples: Sample[]
  /** Actions still wait for the network's start to end. */
  preparing: boolean
}

/** What a page looks at. Node 0 stands for the key's authority. */
export interface Place {
  key: string
  node: number
}

/** What may be posted to each path. */
export interface Posts {
  actions: Action
  tour: { key: string; step: number }
  place: Place
}

export interface Receipt {
  /** What was asked for is done by the end of this take. */
  take: number
  /** The tour goes on with this other key. */
  key?: string
}

export const MAX_LOG = 40
export const HISTORY_SECONDS = 120
export const MAX_NODES = 64
export const LOOKUPS_IN_CROWD = 10
/** Updates a second. */
export const CAPACITIES: Record<CapacityLevel, number> = { full: Infinity, low: 0.2, zero: 0 }

const MAX_KEY_BYTES = 1024

/** Why the text is no key, if it isn't. */
export function keyFault(key: string): string | undefined {
  const bytes = new TextEncoder().encode(key).length
  return bytes > 0 && bytes <= MAX_KEY_BYTES
    ? undefined
    : `A key has 1 to ${MAX_KEY_BYTES} bytes, but this one has ${bytes}.`
}

export function noMessages(): Record<HopKind, number> {
  return { query: 0, 'first-time': 0, append: 0, refresh: 0, delete: 0, 'clear-bit': 0 }
}
