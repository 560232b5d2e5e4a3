import type { Peer, Routing } from './overlay.ts'
import type { Zone } from './zone.ts'

/** How long a recall or a will is passed on to each new link unasked. An older recall is no news. */
export const NOTICE_MEMORY = 60_000
/**
 * How long a notice is remembered after it has ceased to be news. Its age leaves out its time on the wire, so echoes
 * of one that we had forgotten at that moment would seem young enough, and go round for ever.
 */
export const NOTICE_ECHO = 30_000

/**
 * A provider's signed word on its ephemeral entries with sequence numbers up to `sequence`. Without `alive` it is the
 * last will that ends them. With it, the provider refutes its earlier wills.
 */
export interface Testimony {
  readonly sequence: number
  readonly alive: boolean
}

/** Its signature is checked only once it turns out to be news. */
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
  /** Whether the sender waits for a `relisted`. */
  readonly awaited: boolean
}

/** Tell me the recalls that you remember but for the `known`, and the last wills of these `providers`. */
export interface CatchUp {
  readonly type: 'catch-up'
  readonly known: readonly number[]
  readonly providers: readonly Peer[]
}

/** What passes between links to keep the index in step with the providers that are alive. */
export type Notice =
  | Recall
  /** All the providers that heard of the recall through the sender are listed again. */
  | { readonly type: 'relisted'; readonly id: number }
  | CatchUp
  /** Keep this will, and release it if you lose me. Without one: forget the last. */
  | { readonly type: 'deposit'; readonly will: Will | undefined }
  /** A will that was released so many ms ago, or its refutation. */
  | { readonly type: 'will'; readonly will: Will; readonly age: number }

/** Notices between links, by which providers and members reach everyone. */
export interface Broadcast extends Pick<Routing, 'roleOf'> {
  readonly self: Peer
  readonly isMember: boolean
  /** Whether what we had sent by then has reached a member, or we are rightly alone. If not, it sets about finding out. */
  inTouchSince(time: number): boolean
  /** The links that understand notices. */
  audience(): Peer[]
  /** The members among them that we mean to stay linked with. */
  steadyMembers(): Peer[]
  /** Has a client stay linked with so many members. */
  keepMembers(count: number): void
  notify(peer: Peer, notice: Notice): void
}

export interface BroadcastHooks {
  /** A peer has joined the audience. */
  linked(peer: Peer): void
  notice(from: Peer, notice: Notice): void
  /** We have been away from the overlay, and cannot learn what notices went by. */
  missedNotices(): void
}
