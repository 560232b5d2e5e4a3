import { NotFoundError, type PeerId, type PeerInfo, type PeerRouting, type RoutingOptions } from '@libp2p/interface'
import type { Entry, SignedRecord } from '../../core/entry.ts'
import type { Peer } from '../../core/overlay.ts'
import { sameList } from '../../core/zone.ts'
import { dialAddress, peerIdOf } from '../../wire/identity.ts'
import { Lru } from '../../wire/lru.ts'
import type { CupComponents } from '../api/types.ts'
import { StoredAddresses } from './stored-addresses.ts'

interface Provider {
  readonly addresses: readonly string[]
  /** Of the latest record seen, and when that was. */
  sequence: number
  seen: number
  /** Set while the peer store is being told of the addresses. */
  storing: Promise<void> | undefined
}

/** Room for about 20,000 providers with two addresses each. */
export const MAX_BYTES = 8 * 2 ** 20
const PROVIDER_OVERHEAD = 300
/** As long as libp2p's peer store believes an address. */
const RECENT = 3_600_000
/** How long an answer waits for a slow peer store. */
const STORE_WAIT = 1000

const weigh = ({ addresses }: Provider): number =>
  addresses.reduce((sum, { length }) => sum + length, PROVIDER_OVERHEAD)

/**
 * Makes `node.dial(entry.id)` work. It remembers the providers in the answers that callers were given, and libp2p asks
 * it, as a peer router, for a peer that has no address in the peer store. Writing every provider to the peer store
 * instead would slow lookups, and let other peers grow the store without bound.
 */
export class ProviderAddresses implements Partial<PeerRouting> {
  private readonly providers = new Lru<Peer, Provider>(MAX_BYTES, weigh)
  private readonly components: CupComponents
  private stored: StoredAddresses | undefined

  constructor(components: CupComponents) {
    this.components = components
  }

  /** Gives a promise only if the peer store may have other addresses of a provider. It never rejects. */
  remember(entries: readonly Entry[]): Promise<void> | undefined {
    let writes: Array<Promise<void>> | undefined
    for (const { record } of entries) {
      const { storing } = this.note(record)
      if (storing === undefined) continue
      writes ??= []
      writes.push(storing)
    }
    if (writes === undefined) return undefined
    const { promise, resolve } = Promise.withResolvers<void>()
    const timer = setTimeout(resolve, STORE_WAIT)
    void Promise.all(writes).then(() => resolve(clearTimeout(timer)))
    return promise
  }

  async findPeer(id: PeerId, { useCache }: RoutingOptions = {}): Promise<PeerInfo> {
    const peer = id.toString()
    const { addresses = [], seen = 0 } = this.providers.get(peer) ?? {}
    // The first router to answer ends the search, so an old address must not keep out another router's new one.
    const usable = useCache !== false && (this.alone() || performance.now() - seen < RECENT)
    if (addresses.length === 0 || !usable) throw new NotFoundError('No lookup has given an address of this peer')
    return { id, multiaddrs: addresses.map((address) => dialAddress(address, peer)) }
  }

  /** Alone, it fails as a node without routers does: libp2p's random walk would otherwise ask again without pause. */
  async *getClosestPeers(): AsyncGenerator<PeerInfo> {
    if (this.alone()) throw Object.assign(new Error('No peer routers available'), { name: 'NoPeerRoutersError' })
    yield* []
  }

  private alone(): boolean {
    return (this.components.peerRouting as { routers?: unknown[] } | undefined)?.routers?.length === 1
  }

  private note({ provider: peer, addresses, sequence }: SignedRecord): Provider {
    const known = this.providers.get(peer)
    if (known !== undefined && known.sequence >= sequence) return known
    const latest = { sequence, seen: performance.now() }
    if (known !== undefined && sameList(known.addresses, addresses)) return Object.assign(known, latest)
    const provider: Provider = { addresses, ...latest, storing: undefined }
    this.providers.set(peer, provider)
    this.stored ??= new StoredAddresses(this.components)
    if (addresses.length === 0 || !this.stored.mayDiffer(peer, addresses)) return provider
    provider.storing = this.updatePeerStore(peer, addresses).then(() => {
      provider.storing = undefined
    })
    return provider
  }

  /** libp2p asks no router about a peer whose addresses it has, so a peer that is in the store gets its new ones there. */
  private async updatePeerStore(peer: Peer, addresses: readonly string[]): Promise<void> {
    const { peerId, peerStore, logger } = this.components
    try {
      const id = peerIdOf(peer)
      if (id.equals(peerId) || (await peerStore?.has(id)) !== true) return
      await peerStore?.merge(id, { multiaddrs: addresses.map((address) => dialAddress(address, peer)) })
    } catch (error) {
      logger.forComponent('libp2p:cup').error('could not store the addresses of %s - %e', peer, error)
    }
  }
}
