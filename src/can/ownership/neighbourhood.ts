import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import { contactOf, type Link } from '../links/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Contact } from '../terms/messages.ts'

/** Keeps a link with every member whose zones touch ours, whether we have that from itself or from another. */
export class Neighbourhood extends Part<Linked> {
  /** When we were first told of each neighbour that we have yet to meet. */
  private hinted = new Map<Peer, number>()
  /** The neighbours of a granted zone, as its giver knew them. */
  private introductions: Array<{ contacts: readonly Contact[]; until: number }> = []

  introduce(contacts: readonly Contact[]): void {
    this.introductions.push({ contacts, until: this.parts.clock.now() + this.parts.timing.greeting })
  }

  /** Greets the neighbours of a zone that we were granted, until all its faces are covered. */
  private greetIntroduced(): void {
    const { table, links, space, schedule } = this.parts
    this.introductions = this.introductions.filter(({ until }) => table.gaps().length > 0 && !schedule.reached(until))
    for (const { contacts } of this.introductions) {
      for (const contact of contacts) if (space.anyTouch(table.zones, contact.zones)) links.want(contact)
    }
  }

  /**
   * Members that have just given away their border with us, and that a neighbour of ours has lost. Our word may be all
   * that keeps it from taking their zones, so we go on vouching for them until we have met the taker.
   */
  stillVouched(): Contact[] {
    const { table, space } = this.parts
    const gaps = table.gaps()
    if (gaps.length === 0) return []
    const hasGiven = ({ neighbour, state }: Link): boolean =>
      !neighbour && state?.contacts.some(({ zones }) => anyOverlap(zones, gaps)) === true
    const isMissed = ({ peer, zones }: Link): boolean =>
      table.neighbours().some(({ state, zones: beside }) => {
        const listed = state?.contacts.some((contact) => contact.peer === peer && contact.zones.length > 0)
        return state?.detailed === true && !listed && space.anyTouch(beside, zones)
      })
    return table.members().filter(hasGiven).filter(isMissed).map(contactOf)
  }

  reconcile(): void {
    const { table, links, space, clock, schedule, self } = this.parts
    this.greetIntroduced()
    for (const link of table.links.values()) if (link.near) links.want(link)
    const hinted = new Map<Peer, number>()
    for (const contact of table.vouched(self)) {
      const link = table.links.get(contact.peer)
      if (link?.near === true || !space.anyTouch(table.zones, contact.zones)) continue
      const since = this.hinted.get(contact.peer) ?? clock.now()
      hinted.set(contact.peer, since)
      // Whoever has gained a zone greets its neighbours. To dial it at the same moment would make two connections.
      if (link !== undefined || schedule.reached(since + TIMING.hint)) links.want(contact)
    }
    this.hinted = hinted
  }
}
