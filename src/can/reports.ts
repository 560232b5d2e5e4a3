import type { OverlayHooks } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { Part } from '../core/part.ts'
import { sameList, type Zone } from '../core/zone.ts'
import type { Joining, JoinStage } from './join/index.ts'
import { contactOf, type Link, supports } from './links/index.ts'
import type { Owning } from './ownership/index.ts'
import type { Contact } from './terms/messages.ts'

/** All that our routes, and the zones that we serve, depend on. */
interface Routes {
  readonly table: number
  readonly arrivals: number
  readonly withheld: readonly Zone[]
  readonly cutOff: boolean
  readonly home: Peer | undefined
  readonly copies: number
  /** Routes through another's contacts matter only while a face is uncovered. */
  readonly relays: readonly Peer[]
}

function sameRoutes(a: Routes, b: Routes): boolean {
  const scalars = ['table', 'arrivals', 'cutOff', 'home', 'copies'] as const
  return (
    scalars.every((name) => a[name] === b[name]) && sameList(a.withheld, b.withheld) && sameList(a.relays, b.relays)
  )
}

/** Tells the layers above, and the application, what reconciling has changed. */
export class Reports extends Part<Owning, { joining: Joining }> {
  /** Whether a member has a zone that it has fetched, or a client has a member. */
  joined = false
  /** Whether we have joined, and have had a zone or a member ever since. A member that was cut off still is. */
  placed = false
  stage: JoinStage = 'outside'
  private routes: Routes | undefined
  private known = new Set<Peer>()
  private readonly welcomed = new WeakSet<Link>()

  /** The members whose zones border ours; for a client, the one that it is attached to. */
  neighbours(): Contact[] {
    const { table, links, joining } = this.parts
    const home = joining.home === undefined ? undefined : links.heard(joining.home)
    return (home === undefined ? table.neighbours() : [home]).map(contactOf)
  }

  /** The links that notices can go to. */
  broadcastLinks(): Link[] {
    return [...this.parts.table.links.values()].filter((link) => this.welcomed.has(link))
  }

  onNewRole(): void {
    this.joined = this.placed = false
  }

  reconcile(hooks: OverlayHooks): void {
    const { table, joining, emit } = this.parts
    for (const link of table.links.values()) {
      if (this.welcomed.has(link) || link.told === undefined || !supports(link, 'notices')) continue
      this.welcomed.add(link)
      hooks.linked(link.peer)
    }
    this.reportRoutes(hooks)
    hooks.reconciled()
    const before = this.stage
    this.stage = joining.stage()
    if (this.stage !== before) emit({ type: 'join-stage' })
  }

  private reportRoutes(hooks: OverlayHooks): void {
    const { table, held, joining, ownership, options, config, self, emit } = this.parts
    const routes: Routes = {
      table: table.version,
      arrivals: held.version,
      withheld: held.withheld(),
      cutOff: ownership.cutOff,
      home: joining.home,
      copies: options.copies,
      relays: table.gaps().length > 0 ? table.vouched(self).map(({ peer }) => peer) : []
    }
    if (this.routes !== undefined && sameRoutes(routes, this.routes)) return
    const before = this.known
    this.routes = routes
    this.known = new Set(this.neighbours().map(({ peer }) => peer))
    for (const peer of before) if (!this.known.has(peer)) emit({ type: 'neighbour', peer, present: false })
    for (const peer of this.known) if (!before.has(peer)) emit({ type: 'neighbour', peer, present: true })
    hooks.changed()

    const present = config.client ? routes.home !== undefined : table.zones.length > 0
    const joined = present && !routes.cutOff && (this.joined || held.awaiting().length === 0)
    this.placed = present && (this.placed || joined || routes.cutOff)
    const news = joined && !this.joined
    this.joined = joined
    if (news) emit({ type: 'joined' })
  }
}
