import type {
  AbortOptions,
  ComponentLogger,
  ConnectionGater,
  ContentRouting,
  Libp2pEvents,
  Metrics,
  MultiaddrResolveOptions,
  PeerId,
  PeerInfo,
  PeerRouting,
  PeerStore,
  PrivateKey,
  TypedEventTarget
} from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar, TransportManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import type { CID } from 'multiformats/cid'
import type { ProgressEvent, ProgressOptions } from 'progress-events'
import type { Capacity, PushOrder } from '../../cup/terms/capacity.ts'
import type { Limits } from '../../cup/terms/config.ts'
import type { Cutoff } from '../../cup/terms/cut-off.ts'
import type { UpdateKind } from '../../cup/terms/messages.ts'
import type { Refreshes } from '../../directory/config.ts'
import type { JoinError, JoinReason } from '../../errors.ts'

/**
 * A string (NFC, then UTF-8), bytes, or a CID (its multihash): 1 to 1,024 bytes. The last type is the CID of the
 * application's libp2p, whose `multiformats` may be older than ours.
 */
export type Key = string | Uint8Array | CID | Parameters<ContentRouting['provide']>[0]

/** One provider of a key, or one of its instances. */
export interface Entry extends PeerInfo {
  instance?: string
  value?: Uint8Array
  /** When it expires unless it is refreshed, in ms since 1970 by this node's clock. */
  expires: number
}

/** `'live'`: the entries so far are the key's current set. `'stale'`: they may no longer be, until the next `'live'`. */
export type Change =
  { type: 'added' | 'updated' | 'removed'; entry: Entry } | { type: 'live' | 'stale'; entry?: undefined }

/** One of this node's own entries, with the options that it was provided with. */
export interface Provided {
  /** A string if the key's bytes are text. */
  key: string | Uint8Array
  instance?: string
  value?: Uint8Array
  grant?: string
  ttl: number
  ephemeral: boolean
  catalog: boolean
  persist: boolean
}

export interface CanInit {
  /** Members to join through. With none, or as the first one up in a list that names it too, a node founds an overlay. */
  bootstrap?: ReadonlyArray<string | Multiaddr>
  /** Also joins and merges through the peers that libp2p finds or connects with. @default false */
  discover?: boolean
  /** Keeps unrelated overlays apart. @default 'cup' */
  network?: string
  /** From 1 to 8, the same on every node. @default 2 */
  dimensions?: number
  /**
   * A client owns no zone and needs no listen address. `'auto'` is a member while others can dial it, and otherwise a
   * client. @default 'member'
   */
  mode?: 'member' | 'client' | 'auto'
  /** Links across the space, which make paths logarithmic in the number of members. @default true */
  longLinks?: boolean
  /** How many members hold each zone's entries, its owner among them: from 1 to 8. @default 3 */
  copies?: number
  /** Admits members and clients. It is asked whenever a link opens, whichever side opens it. */
  allowPeer?: (peer: PeerId) => boolean | Promise<boolean>
  /** How many clients may attach to this member. @default 200 */
  maxClients?: number
  /** A peer that is silent for this many ms is taken for dead. @default 9000 */
  failureTimeout?: number
  /** How many ms `ready` waits. The node goes on trying afterwards. @default 30000 */
  joinTimeout?: number
}

export interface CanComponents {
  peerId: PeerId
  addressManager: AddressManager
  connectionManager: ConnectionManager
  connectionGater: ConnectionGater
  transportManager: TransportManager
  peerStore: PeerStore
  dns?: MultiaddrResolveOptions['dns']
  registrar: Registrar
  /** Named through libp2p, whose versions differ in which `interface-datastore` they use. */
  datastore: NonNullable<Libp2pOptions['datastore']>
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
  metrics?: Metrics
}

/** A member of the overlay. A zone is a path in the tree of splits, such as `'011'`; `''` is the whole space. */
export interface Member extends PeerInfo {
  zones: string[]
}

