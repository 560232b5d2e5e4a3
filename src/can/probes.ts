import { backoff } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import type { Bootstrap } from './bootstrap.ts'
import { TIMING } from './config.ts'
import type { Finder } from './find.ts'
import type { HeldZones } from './held-zones.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import { contactOf, type Link, merged, type Table } from './table.ts'

interface Probe {
  contact: Contact
  /** `undefined` for a bootstrap peer, which is probed for as long as it is one. */
  readonly lostAt: number | undefined
  dueAt: number
  attempts: number
  searching: boolean
  tried: boolean
}

const MAX_LOST = 32
const HOUR = 60 * 60_000

type Collaborators = { table: Table; links: Links; held: HeldZones; finder: Finder; bootstrap: Bootstrap }

/**
 * Looks for the other half of a split network. We keep greeting lost peers and bootstrap peers, and ask each that
 * answers who owns our own zone. If that is someone else, the two of us meet, and the overlap rules do the rest.
 */
export class Probes extends Part<Collaborators> {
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
    for (const probe of this.probes.values()) {
      if (probe.lostAt === undefined) probe.dueAt = Math.min(probe.dueAt, now + TIMING.probeMost)
    }
  }

  review(): void {
    const { table, links, held, bootstrap, reviews } = this.parts
    if (table.zones.length === 0 || held.leaving) return
    this.follow(bootstrap.contacts())
    for (const probe of this.probes.values()) if (reviews.reached(probe.dueAt)) this.run(probe)
    this.rivals = this.rivals.filter(({ until }) => !reviews.reached(until))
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
    const { clock } = this.parts
    const dueAt = clock.now() + backoff(clock, TIMING.probe, 0, TIMING.probe)
    this.probes.delete(contact.peer)
    this.probes.set(contact.peer, { contact, lostAt, dueAt, attempts: 0, searching: false, tried: false })
    const oldest = this.lost()[MAX_LOST]
    if (oldest !== undefined) this.probes.delete(oldest.peer)
  }

  private run(probe: Probe): void {
    const { table, links, finder, space } = this.parts
    const { peer } = probe.contact
    const link = links.heard(peer)
    if (link === undefined ? links.failedSince(peer, probe.dueAt) : link.claimed.length === 0) {
      this.postpone(probe)
      return
    }
    links.want(probe.contact, 'zones')
    if (link === undefined || probe.searching) return
    probe.searching = true
    finder.find(space.pointAt(space.centre(table.zones[0] ?? '')), (owner) => this.onOwner(probe, owner?.contact), peer)
  }

  private onOwner(probe: Probe, owner: Contact | undefined): void {
    const { timing, clock, self } = this.parts
    probe.searching = false
    if (owner?.peer !== self) {
      if (owner !== undefined) this.rivals.push({ contact: owner, until: clock.now() + timing.greeting })
      this.postpone(probe)
    } else if (probe.lostAt === undefined) {
      probe.attempts = 0
      probe.tried = true
      probe.dueAt = clock.now() + backoff(clock, TIMING.probeRest, 0, TIMING.probeRest)
    } else if (this.probes.get(probe.contact.peer) === probe) {
      this.probes.delete(probe.contact.peer)
    }
  }

  private postpone(probe: Probe): void {
    const { clock, reviews } = this.parts
    const age = clock.now() - (probe.lostAt ?? clock.now())
    const most = age > HOUR ? TIMING.probeRest : TIMING.probeMost
    probe.tried = true
    probe.dueAt = clock.now() + backoff(clock, TIMING.probe, ++probe.attempts, most)
    if (age > TIMING.probeFor) this.probes.delete(probe.contact.peer)
    reviews.at(probe.dueAt)
  }
}
