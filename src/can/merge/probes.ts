import { PACES } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { contactOf, type Link, merged } from '../links/index.ts'
import type { Owning } from '../ownership/index.ts'
import { type Owner, Search } from '../routing/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Contact } from '../terms/messages.ts'

interface Probe {
  contact: Contact
  /** `undefined` for a bootstrap peer, which is probed for as long as it is one. */
  readonly lostAt: number | undefined
  readonly search: Search
  tried: boolean
}

const MAX_LOST = 32
/** How many of those are greeted every second while we are cut off, to notice soon when the network is back. */
const GREETED = 3
const HOUR = 60 * 60_000

/**
 * Looks for the other half of a split network. We keep greeting lost peers and bootstrap peers, and ask each that
 * answers who owns our own zone. If that is someone else, the two of us meet, and the overlap rules do the rest.
 */
export class Probes extends Part<Owning> {
  private readonly probes = new Map<Peer, Probe>()
  private rivals: Array<{ contact: Contact; until: number }> = []

  /** The peers that we have lost, the latest first. */
  lost(): Contact[] {
    return [...this.probes.values()].flatMap(({ contact, lostAt }) => (lostAt === undefined ? [] : [contact])).reverse()
  }

  onLost(link: Link): void {
    if (link.claimed.length === 0 || link.need === 'nothing' || link.state?.leaving === true) return
    const now = this.parts.clock.now()
    this.add(contactOf(link), now)
    // The loss may be a split, so a bootstrap peer that was in our overlay at the last probe may no longer be.
    for (const { lostAt, search } of this.probes.values()) {
      if (lostAt === undefined && search.dueAt > now + PACES.probe.most) search.wait(PACES.probe.most)
    }
  }

  /** `bootstrap` gives the bootstrap peers. */
  reconcile(bootstrap: () => readonly Contact[]): void {
    const { table, links, held, ownership, clock, schedule } = this.parts
    if (ownership.cutOff) {
      for (const contact of this.lost().slice(0, GREETED)) links.hurry(contact)
      schedule.at(clock.now() + TIMING.rejoin)
    }
    if (table.zones.length === 0 || held.leaving) return
    this.follow(bootstrap())
    for (const probe of this.probes.values()) if (schedule.reached(probe.search.dueAt)) this.run(probe)
    this.rivals = this.rivals.filter(({ until }) => !schedule.reached(until))
    for (const { contact } of this.rivals) links.want(contact)
  }

  private follow(listed: readonly Contact[]): void {
    for (const contact of listed) {
      const probe = this.probes.get(contact.peer)
      if (probe === undefined) this.add(contact)
      else if (!contact.addresses.every((address) => probe.contact.addresses.includes(address))) {
        // It has moved, so the failures at its old address say nothing.
        this.add(merged([contact, probe.contact])[0] ?? contact, probe.lostAt)
      }
    }
    for (const [peer, { lostAt, tried }] of this.probes) {
      if (lostAt === undefined && tried && !listed.some((contact) => contact.peer === peer)) this.probes.delete(peer)
    }
  }

  add(contact: Contact, lostAt?: number): void {
    const search = new Search(this.parts, 'probe').postpone()
    this.probes.delete(contact.peer)
    this.probes.set(contact.peer, { contact, lostAt, search, tried: false })
    const oldest = this.lost()[MAX_LOST]
    if (oldest !== undefined) this.probes.delete(oldest.peer)
  }

  private run(probe: Probe): void {
    const { table, links, space } = this.parts
    const { peer } = probe.contact
    const link = links.heard(peer)
    if (link === undefined ? links.failedSince(peer, probe.search.dueAt) : link.claimed.length === 0) {
      this.postpone(probe)
      return
    }
    links.want(probe.contact, 'zones')
    const onOwner = (owner: Owner | undefined): void => this.onOwner(probe, owner?.contact)
    if (link !== undefined) probe.search.ask(() => space.middle(table.zones[0] ?? ''), onOwner, { via: peer })
  }

  private onOwner(probe: Probe, owner: Contact | undefined): void {
    const { timing, clock, self } = this.parts
    if (owner?.peer !== self) {
      if (owner !== undefined) this.rivals.push({ contact: owner, until: clock.now() + timing.greeting })
      this.postpone(probe)
    } else if (probe.lostAt === undefined) {
      probe.tried = true
      probe.search.rest(TIMING.probeRest).attempts = 1
    } else if (this.probes.get(probe.contact.peer) === probe) {
      this.probes.delete(probe.contact.peer)
    }
  }

  private postpone(probe: Probe): void {
    const now = this.parts.clock.now()
    const age = now - (probe.lostAt ?? now)
    probe.tried = true
    probe.search.postpone(age > HOUR ? TIMING.probeRest : undefined)
    if (age > TIMING.probeFor) this.probes.delete(probe.contact.peer)
  }
}
