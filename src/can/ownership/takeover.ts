import { MAX_CONTACTS, MAX_ZONES } from '../../core/limits.ts'
import type { Holding, Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, intersect, normalise, type Point, sameList, subtract, within, type Zone } from '../../core/zone.ts'
import { contactOf, type Link } from '../links/index.ts'
import type { Routed } from '../routing/index.ts'
import { type Owner, Search } from '../routing/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Contact } from '../terms/messages.ts'
import type { HeldZones } from './held-zones.ts'
import type { Lease } from './lease.ts'

/** Space that we know no live owner of. */
interface Vacancy {
  /** What is still uncovered. */
  zones: readonly Zone[]
  /** The last owner, if we know it. */
  readonly owner: Contact | undefined
  /** Whether its link only broke, and it has since neither answered nor failed to. */
  inDoubt: boolean
  holdings: readonly Holding[]
  /** When it was last seen to be open. */
  openAt?: number
  /** The last owner's neighbours and copy holders, and whoever has come to border the space since. */
  contacts: readonly Contact[]
  readonly openedAt: number
  /** The search for an owner, once there is a reason for one. */
  search: Search | undefined
  /** The parts in which a Find has reached no owner since they were last vouched for. */
  searched: readonly Zone[]
  /** When someone last vouched for a part of it. */
  vouchedAt: number
  /** Keeps nodes that are no heirs from all stepping in at once. */
  readonly jitter: number
}

const MAX_VACANCIES = 256
/** How long we leave a zone to a rival before we would take it over again. */
const CONCEDED = 5 * 60_000
/** An overlay of up to so many members goes on with one, however many copies it keeps. */
const SMALL_OVERLAY = 3
/** An owner that others vouch for this long after we lost it has lived on, and may have named other heirs. */
const OUTLIVED = 6000

function holdingOf(holdings: readonly Holding[], place: Point | Zone): Holding | undefined {
  return holdings.find(({ zone }) => place.startsWith(zone))
}

const outdated = (holdings: readonly Holding[]): Holding[] => holdings.map((each) => ({ ...each, behind: each.heirs }))

function wholeCopiesOf(holdings: readonly Holding[], zone: Zone): Peer[] {
  const { heirs = [], behind = [] } = holdingOf(holdings, zone) ?? {}
  return heirs.filter((heir) => !behind.includes(heir))
}

/**
 * Fills the zones of members that are gone. Our own failure to reach a member is never enough: we first ask all its
 * neighbours, and take only what none of them vouches for.
 */
export class Takeover extends Part<Routed, { held: HeldZones; lease: Lease }> {
  count = 0
  /** Whether we are alone because a takeover has given us the whole space. */
  survivor = false
  private vacancies: Vacancy[] = []
  private gapSearch: Search | undefined
  private concessions: Array<{ zones: readonly Zone[]; until: number }> = []
  private lapsedAt = -Infinity

  /** While we were away, an owner may have named other heirs and taken writes that ours lack. */
  onLapse(): void {
    this.lapsedAt = this.parts.clock.now()
    for (const vacancy of this.vacancies) vacancy.holdings = outdated(vacancy.holdings)
  }

  onLost(link: Link, broke: boolean): void {
    const { held, self } = this.parts
    const { state } = link
    if (state === undefined) return
    const heir = state.holdings.some(({ heirs }) => heirs.includes(self))
    const taker = held.transfer?.taker === link
    if (!link.near && !heir && !taker) return
    // Whoever has just given the peer a zone still has the entries, and is first in line for it.
    const behind = held.transfer?.whole === true && sameList(link.zones, [held.transfer.zone]) ? [] : [self]
    const holdings = taker ? link.zones.map((zone) => ({ zone, heirs: [self], behind })) : state.holdings
    this.add(link.zones, {
      owner: contactOf(link),
      holdings: link.heardAt < this.lapsedAt ? outdated(holdings) : holdings,
      contacts: state.contacts,
      inDoubt: broke && link.neighbour
    })
  }

  /** We have given the zones up to an owner that we can't reach, so its silence says nothing. */
  concede(zones: readonly Zone[]): void {
    this.concessions = [...this.concessions, { zones, until: this.parts.clock.now() + CONCEDED }].slice(-MAX_ZONES)
  }

  /** Whether some space has been without an owner since then, and its last one is not back. */
  hadHole(since: number): boolean {
    const isGone = ({ peer, zones }: Contact): boolean => !anyOverlap(this.parts.links.heard(peer)?.zones ?? [], zones)
    return this.vacancies.some(({ owner, openAt = -Infinity }) => openAt >= since && (!owner || isGone(owner)))
  }

  /** The neighbours that we still vouch for without a link. If a reset ended that, another's takeover could slip in. */
  presumedAlive(): Contact[] {
    return this.vacancies.flatMap(({ owner, zones, inDoubt }) =>
      inDoubt && owner !== undefined && zones.length > 0 ? [{ ...owner, zones }] : []
    )
  }