/** A member that a survey has reached. It has only `share` more than a `Member` if it was reached through others. */
export interface SurveyedMember extends Member {
  /** Of the key space, from 0 to 1. */
  share: number
  /** In ms, from this node. */
  roundTrip?: number
  /** For each zone, who holds copies of its entries, and whose copy is not whole yet, if the member says so. */
  holdings?: Array<{ zone: string; heirs: PeerId[]; behind?: PeerId[] }>
  /** Zones, or parts of them, that it holds and can't answer for yet. */
  unavailable?: string[]
  /** Whether it has taken over from all the other members, so that its entries have no copies. */
  lostAllOthers?: boolean
}

/** The overlay, as its members described it one after another. */
export interface Survey {
  /** In the order of their zones. */
  members: SurveyedMember[]
  /** Members that others named, and that did not answer. */
  silent: Member[]
  /** Zones that none of `members` holds. */
  uncovered: string[]
  /** Zones that several of them claim. */
  disputed: string[]
  /** Whether each key has exactly one owner. */
  covered: boolean
  /** Whether each owner and each of its heirs has the zone's entries; `undefined` if some members don't say. */
  whole: boolean | undefined
}

export interface CanEvents {
  /** A member has its first zone, or a client a member. It fires again after a node has had to rejoin. */
  ready: CustomEvent<undefined>
  /** A member has lost everyone, and answers nothing until `ready` fires again. */
  'cut-off': CustomEvent<undefined>
  /** This node's zones have changed. */
  zones: CustomEvent<string[]>
  /** A node in `'auto'` mode has changed its role. */
  mode: CustomEvent<'member' | 'client'>
  'neighbour:add': CustomEvent<PeerId>
  'neighbour:remove': CustomEvent<PeerId>
  /** The link with a neighbour has ended without a goodbye. */
  'neighbour:lost': CustomEvent<{ peer: PeerId; error: Error }>
  /** A bootstrap address that had failed has answered. */
  'bootstrap:ok': CustomEvent<Multiaddr>
  /** A bootstrap address has failed, or fails for a new reason. It will be tried again. */
  'bootstrap:error': CustomEvent<{ address: Multiaddr; reason: JoinReason; error: JoinError }>
  /** Something that an operator should put right, at this node or at `peer`. Later versions may add codes. */
  warning: CustomEvent<{
    code: 'clock' | 'duplicate' | 'loss' | 'moved' | 'options' | 'storage' | 'undialable'
    message: string
    peer?: PeerId
  }>
}

/** What a service's streams have carried since the node started. Bytes are those of its frames, without the transport's. */
export interface Traffic {
  messagesSent: number
  messagesReceived: number
  bytesSent: number
  bytesReceived: number
}

export interface CanStats extends Traffic {
  /** Whether `ready` would resolve at once. */
  ready: boolean
  /** Whether this member has lost everyone, so that it can vouch for no answer. */
  cutOff: boolean
  /** Whether this is a `'member'` that others failed to dial when they last tried. */
  undialable: boolean
  /** Whether the datastore takes no writes. The node serves on, but its own `provide` and `withdraw` reject. */
  storageFailing: boolean
  /** One for a member at rest, and none for a client. */
  zones: number
  /** Zones, or parts of them, that it does not answer for yet. */
  arriving: number
  /** Stretches of our zones' borders behind which we know no live member. */
  gaps: number
  /** Members whose zones border ours; for a client, its member. */
  neighbours: number
  /** Links with members, neighbours among them. */
  links: number
  /** Clients that are attached to us. */
  clients: number
  /** Linked members whose `copies`, `failureTimeout` or limit on `capacity` is not ours. */
  mismatches: number
  /** How often we took over from a member that was gone. */
  takeovers: number
  /** How often we gave way to an overlapping claim. */
  yields: number
  /** Streams that we ended for a malformed frame. */
  malformed: number
}

/** The routing service: a content-addressable network. */
export interface Can extends TypedEventTarget<CanEvents> {
  /** Resolves once this node has joined. Rejects with a `JoinError` that says what each bootstrap address did. */
  ready(options?: AbortOptions): Promise<void>
  /** The member whose zone holds the key, and how many hops away it is. */
  findOwner(key: Key, options?: AbortOptions): Promise<Member & { hops: number }>
  /** Asks every member what it holds. It opens a link with each, so it is for operators and not for every request. */
  survey(options?: AbortOptions): Promise<Survey>
  /**
   * Asks `allowPeer` again about each linked peer, and about each provider whose entries this member holds. It ends the
   * links and the entries of those that are refused, and resolves with their ids. Call it on every member.
   */
  recheckPeers(options?: AbortOptions): Promise<PeerId[]>
  /** The key's place in the space, as a path: each zone that holds it is a prefix of this. */
  locate(key: Key): string
  /** What the node is now. */
  mode(): 'member' | 'client'
  zones(): string[]
  /** The members whose zones border ours; for a client, the member that it is attached to. */
  neighbours(): Member[]
  stats(): CanStats
}

