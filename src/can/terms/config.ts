import type { Clock } from '../../core/clock.ts'
import type { JoinReason } from '../../core/join-reason.ts'
import type { Peer } from '../../core/overlay.ts'
import type { CanMessage, Contact, DeclineReason } from './messages.ts'
import type { Schedule } from './schedule.ts'
import type { Space } from './space.ts'

export interface CanConfig {
  readonly network: string
  readonly dimensions: number
  /** The one setting that may change, through `CanNode.setRole`. */
  readonly client: boolean
  /** Whether a client becomes a member when it falls to it to found the overlay. */
  readonly auto: boolean
  /** Whether peers may also come from `Bootstrap.discover`. */
  readonly discover: boolean
  readonly bootstrap: readonly string[]
  /** Members from an earlier incarnation, tried beside the bootstrap addresses. */
  readonly knownPeers: readonly Contact[]
  /** The overlay of an earlier incarnation that had other bootstrap addresses, and so may not be the one meant now. */
  readonly former?: { readonly peers: readonly Contact[]; readonly epoch: number | undefined }
  /** Whether an earlier incarnation has been in an overlay, so that one which we found lacks its entries. */
  readonly joinedBefore: boolean
  readonly longLinks: boolean
  /** How many nodes hold each zone's entries, the owner among them. */
  readonly copies: number
  /** A peer that is silent this long is taken for dead. `Infinity` turns keep-alives and probes off. */
  readonly failureTimeout: number
  /** How long a Find may take. */
  readonly findTimeout: number
  readonly maxClients: number
  /** How many links other members may hold open to us. Neighbours get twice as many, and joiners as many again. */
  readonly maxLinks: number
}

export const CAN_DEFAULTS: CanConfig = {
  network: 'cup',
  dimensions: 2,
  client: false,
  auto: false,
  discover: false,
  bootstrap: [],
  knownPeers: [],
  joinedBefore: false,
  longLinks: true,
  copies: 3,
  failureTimeout: 9000,
  findTimeout: 3000,
  maxClients: 200,
  maxLinks: 128
}

/** Every other timer of the overlay, in ms. */
export const TIMING = {
  /** From the opening of a link's channel to the peer's first State. */
  greeting: 4000,
  /** The longest wait between greetings of the first few peers through which a node could get back in. */
  rejoin: 1000,
  /** How long a node waits for a peer to be discovered, before it founds an overlay. */
  discovery: 2000,
  /** How long a failed greeting counts as proof that the peer is gone. Longer than a redial and its greeting. */
  failure: 15_000,
  /** How long a link that neither end needs stays open. */
  linger: 3000,
  /** From a Join to its Grant, and from a Grant to the taker's claim. */
  grant: 5000,
  /** How long a bootstrap peer waits for another that has the better right to found the overlay. */
  founding: 10_000,
  /** How long an overlap or a gap must last to be more than a handover in flight. */
  settle: 1000,
  /** How long each heir has to take over before the next does. */
  turn: 2000,
  /** How long we remember a lost neighbour's zones and contacts. */
  vacancy: 60_000,
  /** The most that a transfer or a fetch waits, and so how long a former heir stays listed as holding copies. */
  transfer: 30_000,
  /** How long a spare zone is kept before it is passed on. */
  reassign: 1000,
  /** How long a new neighbour that we are told of has to greet us, before we greet it. */
  hint: 400,
  /** The wait before one more member of a subtree is tried, when a search for a near one is over. */
  nearLinks: 900_000,
  /** The wait between probes of a bootstrap peer that is in our overlay, or of a peer that has been lost for an hour. */
  probeRest: 300_000,
  /** When we stop probing a lost peer. */
  probeFor: 24 * 60 * 60_000
} as const

/** The timers that wait for a peer. */
const WAITS = ['greeting', 'failure', 'linger', 'grant', 'founding', 'settle', 'turn', 'vacancy', 'transfer'] as const

export type Timing = Record<(typeof WAITS)[number] | 'find' | 'silence', number>

/** A `failureTimeout` above the default means slow links, and stretches all waits for a peer alike. */
export function timingFor({ failureTimeout, findTimeout }: CanConfig): Timing {
  const stretch = failureTimeout === Infinity ? 1 : Math.max(failureTimeout / CAN_DEFAULTS.failureTimeout, 1)
  const waits = WAITS.map((name) => [name, Math.round(TIMING[name] * stretch)])
  return { ...Object.fromEntries(waits), find: Math.round(findTimeout * stretch), silence: failureTimeout }
}

/** Why the transport has no channel to a peer. */
export type DialCause = Exclude<JoinReason, DeclineReason | 'unsupported'>

/** Why a peer could not be linked with. */
export interface Problem {
  readonly reason: DeclineReason | 'unreachable' | 'unsupported'
  readonly detail: string
  readonly cause?: DialCause
  /** The peer's host has answered that the peer is not there. If that is another machine, our network works. */
  readonly refused?: 'here' | 'afar'
}

/** A bootstrap address, and its last problem. */
export interface AddressProblem {
  readonly address: string
  readonly problem: Problem | undefined
}

/** The ordered channel to each peer. Whoever drives the node reports its end through `CanNode.broken`. */
export interface CanTransport {
  /** Our own addresses. */
  addresses(): readonly string[]
  /** Learns which peer is at a bootstrap address; our own id if it is ours. */
  resolve(address: string, done: (result: Peer | Problem) => void): void
  /** Bootstrap addresses that stand for others, if the transport knows of such. */
  readonly names?: {
    isName(address: string): boolean
    /** Gives the addresses in random order. */
    lookUp(address: string, done: (result: readonly string[] | Problem) => void): void
    isOurs(address: string): boolean
  }
  /** How many ms the channel to the peer took to open, or has taken so far. The transport sets its own limit to that. */
  openingTime?(peer: Peer): number
  /** Whether the peer is on our own machine. */
  isLocal?(peer: Peer): boolean
  /** Gives the addresses to dial, should the next `send` find no connection. */
  introduce(peer: Peer, addresses: readonly string[]): void
  send(peer: Peer, message: CanMessage): void
  /** Ends every channel with the peer, without a report. After silence, the connection beneath them too. */
  disconnect(peer: Peer, silent: boolean): void
}

export type CanEvent =
  | { readonly type: 'joined' | 'join-stage' | 'cut-off' | 'zones' | 'role' }
  | { readonly type: 'neighbour'; readonly peer: Peer; readonly present: boolean }
  | { readonly type: 'neighbour-lost'; readonly peer: Peer; readonly detail: string }
  | { readonly type: 'bootstrap-ok'; readonly address: string }
  | { readonly type: 'bootstrap-failed'; readonly address: string; readonly problem: Problem }
  | Warning

/** Something that the node's operator should put right, here or at `peer`. */
export interface Warning {
  readonly type: 'warning'
  readonly code: 'clock' | 'duplicate' | 'loss' | 'moved' | 'options' | 'storage' | 'undialable'
  readonly message: string
  readonly peer?: Peer
}

export type Emit = (event: CanEvent) => void

export interface CanEnvironment {
  readonly self: Peer
  readonly clock: Clock
  /** In ms since 1970. It may be wrong, and may jump. */
  wallClock(): number
  /** A 32-bit number that tells this process from any other with the same identity. */
  readonly incarnation: number
  readonly transport: CanTransport
  readonly emit: Emit
}

/** What every part of a node is given. */
export interface Context extends CanEnvironment {
  readonly config: CanConfig
  readonly timing: Timing
  readonly space: Space
  readonly schedule: Schedule
}
