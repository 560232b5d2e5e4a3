import type {
  AbortOptions,
  ComponentLogger,
  Libp2pEvents,
  PeerId,
  PeerInfo,
  PrivateKey,
  TypedEventTarget
} from '@libp2p/interface'
import type { AddressManager, Registrar } from '@libp2p/interface-internal'

export interface RendezvousInit {
  /** Whether other peers may use this node as a point. Without that it only makes its own calls. @default true */
  point?: boolean
  /** Who may register and discover at this point. The namespace is `''` when a peer asks for all of them. */
  allowPeer?: (peer: PeerId, namespace: string) => boolean | Promise<boolean>
  /** Whose word on registrations this node takes. By default that of every node in the overlay. */
  allowPoint?: (point: PeerId) => boolean
  /** The shortest lifetime that a peer may ask for, in ms. @default 7200000 */
  minTtl?: number
  /** How many registrations this point takes. @default 50000 */
  maxRegistrations?: number
  /** How many of them one peer may have. @default 1000 */
  maxRegistrationsPerPeer?: number
}

export interface RendezvousComponents {
  peerId: PeerId
  privateKey: PrivateKey
  addressManager: AddressManager
  registrar: Registrar
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
}

export interface RegisterOptions extends AbortOptions {
  /** By how many ms the registration may outlive this node: from 1,000 to a day. @default 7200000 */
  ttl?: number
}

/** A registered peer, with the addresses that it has signed. */
export interface Registration extends PeerInfo {
  /** When it ends unless it is renewed, in ms since 1970. */
  expires: number
}

/** The namespaces that all the overlay's points share. */
export interface Rendezvous {
  /** Registers this node, and renews that with its present addresses until it unregisters or stops. */
  register(namespace: string, options?: RegisterOptions): Promise<void>
  /** Ends this node's registration, wherever it was made. If it rejects as unavailable, it is tried on. */
  unregister(namespace: string, options?: AbortOptions): Promise<void>
  /** Each registered peer, once. `[]` means that there is none: a call that can't find out rejects. */
  discover(namespace: string, options?: AbortOptions): Promise<Registration[]>
  /** The registered peers, and all of them again whenever a peer comes, goes or moves. It behaves as `cup.watch` does. */
  watch(namespace: string, options?: AbortOptions): AsyncIterableIterator<Registration[]>
}
