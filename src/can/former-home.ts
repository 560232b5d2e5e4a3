import type { BroadcastHooks } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { anyOverlap } from '../core/zone.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import { contactOf, type Link } from './table.ts'

/**
 * A client that has moved to another member looks for a survivor among the last one and its neighbours. If there is
 * none, they may have been one side of a split. Then no member knows what was written there, and none will recall it.
 */
export class FormerHome extends Part<{ links: Links }> {
  private last: { readonly link: Link; readonly circle: readonly Contact[] } | undefined
  private sought: readonly Contact[] = []

  review(home: Peer | undefined, hooks: BroadcastHooks): void {
    const { links } = this.parts
    const link = home === undefined ? undefined : links.heard(home)
    if (link?.state?.detailed !== true) return
    if (this.last !== undefined && this.last.link !== link && this.sought.length === 0) this.sought = this.last.circle
    this.last = { link, circle: [contactOf(link), ...link.state.contacts.filter(({ zones }) => zones.length > 0)] }
    if (this.sought.length === 0) return
    const survived = this.sought.some(({ peer, zones }) => anyOverlap(links.heard(peer)?.zones ?? [], zones))
    if (!survived && !links.consult(this.sought)) return
    this.sought = []
    if (!survived) hooks.missedNotices()
  }
}
