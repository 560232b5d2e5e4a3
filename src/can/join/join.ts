import { MAX_CONTACTS } from '../../core/limits.ts'
import type { Peer, PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { contactOf, isStaying, type Link, merged, supports } from '../links/index.ts'
import type { Owning } from '../ownership/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Contact } from '../terms/messages.ts'
import type { Bootstrap } from './bootstrap.ts'
import type { Homes } from './homes.ts'
import type { Referrals } from './referrals.ts'
import { ZoneRequest } from './zone-request.ts'

/** How many peers are greeted at once in the search for a way in. */
const CANDIDATES_AT_ONCE = 3

const isParting = ({ state }: Link): boolean => state?.leaving === true && state.contacts.length > 0

/** Finds a way into the overlay: a zone for a member that has none, a member to attach to for a client. */
export class Joiner extends Part<Owning, { bootstrap: Bootstrap; referrals: Referrals; homes: Homes }> {
  /** The member that a client sends everything to. */
  home: Peer | undefined
  /** Whether this node, a client, would found the overlay if it were a member, or is named as a way into it. */
  needed = false
  /** How many members a client stays linked with. */
  private wanted = 1
  private request: ZoneRequest | undefined
  private since: number | undefined
  /** Members to turn to when those that we are linked with are gone. */
  private fallbacks = this.parts.config.knownPeers
  private wasMember = false
  private restarted = false
  /** Since when no one that we know has answered, although our network worked. */
  private desertedAt: number | undefined

  /** A node that is `barred` goes on greeting members, but takes no place among them. */
  reconcile(barred: boolean, lost: readonly Contact[], hooks: PlacementHooks): void {
    const { table, held, homes, config } = this.parts
    if (table.zones.length > 0) {
      this.wasMember = true
      this.since = this.desertedAt = this.request = undefined
    } else if (!held.leaving) {
      const entrance = this.entrance(barred, lost, hooks)
      if (config.client) this.home = barred ? undefined : entrance && homes.reconcile(entrance)
      else if (entrance !== undefined && !barred) {
        this.request ??= new ZoneRequest(this.parts)
        this.request.advance(entrance)
      }
      if (this.home !== undefined && this.wanted > 1) this.wantStandbys()
    }
  }

  keepMembers(count: number): void {
    if (count !== this.wanted) this.parts.schedule.soon()
    this.wanted = count
  }

  /** Whether a Grant from this peer answers our Join. */
  awaits(peer: Peer): boolean {
    return this.request?.awaits(peer) === true
  }

  /** Starts afresh in another role, through the members that we know now. */
  restart(): void {
    const { table, self } = this.parts
    this.fallbacks = [...table.members().map(contactOf), ...table.vouched(self), ...this.fallbacks].slice(
      0,
      MAX_CONTACTS
    )
    this.home = this.since = this.request = undefined
    this.wasMember = this.needed = false
    this.restarted = true
  }

  onBusy(peer: Peer): void {
    this.request?.onBusy(peer)
  }

  /** A linked member to go through. Without one, greets whom it can, and founds the overlay if that falls to us. */
  private entrance(barred: boolean, lost: readonly Contact[], hooks: PlacementHooks): Link | undefined {
    const { table, links, held, bootstrap, referrals, config, clock, self } = this.parts
    const members = table.members()
    const staying = members.filter(isStaying)
    const entrance =
      staying.find(({ peer }) => peer === this.home) ?? staying[(this.request?.attempts ?? 0) % staying.length]
    // A leaver that has given its last zone away still names the members that stay.
    const guide = entrance ?? members[0] ?? [...table.links.values()].find(isParting)
    if (guide?.state?.detailed === true) this.fallbacks = [contactOf(guide), ...guide.state.contacts]
    if (entrance !== undefined) {
      links.want(entrance)
      this.desertedAt = undefined
      if (config.client) this.since = undefined
      this.needed = false
      return entrance
    }

    this.since ??= clock.now()
    const everyone = merged([...bootstrap.contacts(), ...referrals.open(), ...this.fallbacks, ...lost])
    const candidates = everyone.filter(({ peer }) => peer !== self)
    const untried = candidates.filter(({ peer }) => !links.heard(peer) && !links.failed(peer))
    // Those that failed are greeted again as their back-off allows; those without a zone may yet get one.
    for (const contact of candidates) if (untried.indexOf(contact) < CANDIDATES_AT_ONCE) links.want(contact)
    for (const contact of candidates.slice(0, CANDIDATES_AT_ONCE)) links.hurry(contact)
    const deserted = !barred && members.length === 0 && this.shouldFound(candidates, this.since)
    if (!deserted) this.desertedAt = undefined
    const found = deserted && (!this.wasMember || candidates.length === 0 || this.hadNetwork())
    if (config.client) this.needed = found || (bootstrap.namesUs() && !this.restarted)
    else if (found) {
      held.found([''])
      if (config.joinedBefore || config.knownPeers.length > 0 || this.wasMember) hooks.entriesMissing([''])
    }
    return undefined
  }

  /** A client keeps members besides its home: those that it has, or else the home's neighbours. */
  private wantStandbys(): void {
    const { table, links, homes, self } = this.parts
    const linked = table.members().filter((link) => supports(link, 'notices') && isStaying(link))
    const untried = table.vouched(self).filter(({ peer }) => !links.heard(peer) && !links.failed(peer))
    const standbys = [linked, linked.length < this.wanted ? untried : []].flatMap((some) =>
      homes.ranked<Contact>(some.filter(({ peer }) => peer !== this.home))
    )
    for (const contact of standbys.slice(0, this.wanted - 1)) links.want(contact)
  }

  /** Among peers that all wait for each other, the lowest id founds the overlay and the rest join it. */
  private shouldFound(candidates: readonly Contact[], since: number): boolean {
    const { links, bootstrap, config, timing, schedule, self } = this.parts
    if (!bootstrap.tried() || !(bootstrap.mayFound() || this.wasMember)) return false
    if (config.discover && !schedule.reached(since + TIMING.discovery)) return false
    // Strangers may go on being discovered for ever.
    const awaited = candidates.some(({ peer }) => !links.heard(peer) && !links.gaveUp(peer))
    if (awaited && !(config.discover && schedule.reached(since + timing.founding))) return false
    const outranked = candidates.some(({ peer }) => peer < self && links.heard(peer)?.state?.client === false)
    return !outranked || schedule.reached(since + timing.founding)
  }

  /** A greeting that fails shows nothing unless our network worked both before and after it. */
  private hadNetwork(): boolean {
    const { ownership, timing, clock } = this.parts
    if (ownership.hasNetwork(clock.now() - timing.greeting)) this.desertedAt ??= clock.now()
    return ownership.hasNetwork((this.desertedAt ?? Infinity) + timing.greeting)
  }
}
