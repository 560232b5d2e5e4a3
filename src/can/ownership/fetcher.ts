import { MAX_CONTACTS } from '../../core/limits.ts'
import type { Fetched, Peer, PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, subtract, type Zone } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import { contactOf } from '../links/index.ts'
import type { Contact } from '../terms/messages.ts'
import { Retry } from '../terms/schedule.ts'
import type { Heirs } from './heirs.ts'
import type { Arrival, HeldZones } from './held-zones.ts'
import type { Surroundings } from './surroundings.ts'

interface Source {
  readonly contact: Contact
  status: 'due' | 'fetching' | 'done'
  readonly retry: Retry
}

type Outcome = 'done' | 'waiting' | 'failed'

interface Progress {
  /** Until it fails, the only source that is asked. */
  giver: Source | undefined
  readonly sources: Map<Peer, Source>
  readonly deadline: number
  /** The peers that should have all the entries, unless they have restarted. */
  readonly wholeAt: readonly Peer[]
  /** Whether we have got a whole copy. */
  whole: boolean
  /** Whether a whole copy proves anything. It doesn't if another member may have taken writes since. */
  provable: boolean
}

/** Gets the entries that our zones wait for, from the giver or from all who may hold some, and says if any may lack. */
export class Fetcher extends Part<Linked, { held: HeldZones; heirs: Heirs; surroundings: Surroundings }> {
  private readonly progress = new WeakMap<Arrival, Progress>()

  reconcile(hooks: PlacementHooks): void {
    const { links, held, heirs } = this.parts
    for (const arrival of held.arrivals) {
      const { zones, giver, holders } = arrival
      const named = giver === undefined ? holders : [giver, ...holders]
      const progress = this.progress.get(arrival) ?? this.begin(arrival, named)
      // Only those that were named to us. To pass on all whom we ask would grow every member's list at each fetch.
      for (const contact of named)
        if (progress.sources.has(contact.peer) && !links.failed(contact.peer)) heirs.addSource(contact)
      if (zones.length > 0 && !this.advance(arrival, progress, hooks)) continue
      if (zones.length > 0 && !this.isProven(arrival, progress)) hooks.entriesMissing(zones)
      held.arrived(arrival)
    }
  }

  private isProven({ type }: Arrival, { provable, whole, sources }: Progress): boolean {
    const fetched = (peer: Peer): boolean => sources.get(peer)?.status === 'done'
    return provable && (type === 'lapsed' ? this.parts.surroundings.areAsBefore(fetched) : whole)
  }

  private begin(arrival: Arrival, named: readonly Contact[]): Progress {
    const { type, since, giver, wholeAt: heirs = [] } = arrival
    const wholeAt = giver === undefined ? heirs : [giver.peer]
    const progress: Progress = {
      giver: undefined,
      sources: new Map(),
      deadline: since + this.parts.timing.transfer,
      wholeAt,
      whole: wholeAt.includes(this.parts.self),
      provable: type !== 'unverified'
    }
    this.addSources(progress, named)
    progress.giver = giver && progress.sources.get(giver.peer)
    this.progress.set(arrival, progress)
    return progress
  }

  private addSources({ sources }: Progress, contacts: readonly Contact[]): void {
    for (const contact of contacts) {
      if (contact.peer === this.parts.self || sources.has(contact.peer) || sources.size >= 2 * MAX_CONTACTS) continue
      sources.set(contact.peer, { contact, status: 'due', retry: new Retry(this.parts.schedule, 'request') })
    }
  }

  /** Takes the next step, and tells whether the fetch is complete. */
  private advance({ type, zones, heirsKnown, since }: Arrival, progress: Progress, hooks: PlacementHooks): boolean {
    const { table, links, timing, schedule } = this.parts
    if (progress.giver !== undefined) {
      const outcome = this.ask(progress.giver, zones, progress, hooks)
      if (outcome !== 'failed') return outcome === 'done'
      progress.giver = undefined
    }
    this.addSources(progress, this.around(zones, heirsKnown))
    const sources = [...progress.sources.values()]
    const consulted = links.consult(sources.map(({ contact }) => contact))
    // After a lapse, a neighbour that has yet to link again is worth a wait, since it may spare us the recall.
    const awaited = type === 'lapsed' && table.gaps().length > 0 && !schedule.reached(since + timing.failure)
    const settled = consulted && !awaited && this.undisputed(zones)
    if (!settled && !schedule.reached(progress.deadline)) {
      // Whoever else holds the zones may still be taking writes, so what was fetched before is not the last word.
      for (const source of sources) if (source.status === 'done') source.status = 'due'
      return false
    }
    progress.provable &&= settled
    return sources.map((source) => this.ask(source, zones, progress, hooks)).every((outcome) => outcome !== 'waiting')
  }

  /**
   * The members that border the zones, of which we are one. An heir bordered them too, but may since have split that
   * border off, so one that we don't know is sought among those members' contacts.
   */
  private around(zones: readonly Zone[], heirsKnown: boolean): Contact[] {
    const { table, space, heirs, self } = this.parts
    const linked = [...table.links.values()].filter((link) => space.anyTouch(zones, link.claimed))
    const vouched = table.vouched(self).filter((contact) => space.anyTouch(zones, contact.zones))
    if (heirsKnown) return [...linked.map(contactOf), ...vouched]
    const withContacts = linked.flatMap((link) => [contactOf(link), ...(link.state?.contacts ?? [])])
    return [...withContacts, ...heirs.contacts(), ...vouched]
  }

  /** Whether we know all who surround the zones, and none of them has them down as another's. */
  private undisputed(zones: readonly Zone[]): boolean {
    const { table, space, self } = this.parts
    const vouched = table.vouched(self).flatMap((contact) => contact.zones)
    const claimed = [...table.links.values()].flatMap((link) => link.claimed)
    if (anyOverlap(zones, [...vouched, ...claimed])) return false
    return !space.anyTouch(zones, subtract(table.gaps(), vouched))
  }

  private ask(source: Source, wanted: readonly Zone[], progress: Progress, hooks: PlacementHooks): Outcome {
    const { links, clock, schedule } = this.parts
    const { peer } = source.contact
    if (source.status === 'done') return 'done'
    links.want(source.contact)
    if (source.status === 'fetching') return 'waiting'
    const link = links.heard(peer)
    const hopeless = source.retry.attempts > 0 && clock.now() >= progress.deadline
    if (hopeless || links.failed(peer) || link?.state?.client === true) return 'failed'
    if (link?.told === undefined) return 'waiting'
    // A giver that has started afresh has nothing left to give.
    if (source === progress.giver && source.retry.attempts > 0) return 'failed'
    if (!source.retry.isDue()) return 'waiting'

    source.status = 'fetching'
    const zones = [...wanted]
    let whole = progress.wholeAt.includes(peer)
    const next = (outcome: Fetched): void => {
      const zone = zones.pop()
      const complete = outcome !== 'failed'
      whole &&= outcome === 'whole'
      if (complete && zone !== undefined) {
        hooks.fetch(zone, peer, whole, next)
        return
      }
      progress.whole ||= whole
      source.status = complete ? 'done' : 'due'
      if (!complete) source.retry.postpone()
      schedule.soon()
    }
    next('whole')
    return 'waiting'
  }
}
