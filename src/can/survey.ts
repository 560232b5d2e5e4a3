import type { Peer } from '../core/overlay.ts'
import { Part } from '../core/part.ts'
import { type Point, subtract, within } from '../core/zone.ts'
import type { Announcer } from './announcer.ts'
import { contactOf } from './links/index.ts'
import { nearest, type Owner, type Routed } from './routing/index.ts'
import type { Claim, Contact } from './terms/messages.ts'

export const SURVEY = {
  maxMembers: 4096,
  timeLimit: 120_000,
  /** How many members are asked at once, and how many points are searched for. */
  atOnce: 32,
  /** How many members may be asked in the time that a link lingers, so that the links leave room for those we need. */
  pace: 128
} as const

/** What a member says of itself. Its contacts are used up on the way. */
export type Report = Omit<Claim, 'contacts'>

/** A member that another has named. It goes down this list, and may skip steps. */
export type Visit = { readonly contact: Contact } & (
  | { readonly step: 'due' }
  | { readonly step: 'greeted' | 'pinged'; readonly at: number }
  | { readonly step: 'answered'; readonly report: Report; readonly roundTrip: number }
  /** We could get no link with it. */
  | { readonly step: 'silent' }
  /** A search has reached it all the same. */
  | { readonly step: 'found' }
)

/** `undefined` if the overlay is beyond the limits. */
type Done = (visits: Visit[] | undefined) => void

interface Walk {
  readonly visits: Map<Peer, Visit>
  readonly searched: Set<Point>
  /** The owners that those searches have reached. */
  readonly found: Map<Peer, Contact>
  readonly callers: Set<Done>
  readonly deadline: number
  searching: number
}

/**
 * Walks the overlay from neighbour to neighbour. It asks each member for its detailed State and pings it, and then
 * searches for the owners of whatever space is left. Every member understands these messages.
 */
export class Surveyor extends Part<Routed, { announcer: Announcer }> {
  private walk: Walk | undefined
  /** When the latest greetings were sent, over all walks. */
  private readonly greetings: number[] = []

  /** Callers share the walk that is under way. Gives the function with which this one leaves it. */
  survey(done: Done): () => void {
    const walk = this.walk ?? this.begin()
    this.walk = walk
    walk.callers.add(done)
    return () => {
      if (walk.callers.delete(done) && walk.callers.size === 0) this.end(walk, undefined)
    }
  }

  onPong(peer: Peer): void {
    const { links, clock, schedule } = this.parts
    const { walk } = this
    const visit = walk?.visits.get(peer)
    const state = links.heard(peer)?.state
    if (walk === undefined || visit?.step !== 'pinged' || state?.detailed !== true) return
    this.record(walk, peer, state, clock.now() - visit.at)
    schedule.soon()
  }

  reconcile(): void {
    const { walk } = this
    if (walk === undefined) return
    const overdue = this.parts.schedule.reached(walk.deadline)
    if (overdue || walk.visits.size > SURVEY.maxMembers) this.end(walk, undefined)
    else if (!this.ask(walk) && !this.search(walk)) this.end(walk, [...walk.visits.values()])
  }

  private begin(): Walk {
    const { self, table, announcer, clock, schedule } = this.parts
    const deadline = clock.now() + SURVEY.timeLimit
    const walk: Walk = {
      visits: new Map(),
      searched: new Set(),
      found: new Map(),
      callers: new Set(),
      deadline,
      searching: 0
    }
    const own = announcer.claim
    if (own?.client === false) this.record(walk, self, own, 0)
    this.note(walk, table.members().map(contactOf))
    schedule.soon()
    return walk
  }

  private end(walk: Walk, visits: Visit[] | undefined): void {
    if (this.walk !== walk) return
    this.walk = undefined
    this.parts.schedule.soon()
    for (const done of [...walk.callers]) done(visits)
  }

