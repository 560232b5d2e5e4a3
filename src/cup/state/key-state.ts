import type { Timer } from '../../core/clock.ts'
import type { Entry } from '../../core/entry.ts'
import type { Failure } from '../../core/failure.ts'
import type { Key } from '../../core/key.ts'
import type { Peer } from '../../core/overlay.ts'
import type { Turn } from '../../core/paced-queue.ts'
import type { Row } from '../../core/slots.ts'
import type { Point } from '../../core/zone.ts'
import type { Catalog } from './catalog.ts'
import type { Demand } from './demand.ts'

/** What each update says of where it comes from. */
export interface Origin {
  /** Our hops from the authority. */
  distance: number
  /** The authority pushes only some refreshes, so an expired entry doesn't mean that the cache is behind. */
  partial: boolean
}

/** A cached answer. Only `cache.ts` writes it. */
export interface Answer extends Origin {
  /** The entries, and the withdrawals seen, by row. */
  readonly entries: Map<Row, Entry>
  /** Until when it holds if it has no entries. */
  emptyUntil: number
}

/** The root of the key's tree. Only `authority.ts` writes it. */
export interface Root extends Origin {
  /** When the next entry expires unless it is refreshed. */
  lapse: { at: number; timer: Timer } | undefined
  readonly catalog: Catalog | undefined
}

/** The one neighbour whose updates for the key we take, and whether it has set our interest bit. */
export interface Upstream<Subscribed extends boolean = boolean> {
  readonly peer: Peer
  readonly subscribed: Subscribed
}

export type Waiter =
  | { readonly type: 'local'; readonly since: number; readonly done: (result: Entry[] | Failure) => void }
  | { readonly type: 'neighbour'; readonly since: number; readonly peer: Peer; readonly reach: number }

/** The paper's Pending-First-Update flag: the search for an answer, over all its attempts. */
export interface Pending {
  /** Who waits for the answer. Only `answers.ts` writes it. */
  waiters: Waiter[]
  readonly hops: number
  /** The subscription has ended, so the cached entries answer nothing. They only tell what the answer changes. */
  stale: boolean
  /** We put off asking to spare upstream, but only for as long as no one waits. */
  deferred: boolean
  /** Its place among the queries that no one waits for. */
  turn: Turn | undefined
  /** The reach that the last query asked for. */
  reach: number
  /** A neighbour that has just failed us. */
  avoid: Peer | undefined
  deadline: number
  /** Since when a long answer has been arriving, and when we last told those who wait. */
  arriving: { readonly since: number; toldAt: number } | undefined
  attempts: number
  /** What to report at the deadline. */
  failure: Failure
  timer: Timer | undefined
  /** Runs while neighbours below us count on updates that we may not be getting. */
  grace: Timer | undefined
}

/** Where a key is in its life at this node. Every change of phase is in `life-cycle.ts`. */
export type Phase =
  /** Nothing is known of it yet. */
  | { is: 'idle'; pending?: never; answer?: never; upstream?: never; root?: never }
  /** A query is out to `upstream`. */
  | { is: 'asking'; pending: Pending; answer: Answer | undefined; upstream: Upstream; root?: never }
  /** An answer is wanted, and the query waits for a route or for its next attempt. */
  | { is: 'waiting'; pending: Pending; answer: Answer | undefined; upstream: Upstream | undefined; root?: never }
  /** The answer is cached, and its changes are pushed to us. */
  | { is: 'subscribed'; pending?: never; answer: Answer; upstream: Upstream<true>; root?: never }
  /** The answer is cached until it expires. */
  | { is: 'cached'; pending?: never; answer: Answer; upstream: Upstream<false> | undefined; root?: never }
  /** Answers come from our directory. */
  | { is: 'authority'; root: Root; pending?: never; answer?: never; upstream?: never }

/** A node's bookkeeping for one key (section 2.3 of the paper). */
export interface KeyState {
  readonly key: Key
  readonly point: Point
  phase: Readonly<Phase>
  /** The interest vector. Only `interest.ts` writes it. */
  interest: Set<Peer> | undefined
  /** The popularity measure. */
  readonly demand: Demand
  /** How often in quick succession upstream has evicted the key, and when it last did. */
  evictions: { count: number; at: number } | undefined
  /** When it last saw a query or an update. */
  activeAt: number
}

/** Whether the key's changes reach us, so that we can pass them on. */
export function hearsChanges({ phase }: KeyState): boolean {
  return phase.is === 'authority' || phase.upstream?.subscribed === true
}

export function originOf({ phase }: KeyState): Readonly<Origin> {
  return phase.is === 'authority' ? phase.root : (phase.answer ?? { distance: 0, partial: false })
}