export interface CupInit {
  /** When to stop receiving a key's updates. @default 'second-chance' */
  cutoff?: Cutoff
  /** How many updates to push. @default Infinity */
  capacity?: Capacity
  /** Which updates go first when capacity is short. @default 'latency' */
  order?: PushOrder
  /** How to push the refreshes of a key with several providers. @default 'aggregate' */
  refreshes?: Refreshes
  /** Whether entries move with their zones. If no node has that, they are missing until refreshed. @default true */
  handover?: boolean
  /** The default of `provide`'s option, which also holds for libp2p's `contentRouting.provide`. @default false */
  ephemeral?: boolean
  /** The default of `provide`'s option, likewise. @default 300000 */
  ttl?: number
  /** The default of `provide`'s option, likewise. @default true */
  persist?: boolean
  /** Keys whose providers are reported to libp2p as discovered peers. */
  discover?: readonly Key[]
  /** How many ms a call is tried, once the node has joined. @default 20000 */
  timeout?: number
  limits?: Partial<Limits>
}

export interface CupComponents {
  peerId: PeerId
  privateKey: PrivateKey
  contentRouting: ContentRouting
  peerRouting?: PeerRouting
  peerStore?: PeerStore
  registrar: Registrar
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
  metrics?: Metrics
}

export type CupProgressEvents =
  /** The call waits for the node to join. */
  | ProgressEvent<'cup:join'>
  /** The lookup was answered at once, or has to wait for an answer. */
  | ProgressEvent<'cup:lookup:hit' | 'cup:lookup:miss'>
  /** A provide or a withdrawal has set out for the authority, or has been acknowledged. */
  | ProgressEvent<'cup:publish:start' | 'cup:publish:end'>
  /** `findProviders` got no answer from CUP, and leaves the search to the node's other routers. */
  | ProgressEvent<'cup:error', Error>

export interface CallOptions extends AbortOptions, ProgressOptions<CupProgressEvents> {}

export interface InstanceOptions extends CallOptions {
  /** Tells this node's entries under one key apart: text of 1 to 256 bytes. */
  instance?: string
}

export interface ProvideOptions extends InstanceOptions {
  /** Up to 4,096 bytes that go with the entry. A string is stored as UTF-8. */
  value?: string | Uint8Array
  /** The entry's lifetime in ms, by which an ordinary one may outlive a crash: from 1,000 to a day. @default 300000 */
  ttl?: number
  /** Ties the entry to this node's life: it goes within seconds of the node, and comes back with it. @default false */
  ephemeral?: boolean
  /** Makes the key appear in the `list` of its prefix, which ends at its last slash. @default false */
  catalog?: boolean
  /** From `createGrant`. It is needed for a key that another peer owns. */
  grant?: string
  /** Keeps the entry in the datastore, so that the next start provides it again. @default true */
  persist?: boolean
}

export interface CupEvents {
  /** We pushed a query to a neighbour. */
  'query:sent': CustomEvent<{ key: Uint8Array; peer: PeerId }>
  /** We pushed an update to a neighbour. */
  'update:sent': CustomEvent<{ key: Uint8Array; peer: PeerId; kind: UpdateKind }>
  /** We told a neighbour to stop pushing a key's updates. */
  'clear-bit:sent': CustomEvent<{ key: Uint8Array; peer: PeerId }>
  /** A key that we provide could not be refreshed. It will be tried again, unless its grant is over. */
  'refresh:error': CustomEvent<{ key: Uint8Array; instance?: string; error: Error }>
}

