import type { Logger } from '@libp2p/interface'
import type { Clock } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { peerIdOf } from '../../wire/identity.ts'
import type { CanInit } from '../api/types.ts'

/** For so long we take no entry of a peer that was put out, since members that have yet to ask may pass some on. */
const BAN = 60_000

/** Asks the application's `allowPeer`. */
export class Gate {
  private readonly allowPeer: CanInit['allowPeer']
  private readonly clock: Clock
  private readonly log: Logger
  /** How often the application has said that its answers may have changed. */
  private changes = 0
  private readonly bannedUntil = new Map<Peer, number>()

  constructor(allowPeer: CanInit['allowPeer'], clock: Clock, log: Logger) {
    this.allowPeer = allowPeer
    this.clock = clock
    this.log = log
  }

  bans(peer: Peer): boolean {
    return this.bannedUntil.size > 0 && this.clock.now() < (this.bannedUntil.get(peer) ?? -Infinity)
  }

  async allows(peer: Peer): Promise<boolean> {
    const { allowPeer, changes } = this
    try {
      const allowed = allowPeer === undefined || (await allowPeer(peerIdOf(peer))) === true
      // An answer that was under way at a change may be the old one.
      return allowed && (changes === this.changes || (await this.allows(peer)))
    } catch (error) {
      this.log.error('allowPeer failed for %s, which is not admitted - %e', peer, error)
      return false
    }
  }

  /** Asks about these peers again. Each that is refused goes to `expel` without waiting for the other answers. */
  async recheck(peers: readonly Peer[], expel: (peer: Peer) => void): Promise<Peer[]> {
    const refused: Peer[] = []
    this.changes++
    for (const peer of this.bannedUntil.keys()) if (!this.bans(peer)) this.bannedUntil.delete(peer)
    const check = async (peer: Peer): Promise<void> => {
      if (await this.allows(peer)) return void this.bannedUntil.delete(peer)
      this.bannedUntil.set(peer, this.clock.now() + BAN)
      refused.push(peer)
      expel(peer)
    }
    await Promise.all([...new Set([...peers, ...this.bannedUntil.keys()])].map(check))
    return refused
  }
}
