import type { Peer, RoutingHooks } from '../core/overlay.ts'
import type { Emit } from './config.ts'
import type { Exclusion } from './exclusion.ts'
import type { HeldZones } from './held-zones.ts'
import type { Isolation } from './isolation.ts'
import type { Joiner } from './join.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import type { SharedOptions } from './shared-options.ts'
import { contactOf, type Table } from './table.ts'
import type { TwinSearch } from './twin-search.ts'

/** How far a member has come before it has joined: it can ask through another, and then it knows that it may stay. */
export type Arrival = 'outside' | 'linked' | 'admitted'

type Collaborators = {
  table: Table
  links: Links
  held: HeldZones
  joiner: Joiner
  isolation: Isolation
  options: SharedOptions
  exclusion: Exclusion
  twinSearch: TwinSearch
  emit: Emit
}

/** Tells the layers above, and the application, what a review has changed. */
export class Reports extends Part<Collaborators> {
  /** Whether a member has a zone that it has begun to serve, or a client has a member. */
  joined = false
  entry: Arrival = 'outside'
  private reported = { routes: '', neighbours: new Set<Peer>() }

  /** The members whose zones border ours; for a client, the one that it is attached to. */
  neighbours(): Contact[] {
    const { table, links, joiner } = this.parts
    const home = joiner.home === undefined ? undefined : links.heard(joiner.home)
    return (home === undefined ? table.neighbours() : [home]).map(contactOf)
  }

  onNewRole(): void {
    this.joined = false
  }

  review(hooks: RoutingHooks): void {
    this.reportRoutes(hooks)
    this.reportEntry()
  }

  private reportRoutes(hooks: RoutingHooks): void {
    const { table, held, joiner, isolation, options, config, self, emit } = this.parts
    // Routes through another's contacts matter only while a face is uncovered.
    const relays = table.gaps().length > 0 ? table.vouched(self).map(({ peer }) => peer) : []
    const withheld = held.withheld()
    const routes = `${table.version} ${held.version} ${withheld.length} ${withheld} ${isolation.cutOff} ${joiner.home} ${options.copies} ${relays}`
    if (routes === this.reported.routes) return
    const before = this.reported.neighbours
    const neighbours = new Set(this.neighbours().map(({ peer }) => peer))
    this.reported = { routes, neighbours }
    for (const peer of before) if (!neighbours.has(peer)) emit({ type: 'neighbour', peer, present: false })
    for (const peer of neighbours) if (!before.has(peer)) emit({ type: 'neighbour', peer, present: true })
    hooks.changed()

    const placed = config.client ? joiner.home !== undefined : table.zones.length > 0 && !isolation.cutOff
    const joined = placed && (this.joined || held.awaiting().length === 0)
    const news = joined && !this.joined
    this.joined = joined
    if (news) emit({ type: 'joined' })
  }

  private reportEntry(): void {
    const { table, exclusion, twinSearch, config, emit } = this.parts
    const linked = !config.client && exclusion.problem === undefined && table.members().length > 0
    const entry = !linked ? 'outside' : twinSearch.searched ? 'admitted' : 'linked'
    if (entry === this.entry) return
    this.entry = entry
    emit({ type: 'entry' })
  }
}
