import { MAX_ADDRESSES, MAX_CONTACT_ZONES, MAX_CONTACTS, MAX_ZONES } from '../../core/limits.ts'
import type { Feature, Peer } from '../../core/overlay.ts'
import { anyOverlap, normalise, sameList, subtract, type Zone } from '../../core/zone.ts'
import type { Address, Claim, Contact, Need, State } from '../terms/messages.ts'
import type { Space } from '../terms/space.ts'

/** What a link holds. Only the table writes this. */
interface Standing {
  /** The zones that it claims, and one that we have just granted it. */
  claimed: readonly Zone[]
  /** The part of `claimed` that no one held before it. We route by these, and vouch for these. */
  zones: readonly Zone[]
  /** Whether its claim touches or overlaps our zones. */
  near: boolean
  /** Whether it is an accepted neighbour. */
  neighbour: boolean
}

/** What has passed on a link. Only `Links` writes this. */
export interface Session {
  addresses: readonly string[]
  /** Its last State; `undefined` until it has answered our greeting. */
  state: State | undefined
  /** What we need from it. */
  need: Need
  /** What our last State to it said, to tell when another is due. */
  told: { readonly claim: Claim; readonly need: Need } | undefined
  readonly openedAt: number
  heardAt: number
  /** When we last sent something that it must answer. */
  askedAt: number
  /** Set while neither end needs the link: the time from which it lingers. */
  idleSince: number | undefined
  /** We have declined it, and only wait for that to arrive. */
  declined: boolean
}

export type Link = Readonly<{ peer: Peer } & Standing & Session>

export function supports(link: Link | undefined, feature: Feature): boolean {
  return link?.state?.features?.includes(feature) === true
}

export function isStaying(link: Link): boolean {
  return link.state?.leaving === false
}

export function contactOf(link: Link): Contact {
  return { peer: link.peer, addresses: link.addresses, zones: link.zones.slice(0, MAX_ZONES) }
}

/** One contact for each peer, with all the addresses that the list gives for it. */
export function merged(contacts: readonly Address[]): Contact[] {
  const byPeer = new Map<Peer, Contact>()
  for (const { peer, addresses } of contacts) {
    const all = new Set([...(byPeer.get(peer)?.addresses ?? []), ...addresses])
    byPeer.set(peer, { peer, addresses: [...all].slice(0, MAX_ADDRESSES), zones: [] })
  }
  return [...byPeer.values()]
}

/** As many contacts as one message may carry, each with its share of the zones that it may carry. */
export function fitting(contacts: readonly Contact[]): Contact[] {
  const share = Math.floor(MAX_CONTACT_ZONES / Math.min(contacts.length, MAX_CONTACTS))
  return contacts
    .slice(0, MAX_CONTACTS)
    .map((contact) => (contact.zones.length > share ? { ...contact, zones: contact.zones.slice(0, share) } : contact))
}

/**
 * Our zones, and what our links say of theirs. Where claims overlap the incumbent is kept, so that a claim alone
 * moves no route and wins no witness.
 */
export class Table {
  readonly space: Space
  zones: readonly Zone[] = []
  readonly links = new Map<Peer, Link>()
  /** Rises whenever our zones or a link's accepted zones change. */
  version = 0
  private gapsAt = { version: -1, gaps: [] as Zone[] }

  constructor(space: Space) {
    this.space = space
  }

  add(peer: Peer, addresses: readonly string[], now: number): Link {
    const link: Link = {
      peer,
      claimed: [],
      zones: [],
      near: false,
      neighbour: false,
      addresses,
      state: undefined,
      need: 'nothing',
      told: undefined,
      openedAt: now,
      heardAt: now,
      askedAt: -Infinity,
      idleSince: undefined,
      declined: false
    }
    this.links.set(peer, link)
    return link
  }

  /** What we give up goes to `successor`, ahead of any other claim to it. */
  setZones(zones: readonly Zone[], successor?: Link): void {
    this.zones = normalise(zones)
    this.version++
    if (successor !== undefined) this.accept(successor)
    for (const link of this.links.values()) this.accept(link)
  }

  setClaim(link: Link, zones: readonly Zone[]): void {
    const claimed = normalise(zones)
    if (sameList(claimed, link.claimed)) return
    const claim: Standing = link
    claim.claimed = claimed
    this.accept(link)
    this.acceptDisputed()
  }

  remove(link: Link): void {
    this.links.delete(link.peer)
    if (link.zones.length === 0) return
    this.version++
    this.acceptDisputed()
  }

  largestZone(): Zone | undefined {
    return this.zones.toSorted((a, b) => a.length - b.length)[0]
  }

  /** The links that hold a zone. */
  members(): Link[] {
    return [...this.links.values()].filter((link) => link.zones.length > 0)
  }

  neighbours(): Link[] {
    return [...this.links.values()].filter((link) => link.neighbour)
  }

  /** The links whose claims overlap ours. */
  rivals(): Link[] {
    return [...this.links.values()].filter((link) => link.near && anyOverlap(this.zones, link.claimed))
  }

  /** All the space that we know a live owner of. */
  covered(except?: Link): Zone[] {
    const covered = [...this.zones]
    for (const link of this.links.values()) if (link !== except) covered.push(...link.zones)
    return covered
  }

  /** What lies across our uncovered faces. */
  gaps(): readonly Zone[] {
    if (this.gapsAt.version !== this.version) {
      this.gapsAt = { version: this.version, gaps: this.space.gaps(this.zones, this.covered()) }
    }
    return this.gapsAt.gaps
  }

  /** Every other member that one of our links vouches for. */
  vouched(self: Peer): Contact[] {
    const contacts: Contact[] = []
    for (const link of this.links.values()) {
      if (link.claimed.length === 0) continue
      for (const contact of link.state?.contacts ?? []) {
        if (contact.peer !== self && contact.zones.length > 0) contacts.push(contact)
      }
    }
    return contacts
  }

  private accept(link: Link): void {
    const claim: Standing = link
    const zones = link.claimed.length === 0 ? [] : subtract(link.claimed, this.covered(link))
    if (!sameList(zones, link.zones)) {
      claim.zones = zones
      this.version++
    }
    claim.near = this.space.anyTouch(this.zones, link.claimed)
    claim.neighbour = link.near && this.space.anyTouch(this.zones, zones)
  }

  private acceptDisputed(): void {
    for (const link of this.links.values()) if (!sameList(link.zones, link.claimed)) this.accept(link)
  }
}
