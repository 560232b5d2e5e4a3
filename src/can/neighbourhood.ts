import type { Peer } from '../core/overlay.ts'
import { TIMING } from './config.ts'
import type { CanNode } from './node.ts'

/** Keeps a link with every member whose zones touch ours, whether we have that from itself or from another. */
export class Neighbourhood {
  private readonly node: CanNode
  /** When we were first told of each neighbour that we have yet to meet. */
  private hinted = new Map<Peer, number>()

  constructor(node: CanNode) {
    this.node = node
  }

  review(): void {
    const { table, space, links, clock, self } = this.node
    for (const link of table.links.values()) if (link.near) links.want(link)
    const hinted = new Map<Peer, number>()
    for (const contact of table.vouched(self)) {
      const link = table.links.get(contact.peer)
      if (link?.near === true || !space.anyTouch(table.zones, contact.zones)) continue
      const since = this.hinted.get(contact.peer) ?? clock.now()
      hinted.set(contact.peer, since)
      // Whoever has gained a zone greets its neighbours. To dial it at the same moment would make two connections.
      if (link !== undefined || this.node.reached(since + TIMING.hint)) links.want(contact)
    }
    this.hinted = hinted
  }
}
