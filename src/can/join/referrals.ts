import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Linked } from '../links/index.ts'
import type { Contact, Decline } from '../terms/messages.ts'

/** How many are kept at a time. It also paces the search through an overlay in which all are full. */
const MAX_REFERRALS = 16

/** The members to which full ones have sent us on. */
export class Referrals extends Part<Linked> {
  private readonly named = new Map<Peer, { readonly contact: Contact; readonly until: number; declined: boolean }>()

  onDecline(from: Peer, { others = [] }: Decline): void {
    const { links, timing, clock, self, emit } = this.parts
    const known = this.named.get(from)
    if (known !== undefined) known.declined = true
    for (const contact of others) {
      const { peer } = contact
      if (peer === self || this.named.has(peer) || links.gaveUp(peer) || this.named.size >= MAX_REFERRALS) continue
      this.named.set(peer, { contact, until: clock.now() + timing.failure, declined: false })
    }
    // It may have been the last that could have had room.
    if (known !== undefined) emit({ type: 'join-stage' })
  }

  /** Those that may yet have room for us. */
  open(): Contact[] {
    const now = this.parts.clock.now()
    for (const [peer, { until }] of this.named) if (until <= now) this.named.delete(peer)
    return [...this.named.values()].flatMap(({ contact, declined }) => (declined ? [] : [contact]))
  }
}
