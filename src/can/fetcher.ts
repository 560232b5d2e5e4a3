import { backoff } from '../core/clock.ts'
import { MAX_CONTACTS, MAX_ZONES } from '../core/limits.ts'
import type { Fetched, Peer, PlacementHooks } from '../core/overlay.ts'
import { anyOverlap, subtract, type Zone } from '../core/zone.ts'
import { TIMING } from './config.ts'
import type { Heirs } from './heirs.ts'
import type { Fetch, HeldZones, Recovery } from './held-zones.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import { contactOf, type Table } from './table.ts'

interface Source {
  readonly contact: Contact
  status: 'due' | 'fetching' | 'done'
  attempts: number
  retryAt: number
}

interface Progress {
  zones: readonly Zone[]
  /** Until it fails, the only source that is asked. */
  giver: Source | undefined
  readonly sources: Map<Peer, Source>
  readonly deadline: number
  /** The peers that should have all the entries, unless they have restarted. */
  readonly wholeAt: readonly Peer[]
  /** Whether we have got a whole copy. */
  whole: boolean
}

/** Gets the entries that our zones wait for: from the giver, or from all who may hold some, or from their providers. */
export class Fetcher extends Part<{ table: Table; links: Links; held: HeldZones; heirs: Heirs }> {
  private readonly progress = new WeakMap<Fetch, Progress>()
  /** Whether each recall that we have begun has ended. */
  private readonly recalls = new WeakMap<Recovery, boolean>()

  review(hooks: PlacementHooks): void {
    const { links, held, heirs, reviews } = this.parts
    const ended = new Map<Fetch, boolean>()
    for (const [fetch, since] of held.fetches) {
      const progress = this.progress.get(fetch) ?? this.begin(fetch, since)
      progress.zones = held.awaiting(fetch)
      // Only those that were named to us. To pass on all whom we ask would grow every member's list at each fetch.
      const named = fetch.giver === undefined ? fetch.holders : [fetch.giver, ...fetch.holders]
      for (const contact of named)
        if (progress.sources.has(contact.peer) && !links.failed(contact.peer)) heirs.addSource(contact)
      if (progress.zones.length === 0 || this.advance(fetch, progress, hooks)) ended.set(fetch, progress.whole)
    }
    for (const [fetch, whole] of ended) held.fetched(fetch, whole)
    for (const [recovery, zones] of held.recoveries()) {
      if (this.recalls.get(recovery) === true) held.recovered(recovery)
      if (this.recalls.has(recovery)) continue
      this.recalls.set(recovery, false)
      hooks.recall(zones.length > MAX_ZONES ? [''] : zones, () => {
        this.recalls.set(recovery, true)
        reviews.soon()
      })
    }
  }

  private begin(fetch: Fetch, since: number): Progress {
    const deadline = since + this.parts.timing.transfer
    const wholeAt = fetch.giver === undefined ? (fetch.wholeAt ?? []) : [fetch.giver.peer]
    const whole = wholeAt.includes(this.parts.self)
    const progress: Progress = { zones: [], giver: undefined, sources: new Map(), deadline, wholeAt, whole }
    this.addSources(progress, fetch.giver === undefined ? fetch.holders : [fetch.giver, ...fetch.holders])
    progress.giver = fetch.giver && progress.sources.get(fetch.giver.peer)
    this.progress.set(fetch, progress)
    return progress
  }

  private addSources({ sources }: Progress, contacts: readonly Contact[]): void {
    for (const contact of contacts) {
      if (contact.peer === this.parts.self || sources.has(contact.peer) || sources.size >= 2 * MAX_CONTACTS) continue
      sources.set(contact.peer, { contact, status: 'due', attempts: 0, retryAt: 0 })
    }
  }

  /** Takes the next step, and tells whether the fetch is complete. */
  private advance({ heirsKnown }: Fetch, progress: Progress, hooks: PlacementHooks): boolean {
    const { links, reviews } = this.parts
    if (progress.giver !== undefined) {
      const outcome = this.ask(progress.giver, progress, hooks)
      if (outcome !== 'failed') return outcome === 'done'
      progress.giver = undefined
    }
    this.addSources(progress, this.around(progress.zones, heirsKnown))
    const sources = [...progress.sources.values()]
    const consulted = links.consult(sources.map(({ contact }) => contact))
    if (!(consulted && this.undisputed(progress.zones)) && !reviews.reached(progress.deadline)) {
      // Whoever else holds the zones may still be taking writes, so what was fetched before is not the last word.
      for (const source of sources) if (source.status === 'done') source.status = 'due'
      return false
    }
    return sources.map((source) => this.ask(source, progress, hooks)).every((outcome) => outcome !== 'waiting')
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

  private ask(source: Source, progress: Progress, hooks: PlacementHooks): 'done' | 'waiting' | 'failed' {
    const { links, clock, timing, reviews } = this.parts
    const { peer } = source.contact
    if (source.status === 'done') return 'done'
    links.want(source.contact)
    if (source.status === 'fetching') return 'waiting'
    const link = links.heard(peer)
    const hopeless = source.attempts > 0 && clock.now() >= progress.deadline
    if (hopeless || links.failed(peer) || link?.state?.client === true) return 'failed'
    if (link?.told === undefined) return 'waiting'
    // A giver that has started afresh has nothing left to give.
    if (source === progress.giver && source.attempts > 0) return 'failed'
    if (!reviews.reached(source.retryAt)) return 'waiting'

    source.status = 'fetching'
    const zones = [...progress.zones]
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
      if (!complete) source.retryAt = clock.now() + backoff(clock, TIMING.redial / 4, source.attempts++, timing.settle)
      reviews.soon()
    }
    next('whole')
    return 'waiting'
  }
}
