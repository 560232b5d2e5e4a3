import { backoff } from '../core/clock.ts'
import { MAX_CONTACTS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import type { Bootstrap } from './bootstrap.ts'
import { type Send, TIMING } from './config.ts'
import type { Finder, Owner } from './find.ts'
import type { HeldZones } from './held-zones.ts'
import type { Isolation } from './isolation.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import type { Probes } from './probes.ts'
import { contactOf, type Link, merged, type Table } from './table.ts'

type Step =
  | { readonly type: 'idle'; readonly until: number }
  | { readonly type: 'finding' }
  | { readonly type: 'asking'; readonly giver: Contact; readonly zone: Zone; readonly until: number; sent: boolean }

/** How many peers are greeted at once in the search for a way in. */
const CANDIDATES_AT_ONCE = 3
/** After so many tries at the point that follows from our id, other points are tried. */
const TRIES_AT_OWN_POINT = 3

/** The largest zone among an owner's and its neighbours'. The owner's wins a tie. */
function largestZone({ contact, neighbours }: Owner, self: Peer): { giver: Contact; zone: Zone } | undefined {
  return [contact, ...neighbours]
    .filter(({ peer }) => peer !== self)
    .flatMap((giver) => giver.zones.map((zone) => ({ giver, zone })))
    .sort((a, b) => a.zone.length - b.zone.length)[0]
}

type Collaborators = {
  table: Table
  links: Links
  held: HeldZones
  finder: Finder
  bootstrap: Bootstrap
  probes: Probes
  isolation: Isolation
  send: Send
}

/** Finds a way into the overlay: a zone for a member that has none, a member to attach to for a client. */
export class Joiner extends Part<Collaborators> {
  /** The member that a client sends everything to. */
  home: Peer | undefined
  /** Whether this node, a client, would found the overlay if it were a member, or is named as a way into it. */
  needed = false
  private step: Step = { type: 'idle', until: 0 }
  private attempts = 0
  private since: number | undefined
  /** Members to turn to when those that we are linked with are gone. */
  private fallbacks = this.parts.config.knownPeers
  private wasMember = false
  private restarted = false
  /** Since when no one that we know has answered, although our network worked. */
  private desertedAt: number | undefined

  /** A node that is `barred` goes on greeting members, but takes no place among them. */
  review(barred: boolean): void {
    const { table, held, config } = this.parts
    if (table.zones.length > 0) {
      this.wasMember = true
      this.since = this.desertedAt = undefined
      this.attempts = 0
      this.step = { type: 'idle', until: 0 }
    } else if (!held.leaving) {
      const entrance = this.entrance(barred)
      if (config.client) this.home = barred ? undefined : entrance?.peer
      else if (entrance !== undefined && !barred) this.advance(entrance)
    }
  }

  /** Whether a Grant from this peer answers our Join. */
  awaits(peer: Peer): boolean {
    return this.step.type === 'asking' && this.step.sent && this.step.giver.peer === peer
  }

  /** Starts afresh in another role, through the members that we know now. */
  restart(): void {
    const { table, self } = this.parts
    this.fallbacks = [...table.members().map(contactOf), ...table.vouched(self), ...this.fallbacks].slice(
      0,
      MAX_CONTACTS
    )
    this.step = { type: 'idle', until: 0 }
    this.home = this.since = undefined
    this.wasMember = this.needed = false
    this.restarted = true
  }

  onBusy(peer: Peer): void {
    if (this.awaits(peer)) this.retry()
  }

  /** A linked member to go through. Without one, greets whom it can, and founds the overlay if that falls to us. */
  private entrance(barred: boolean): Link | undefined {
    const { table, links, held, bootstrap, probes, config, clock, self } = this.parts
    const members = table.members()
    const staying = members.filter((link) => link.state?.leaving === false)
    const entrance = staying.find(({ peer }) => peer === this.home) ?? staying[this.attempts % staying.length]
    const guide = entrance ?? members[0]
    if (guide?.state?.detailed === true) this.fallbacks = [contactOf(guide), ...guide.state.contacts]
    if (entrance !== undefined) {
      links.want(entrance)
      this.desertedAt = undefined
      if (config.client) this.since = undefined
      this.needed = false
      return entrance
    }

    this.since ??= clock.now()
    const everyone = merged([...bootstrap.contacts(), ...this.fallbacks, ...probes.lost()])
    const candidates = everyone.filter(({ peer }) => peer !== self)
    const untried = candidates.filter(({ peer }) => !links.heard(peer) && !links.failed(peer))
    // Those that failed are greeted again as their back-off allows; those without a zone may yet get one.
    for (const contact of candidates) if (untried.indexOf(contact) < CANDIDATES_AT_ONCE) links.want(contact)
    for (const contact of candidates.slice(0, CANDIDATES_AT_ONCE)) links.hurry(contact)
    const deserted = !barred && members.length === 0 && this.shouldFound(candidates, this.since)
    if (!deserted) this.desertedAt = undefined
    const found = deserted && (!this.wasMember || candidates.length === 0 || this.hadNetwork())
    if (config.client) this.needed = found || (bootstrap.namesUs() && !this.restarted)
    else if (found) held.found([''], config.joinedBefore || config.knownPeers.length > 0 || this.wasMember)
    return undefined
  }

  /** Among peers that all wait for each other, the lowest id founds the overlay and the rest join it. */
  private shouldFound(candidates: readonly Contact[], since: number): boolean {
    const { links, bootstrap, config, timing, reviews, self } = this.parts
    if (!bootstrap.tried() || !(bootstrap.mayFound() || this.wasMember)) return false
    if (config.discover && !reviews.reached(since + TIMING.discovery)) return false
    // Strangers may go on being discovered for ever.
    const awaited = candidates.some(({ peer }) => !links.heard(peer) && !links.gaveUp(peer))
    if (awaited && !(config.discover && reviews.reached(since + timing.founding))) return false
    const outranked = candidates.some(({ peer }) => peer < self && links.heard(peer)?.state?.client === false)
    return !outranked || reviews.reached(since + timing.founding)
  }

  /** A greeting that fails shows nothing unless our network worked both before and after it. */
  private hadNetwork(): boolean {
    const { isolation, timing, clock } = this.parts
    if (isolation.hasNetwork(clock.now() - timing.greeting)) this.desertedAt ??= clock.now()
    return isolation.hasNetwork((this.desertedAt ?? Infinity) + timing.greeting)
  }

  private advance(entrance: Link): void {
    const { links, send, reviews } = this.parts
    const { step } = this
    if (step.type === 'idle') {
      if (reviews.reached(step.until)) this.search(entrance)
    } else if (step.type === 'asking') {
      links.want(step.giver)
      const link = links.heard(step.giver.peer)
      if (reviews.reached(step.until) || links.gaveUp(step.giver.peer) || (step.sent && link === undefined)) {
        this.retry()
      } else if (link !== undefined && !step.sent) {
        step.sent = true
        send(link.peer, { type: 'join', zone: step.zone })
      }
    }
  }

  private search(entrance: Link): void {
    const { finder, space, timing, clock, self } = this.parts
    const point = space.locate(this.attempts < TRIES_AT_OWN_POINT ? self : `${self}/${this.attempts}`)
    const step: Step = { type: 'finding' }
    this.step = step
    const onOwner = (owner: Owner | undefined): void => {
      if (this.step !== step) return
      // After a restart, the silent owner of our point may well be our own earlier run.
      if (owner === undefined) this.attempts = Math.max(this.attempts, TRIES_AT_OWN_POINT - 1)
      const choice = owner && largestZone(owner, self)
      if (choice === undefined) this.retry()
      else this.step = { type: 'asking', ...choice, until: clock.now() + timing.greeting + timing.grant, sent: false }
    }
    finder.find(point, onOwner, entrance.peer)
  }

  private retry(): void {
    const { clock, reviews } = this.parts
    this.step = { type: 'idle', until: clock.now() + backoff(clock, 25, this.attempts++, 1000) }
    reviews.soon()
  }
}
