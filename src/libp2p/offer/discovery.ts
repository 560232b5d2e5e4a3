import { type Logger, type PeerDiscoveryEvents, type PeerId, TypedEventEmitter } from '@libp2p/interface'
import type { Clock } from '../../core/clock.ts'
import type { Cup } from '../api/types.ts'

const RETRY = 1000

/** `cup({ discover })`: tells libp2p of some keys' providers as they come. */
export class ProviderDiscovery extends TypedEventEmitter<PeerDiscoveryEvents> {
  /** It goes on until the node stops, which ends the changes and the clock. */
  async follow(key: Uint8Array, cup: Cup, self: PeerId, clock: Clock, log: Logger): Promise<void> {
    try {
      for await (const change of cup.changes(key)) {
        if (change.type !== 'added' && change.type !== 'updated') continue
        const { id, multiaddrs } = change.entry
        if (!id.equals(self)) this.safeDispatchEvent('peer', { detail: { id, multiaddrs } })
      }
    } catch (error) {
      log.error('cannot discover peers - %e', error)
      clock.after(RETRY, () => void this.follow(key, cup, self, clock, log))
    }
  }
}