  /** Whether the point's owner, linked or lost, has named us an heir. */
  inherits(point: Point): boolean {
    const { table, self } = this.parts
    const namesUs = (holdings: readonly Holding[] = []): boolean =>
      holdingOf(holdings, point)?.heirs.includes(self) === true
    for (const { zones, state } of table.links.values()) if (within(zones, point)) return namesUs(state?.holdings)
    return this.vacancies.some(({ zones, holdings }) => within(zones, point) && namesUs(holdings))
  }

  /** Whether the zone's owner, or one that we have lately lost, counted our copy as whole. */
  hasWholeCopy(zone: Zone): boolean {
    const { table, self } = this.parts
    const owners = [...table.members().map(({ state }) => state), ...this.vacancies]
    return owners.some((owner) => wholeCopiesOf(owner?.holdings ?? [], zone).includes(self))
  }

  /** Whether the rest of the space belonged to so few members that by default each would have made us an heir. */
  knowsEveryOwner(): boolean {
    const { table } = this.parts
    const open = this.vacancies.filter(({ zones }) => subtract(zones, table.zones).length > 0)
    const owners = new Set(open.map(({ owner }) => owner?.peer))
    const known = normalise([...table.zones, ...open.flatMap(({ zones }) => zones)])
    return known[0] === '' && !owners.has(undefined) && owners.size < SMALL_OVERLAY
  }

  reconcile(cutOff: boolean): void {
    const { table, links, held, roundTrips, timing, schedule } = this.parts
    this.vacancies = this.vacancies.filter(({ openedAt }) => !schedule.reached(openedAt + timing.vacancy))
    this.concessions = this.concessions.filter(({ until }) => !schedule.reached(until))
    this.survivor &&= table.zones[0] === ''
    if (table.zones.length === 0) return
    // While the network holds messages up, silence shows little. One late member beside one lost may be chance.
    const laggedAt = roundTrips.laggedAt(this.vacancies.filter(({ zones }) => zones.length > 0).length > 1 ? 1 : 2)
    for (const vacancy of this.vacancies) {
      if (vacancy.zones.length === 0) continue
      vacancy.openAt = this.parts.clock.now()
      vacancy.zones = subtract(vacancy.zones, table.covered())
      if (vacancy.zones.length === 0) continue
      const { owner } = vacancy
      if (owner !== undefined) links.want(owner)
      vacancy.inDoubt &&= owner !== undefined && !links.failed(owner.peer) && !links.heard(owner.peer)
      const calmAt = Math.min(laggedAt + 2 * timing.greeting, vacancy.openedAt + timing.failure)
      if (!held.leaving && !cutOff && schedule.reached(calmAt)) this.fill(vacancy)
    }
    if (!cutOff) this.explainGaps()
  }

  private add(zones: readonly Zone[], known: Partial<Vacancy> = {}): void {
    const { owner, contacts = [], holdings = [], inDoubt = false } = known
    const now = this.parts.clock.now()
    const jitter = this.parts.clock.random() * this.parts.timing.turn
    const search = { search: undefined, searched: [] }
    this.vacancies.push({ zones, owner, inDoubt, holdings, contacts, openedAt: now, vouchedAt: now, jitter, ...search })
    if (this.vacancies.length > MAX_VACANCIES) this.vacancies.shift()
  }

  private fill(vacancy: Vacancy): void {
    const { table, links, held, space, timing, clock, schedule, self } = this.parts
    const vouched = table.vouched(self)
    this.addNewcomers(vacancy, [...table.members().map(contactOf), ...vouched])
    const { owner, contacts } = vacancy
    const greeting = owner !== undefined && !links.failed(owner.peer) && !links.heard(owner.peer)

    const claimants = vouched.filter((contact) => anyOverlap(contact.zones, vacancy.zones))
    for (const contact of claimants) links.want(contact)
    if (claimants.length > 0) vacancy.vouchedAt = clock.now()
    // An owner that has other zones by now has other neighbours too, whom only a search can find.
    const moved = claimants.some(({ peer, zones }) => peer === owner?.peer && !sameList(zones, owner.zones))
    if (moved) this.searchIn(vacancy)
    const claimed = claimants.flatMap((contact) => contact.zones)
    const abandoned = subtract(vacancy.zones, claimed)
    vacancy.searched = intersect(vacancy.searched, abandoned)

    const conceded = this.concessions.flatMap(({ zones }) => zones)
    const taken = vacancy.zones.flatMap((zone) => {
      const heirs = holdingOf(vacancy.holdings, zone)?.heirs ?? []
      const rank = heirs.indexOf(self)
      if (rank < 0 && !space.anyTouch(table.zones, [zone])) return []
      const ahead = rank < 0 ? heirs : heirs.slice(0, rank)
      for (const contact of contacts) if (ahead.includes(contact.peer)) links.want(contact)
      // Not knowing the heirs, we leave them one turn all the same.
      const turns = heirs.length === 0 ? 1 : ahead.filter((peer) => !links.failed(peer)).length
      const wait = turns * timing.turn + (rank < 0 ? vacancy.jitter : 0)
      // To ask around before our turn would only make connections that hold up those of the heir ahead.
      if (!schedule.reached(vacancy.openedAt + wait)) return []
      const part = subtract(intersect([zone], abandoned), conceded)
      // If our own network has failed, those whom we lose first may be all that there are to ask.
      const inTouch = this.parts.lease.awaitTouch(vacancy.openedAt)
      const consulted = links.consult(contacts) && inTouch
      if (greeting || !this.unanswered(vacancy, part, abandoned) || !consulted) return []
      return schedule.reached(vacancy.vouchedAt + wait) ? part : []
    })
    if (taken.length === 0 || normalise([...table.zones, ...taken]).length > MAX_ZONES) return
    this.count++
    const heirsKnown = vacancy.holdings.some(({ heirs }) => heirs.length > 0)
    const [first = [], ...rest] = taken.map((zone) => wholeCopiesOf(vacancy.holdings, zone))
    const current = vacancy.vouchedAt - vacancy.openedAt < OUTLIVED
    const wholeAt = first.filter((heir) => current && rest.every((heirs) => heirs.includes(heir)))
    held.gain(taken, { holders: this.holdersOf(taken), heirsKnown, wholeAt })
    this.survivor = table.zones[0] === ''
  }

