import type { Libp2pEvents, PeerId, Peer as StoredPeer } from '@libp2p/interface'
import type { Address } from '../../can/index.ts'
import type { Clock, Timer } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { CAN_PROTOCOL } from '../../wire/frames.ts'
import { announceable, peerIdOf } from '../../wire/identity.ts'
import type { CanComponents } from '../api/types.ts'

/** A node of a large DHT learns of thousands of peers, so one is tried every so many ms, and only the latest wait. */
const PACE = 200
const MAX_WAITING = 128
const IDENTIFY = '/ipfs/id/1.0.0'

export interface DiscoveryOptions {
  readonly clock: Clock
  isLinked(peer: Peer): boolean
  onPeer(contact: Address): void
}

function addressesOf(peer: StoredPeer | undefined): string[] {
  return announceable(peer?.addresses.map(({ multiaddr }) => multiaddr) ?? [])
}

/** Passes on the peers that libp2p connects with or learns of, unless they are known not to speak CUP. */
export class Discovery {
  private readonly components: CanComponents
  private readonly options: DiscoveryOptions
  /** Those that are known to speak it go first. */
  private readonly speakers = new Set<Peer>()
  private readonly strangers = new Set<Peer>()
  private resting: Timer | undefined

  constructor(components: CanComponents, options: DiscoveryOptions) {
    this.components = components
    this.options = options
  }

  /** Runs until the signal aborts. */
  async start(signal: AbortSignal): Promise<void> {
    const { events, peerStore, connectionManager } = this.components
    events.addEventListener('peer:connect', this.onConnect)
    events.addEventListener('peer:update', this.onUpdate)
    signal.addEventListener('abort', () => {
      events.removeEventListener('peer:connect', this.onConnect)
      events.removeEventListener('peer:update', this.onUpdate)
    })
    for (const { remotePeer } of connectionManager.getConnections()) this.add(remotePeer, false)
    const worthTrying = (peer: StoredPeer): boolean => peer.addresses.length > 0 && !this.cannotSpeak(peer)
    for (const { id, protocols } of await peerStore.all({ filters: [worthTrying], limit: MAX_WAITING })) {
      this.add(id, protocols.includes(CAN_PROTOCOL))
    }
  }

  private readonly onConnect = ({ detail }: Libp2pEvents['peer:connect']): void => this.add(detail, false)

  /** `peer:discovery` tells only of a peer's first appearance, and not that it is back at another address. */
  private readonly onUpdate = ({ detail: { peer, previous } }: Libp2pEvents['peer:update']): void => {
    const speaks = peer.protocols.includes(CAN_PROTOCOL)
    const known = addressesOf(previous)
    const moved = addressesOf(peer).some((address) => !known.includes(address))
    if (moved || (speaks && previous?.protocols.includes(CAN_PROTOCOL) !== true)) this.add(peer.id, speaks)
  }

  private cannotSpeak({ protocols }: StoredPeer): boolean {
    // Only identify gives the whole list: one stream adds one protocol.
    return protocols.includes(IDENTIFY) && protocols.length > 1 && !protocols.includes(CAN_PROTOCOL)
  }

  private add(id: PeerId, speaks: boolean): void {
    const peer = id.toString()
    if (id.equals(this.components.peerId) || this.options.isLinked(peer)) return
    const waiting = speaks ? this.speakers : this.strangers
    const [oldest = ''] = waiting.add(peer)
    if (waiting.size > MAX_WAITING) waiting.delete(oldest)
    this.resting ??= this.options.clock.after(0, () => void this.next())
  }

  private async next(): Promise<void> {
    const { clock, isLinked, onPeer } = this.options
    const [peer] = this.speakers.size > 0 ? this.speakers : this.strangers
    if (peer === undefined) {
      this.resting = undefined
      return
    }
    this.speakers.delete(peer)
    this.strangers.delete(peer)
    const stored = await this.components.peerStore.get(peerIdOf(peer)).catch(() => undefined)
    const wanted = !isLinked(peer) && (stored === undefined || !this.cannotSpeak(stored))
    if (wanted) onPeer({ peer, addresses: addressesOf(stored) })
    this.resting = clock.after(wanted ? PACE : 0, () => void this.next())
  }
}