  private record(walk: Walk, peer: Peer, { contacts, ...report }: Claim, roundTrip: number): void {
    const contact = { peer, addresses: report.addresses, zones: report.holdings.map(({ zone }) => zone) }
    walk.visits.set(peer, { step: 'answered', contact, report, roundTrip })
    this.note(walk, contacts)
  }

  private note({ visits }: Walk, contacts: readonly Contact[]): void {
    for (const contact of contacts) {
      if (contact.zones.length > 0 && !visits.has(contact.peer)) visits.set(contact.peer, { step: 'due', contact })
    }
  }

  /** Moves each visit on, and tells whether any is still to end. */
  private ask({ visits, found }: Walk): boolean {
    let open = 0
    let due = false
    // Those that are open come before those that are due, since they are opened in this order.
    for (let visit of visits.values()) {
      if (visit.step === 'due' && open < SURVEY.atOnce && this.mayGreet(visit.contact.peer)) {
        visit = { step: 'greeted', contact: visit.contact, at: this.parts.clock.now() }
      }
      if (visit.step === 'greeted' || visit.step === 'pinged') visit = this.advance(visit)
      const owner = visit.step === 'silent' ? found.get(visit.contact.peer) : undefined
      if (owner !== undefined) visit = { step: 'found', contact: owner }
      if (visit.step === 'greeted' || visit.step === 'pinged') open++
      due ||= visit.step === 'due'
      visits.set(visit.contact.peer, visit)
    }
    return due || open > 0
  }

  private mayGreet(peer: Peer): boolean {
    const { table, timing, clock, schedule } = this.parts
    const { greetings } = this
    if (table.links.has(peer)) return true
    if (greetings.length === SURVEY.pace && !schedule.reached((greetings[0] ?? 0) + timing.linger)) return false
    if (greetings.push(clock.now()) > SURVEY.pace) greetings.shift()
    return true
  }

  private advance(visit: Visit & { step: 'greeted' | 'pinged' }): Visit {
    const { links, timing, clock, schedule } = this.parts
    const { contact, at } = visit
    const link = links.heard(contact.peer)
    const failed = link === undefined && links.failed(contact.peer)
    if (failed || schedule.reached(at + timing.greeting)) return { step: 'silent', contact }
    links.want(contact)
    if (visit.step === 'pinged' || link?.state?.detailed !== true) return visit
    // A State may be old. The Pong shows that the member is alive, and that we have its latest.
    links.send(contact.peer, { type: 'ping' })
    return { step: 'pinged', contact, at: clock.now() }
  }

  /** Seeks the owners of the space that no member has claimed to us, and tells whether a search is still open. */
  private search(walk: Walk): boolean {
    const { space, table, finder } = this.parts
    const zonesOf = (...steps: Array<Visit['step']>): string[] =>
      [...walk.visits.values()].flatMap(({ step, contact }) => (steps.includes(step) ? contact.zones : []))
    const [owned, doubtful] = [zonesOf('answered', 'found'), zonesOf('silent')]
    const unfit = (peer: Peer): boolean =>
      table.links.get(peer)?.idleSince !== undefined || walk.visits.get(peer)?.step === 'silent'
    for (const zone of [...doubtful, ...subtract([''], [...owned, ...doubtful])]) {
      const point = zone.padEnd(space.depth, '0')
      if (walk.searching === SURVEY.atOnce) break
      if (walk.searched.has(point) || within(owned, point)) continue
      const via = nearest(space, table.links.values(), space.coordinates(point), unfit)?.peer
      if (via === undefined) break
      walk.searched.add(point)
      walk.searching++
      const done = (owner: Owner | undefined): void => {
        walk.searching--
        if (owner === undefined) return
        walk.found.set(owner.contact.peer, owner.contact)
        this.note(walk, [owner.contact, ...owner.neighbours])
      }
      finder.find(point, done, { via })
    }
    return walk.searching > 0
  }
}