/** Counts since the node started, and from `provided` on, what it holds now. */
export interface CupStats extends Traffic {
  /** Lookups by this node's own callers. */
  lookups: number
  /** Those of them that were answered at once. */
  hits: number
  /** Queries, our callers' and our neighbours', that had to wait for an answer. */
  misses: number
  /** Misses that joined a pending query and so sent none. */
  coalesced: number
  queriesSent: number
  queriesReceived: number
  clearBitsSent: number
  updatesSent: Record<UpdateKind, number>
  updatesReceived: Record<UpdateKind, number>
  /** How often this member lacked entries, and asked all providers to publish them again. */
  recalls: number
  /** Requests that we turned down for a limit. */
  refused: number
  /** Streams that we ended for a malformed frame. */
  malformed: number
  /** Entries and updates that were thrown away, by cause. */
  dropped: {
    /** Entries with a wrong signature, or that can't be read. */
    forged: number
    /** Entries signed for another network. */
    foreign: number
    /** Entries older than one that we hold, or whose signed time is too far from our clock. */
    replayed: number
    /** Entries that expired on their way or in a queue. */
    expired: number
    /** Updates that we had not asked their sender for. */
    unsolicited: number
    /** Entries over a limit, and updates for which a queue had no room. */
    overflow: number
  }
  /** Received appends, refreshes and deletes that a later query at this node made use of. */
  justifiedUpdates: number
  /** `justifiedUpdates` as a share of the appends, refreshes and deletes received; 0 before the first. */
  justifiedShare: number
  /** Keys that this node provides. */
  provided: number
  /** Keys that it watches. */
  watched: number
  /** Keys with a live entry for which this node is the authority. */
  directory: number
  /** Keys with a live entry that it holds for another authority. */
  copies: number
  /** Keys in its cache. */
  cached: number
  /** Interest bits that are set. */
  interest: number
  /** Keys that await an answer. */
  pending: number
  /** Neighbours' queries and publishes that await an answer, which `limits.pendingRequests` bounds. */
  pendingRequests: number
  /** Updates that await capacity, which `limits.queuedUpdates` bounds. */
  queuedUpdates: number
}

/** This node's place in a key's tree. */
export interface KeyStatus {
  role: 'authority' | 'cache' | 'none'
  /** What a lookup would give at once, if it would. */
  entries?: Entry[]
  /** The neighbour that pushes the key's updates to us. */
  upstream?: PeerId
  /** The neighbours that we push them to. */
  interested: PeerId[]
  /** Hops from the authority, if we are it or have a cache. */
  distance?: number
}

/** The live index. */
export interface Cup extends TypedEventTarget<CupEvents> {
  /** Lists this node under the key until it is withdrawn, across restarts too. Resolves once its holders have it. */
  provide(key: Key, options?: ProvideOptions): Promise<void>
  /** Resolves once the authority and its heirs have the withdrawal. */
  withdraw(key: Key, options?: InstanceOptions): Promise<void>
  /** Changes the value of an entry that this node provides, and nothing else of it. */
  setValue(key: Key, value: string | Uint8Array | undefined, options?: InstanceOptions): Promise<void>
  /** What this node provides, the entries from its datastore included. */
  provided(): Provided[]
  /** The key's providers. `[]` means that it has none: a lookup that can't find out rejects. */
  lookup(key: Key, options?: CallOptions): Promise<Entry[]>
  /**
   * The key's providers, then the whole set again after each change. A slow reader gets the latest set. It throws if
   * the first set can't be had or the signal aborts, rides out later outages, and ends when the node stops.
   */
  watch(key: Key, options?: CallOptions): AsyncIterableIterator<Entry[]>
  /** Like `watch`, but one change at a time, and it says whether the set is current. A slow reader gets them merged. */
  changes(key: Key, options?: CallOptions): AsyncIterableIterator<Change>
  /** The keys directly below a prefix, such as `'models/'`, that someone provides with `catalog`, in order. */
  list(prefix: string, options?: CallOptions): Promise<string[]>
  /** Is to `list` what `watch` is to `lookup`. */
  watchList(prefix: string, options?: CallOptions): AsyncIterableIterator<string[]>
  /** Changes the `capacity` option while running. */
  setCapacity(capacity: Capacity): void
  /** What this node holds of a key. It sends nothing, and counts as no query. */
  inspect(key: Key): KeyStatus
  stats(): CupStats
}