  /** Whoever has come to border the space speaks for it too. It never knew the owner, so from now on we also search. */
  private addNewcomers(vacancy: Vacancy, members: readonly Contact[]): void {
    const { space, self } = this.parts
    for (const contact of members) {
      if (vacancy.contacts.length >= 2 * MAX_CONTACTS) return
      const listed = vacancy.contacts.some(({ peer, zones }) => peer === contact.peer && zones.length > 0)
      if (listed || contact.peer === self || contact.peer === vacancy.owner?.peer) continue
      if (!space.anyTouch(vacancy.zones, contact.zones)) continue
      vacancy.contacts = [...vacancy.contacts, contact]
      this.searchIn(vacancy).wait(TIMING.hint)
      vacancy.searched = []
    }
  }

  /** Whether all who border the zones knew their owner and can be asked, or else a Find has reached no owner there. */
  private unanswered(vacancy: Vacancy, zones: readonly Zone[], abandoned: readonly Zone[]): boolean {
    const { table, links, space, timing, self } = this.parts
    const [zone] = subtract(zones, vacancy.searched)
    if (zone === undefined) return true
    const awaited = table.vouched(self).filter(({ peer }) => !links.heard(peer) && !links.failed(peer))
    const known = [...abandoned, ...table.covered(), ...awaited.flatMap((contact) => contact.zones)]
    if (vacancy.search === undefined && space.gaps(abandoned, known).length === 0) return true
    const onOwner = (owner: Owner | undefined): void => {
      if (owner === undefined) {
        vacancy.searched = [...vacancy.searched, zone]
      } else {
        this.addNewcomers(vacancy, [owner.contact, ...owner.neighbours])
        vacancy.search?.wait(timing.turn)
      }
    }
    this.searchIn(vacancy).ask(() => space.middle(zone), onOwner)
    return false
  }

  /** The contacts of every lost member that held the zones, or had just given them away. */
  private holdersOf(zones: readonly Zone[]): Contact[] {
    const concerned = ({ owner, contacts }: Vacancy): boolean =>
      anyOverlap(zones, [...(owner?.zones ?? []), ...contacts.flatMap((contact) => contact.zones)])
    return this.vacancies.filter(concerned).flatMap(({ owner, contacts }) => (owner ? [owner, ...contacts] : contacts))
  }

  /** An uncovered face with no lost neighbour behind it hides a member that we haven't met, or a hole. */
  private explainGaps(): void {
    const { table, space, timing } = this.parts
    const known = this.vacancies.flatMap(({ zones }) => zones)
    const gap = subtract(table.gaps(), known).find((zone) => space.anyTouch(table.zones, [zone]))
    const beside = table.zones.find((zone) => gap !== undefined && space.touches(zone, gap))
    if (gap === undefined || beside === undefined) {
      this.gapSearch = undefined
      return
    }
    const onOwner = (owner: Owner | undefined): void => {
      const zones = intersect([gap], owner?.contact.zones ?? [])
      if (owner !== undefined && zones.length > 0) this.add(zones, { owner: owner.contact, contacts: owner.neighbours })
      else this.add([gap])
    }
    this.gapSearch ??= new Search(this.parts, 'probe').wait(timing.settle)
    this.gapSearch.ask(() => space.nearestPoint(gap, beside), onOwner)
  }

  private searchIn(vacancy: Vacancy): Search {
    vacancy.search ??= new Search(this.parts, 'probe')
    return vacancy.search
  }
}
