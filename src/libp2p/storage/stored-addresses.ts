import type { Peer as StoredPeer } from '@libp2p/interface'
import type { Peer } from '../../core/overlay.ts'
import { sameList } from '../../core/zone.ts'
import { Lru } from '../../wire/lru.ts'
import type { CupComponents } from '../api/types.ts'

/** Room for about 5,000 peers with two addresses each. */
export const MAX_STORED_BYTES = 2 ** 20
const PEER_OVERHEAD = 100

/** Follows the addresses in libp2p's peer store, where a single read costs a tenth of a cold lookup on loopback. */
export class StoredAddresses {
  private readonly peers = new Lru<Peer, readonly string[]>(MAX_STORED_BYTES, (addresses) =>
    addresses.reduce((sum, { length }) => sum + length, PEER_OVERHEAD)
  )
  private scanned = false

  constructor({ peerStore, events, logger }: CupComponents) {
    events.addEventListener('peer:update', ({ detail }) => this.note(detail.peer))
    // An update that came during the scan is the newer.
    const noteOld = (peer: StoredPeer): void => {
      if (!this.peers.entries.has(peer.id.toString())) this.note(peer)
    }
    peerStore?.forEach(noteOld).then(
      () => {
        this.scanned = true
      },
      (error: unknown) => logger.forComponent('libp2p:cup').error('could not read the peer store - %e', error)
    )
  }

  /** False only if the store is known to have no address of the peer, or just these. */
  mayDiffer(peer: Peer, addresses: readonly string[]): boolean {
    const stored = this.peers.get(peer)
    if (stored === undefined) return !this.scanned || this.peers.overflowed
    const bare = (list: readonly string[]): string[] => list.map((each) => each.replace(`/p2p/${peer}`, '')).sort()
    return !sameList(bare(stored), bare(addresses))
  }

  private note({ id, addresses }: StoredPeer): void {
    const texts = addresses.map(({ multiaddr }) => multiaddr.toString())
    if (texts.length === 0) this.peers.delete(id.toString())
    else this.peers.set(id.toString(), texts)
  }
}
