import type { Broadcast, CatchUp } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Recalls } from './recalls.ts'
import type { Wills } from './wills.ts'

/** Either end of a new link may have been away, or on another side, when a notice went by. Each asks the other. */
export class CatchUps extends DirectoryPart<{ overlay: Broadcast; recalls: Recalls; wills: Wills }> {
  private readonly answered = new Set<Peer>()

  onLinked(peer: Peer): void {
    const { overlay, recalls, wills } = this.parts
    if (overlay.roleOf(peer) !== 'member') return
    overlay.notify(peer, { type: 'catch-up', known: recalls.remembered(), providers: wills.presumedAlive() })
  }

  /** Once a link, since one small message brings many. */
  onCatchUp(from: Peer, { known, providers }: CatchUp): void {
    const { overlay, recalls, wills } = this.parts
    if (!overlay.isMember || this.answered.has(from)) return
    this.answered.add(from)
    recalls.tellAllBut(from, new Set(known))
    wills.tellOld(from, providers)
  }

  onLinkLost(peer: Peer): void {
    this.answered.delete(peer)
  }
}
