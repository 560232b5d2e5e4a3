import type { Clock, Timer } from '../core/clock.ts'
import type { Key } from '../core/key.ts'
import type { Holding, Overlay, OverlayHooks, Peer } from '../core/overlay.ts'
import { type Point, subtract, within, type Zone } from '../core/zone.ts'
import { Announcer } from './announcer.ts'
import { Bootstrap } from './bootstrap.ts'
import {
  type CanConfig,
  type CanEnvironment,
  type CanEvent,
  type CanTransport,
  type Problem,
  type Timing,
  timingFor
} from './config.ts'
import { Arrivals } from './fetcher.ts'
import { Finder } from './find.ts'
import { Heirs } from './heirs.ts'
import { Joiner } from './join.ts'
import { KeepAlive } from './keep-alive.ts'
import { Links } from './links.ts'
import { LongLinks } from './long-links.ts'
import type { CanMessage, Contact } from './messages.ts'
import { Neighbourhood } from './neighbourhood.ts'
import { Overlaps } from './overlaps.ts'
import { Probes } from './probes.ts'
import { nextHop } from './routing.ts'
import { Space } from './space.ts'
import { contactOf, type Link, Table } from './table.ts'
import { Takeover } from './takeover.ts'
import { Transfers } from './transfers.ts'

const NO_HOOKS: OverlayHooks = {
  changed() {},
  linkLost() {},
  yielded() {},
  uses: () => false,
  copied: () => true,
  fetch: (_zone, _from, done) => done(true)
}

/**
 * One node of the overlay. Messages only record what was learned; `review` then compares what is with what should be,
 * and acts. Since no part depends on having seen an event, a lost message or a crash midway needs no special case.
 */
export class CanNode implements Overlay {
  readonly self: Peer
  readonly config: CanConfig
  readonly timing: Timing
  readonly clock: Clock
  readonly transport: CanTransport
  readonly emit: (event: CanEvent) => void
  readonly space: Space
  readonly table: Table
  readonly links = new Links(this)
  readonly announcer = new Announcer(this)
  readonly finder = new Finder(this)
  readonly transfers = new Transfers(this)
  readonly heirs = new Heirs(this)
  readonly arrivals = new Arrivals(this)
  readonly takeover = new Takeover(this)
  readonly overlaps = new Overlaps(this)
  readonly neighbourhood = new Neighbourhood(this)
  readonly longLinks = new LongLinks(this)
  readonly bootstrap: Bootstrap
  readonly joiner: Joiner
  readonly probes: Probes
  hooks = NO_HOOKS
  /** Whether a member has a zone that it has begun to serve, or a client has a member. */
  joined = false
  private started = false
  private readonly keepAlive: KeepAlive
  private nextReview: { at: number; timer: Timer } | undefined
  private reported = { routes: '', neighbours: new Set<Peer>() }

  constructor(config: CanConfig, environment: CanEnvironment) {
    this.config = config
    this.timing = timingFor(config)
    this.self = environment.self
    this.clock = environment.clock
    this.transport = environment.transport
    this.emit = environment.emit
    this.space = Space.of(config.dimensions)
    this.table = new Table(this.space)
    this.bootstrap = new Bootstrap(this)
    this.joiner = new Joiner(this)
    this.probes = new Probes(this)
    this.keepAlive = new KeepAlive(this)
  }

  /** Until then the node answers nothing, since it may not know its own addresses. */
  start(): void {
    this.started = true
    if (this.config.failureTimeout !== Infinity) this.keepAlive.start()
    this.reviewSoon()
  }

  receive(from: Peer, message: CanMessage): void {
    const known = this.table.links.get(from)
    this.wake()
    // Waking ends every link, and with it the channel that this message came on.
    if (known !== this.table.links.get(from) || known?.declined === true) return
    if (known !== undefined) known.heardAt = this.clock.now()

    if (message.type === 'state') this.links.onState(from, message)
    else if (message.type === 'decline' && message.reason !== 'busy') this.links.lose(from, message)
    else if (known?.state !== undefined) this.dispatch(known, message)
    else if (known !== undefined) this.links.lose(from, { reason: 'unsupported', detail: 'it sent no State first' })
    else this.transport.disconnect(from, false)
  }

  /** The channel to or from a peer has ended. */
  broken(peer: Peer, problem: Problem): void {
    this.wake()
    if (this.table.links.has(peer)) this.links.lose(peer, problem)
    else this.transport.disconnect(peer, false)
  }

  attach(hooks: OverlayHooks): void {
    this.hooks = hooks
  }

  wake(): void {
    this.keepAlive.wake()
  }

  locate(key: Key): Point {
    return this.space.locate(key)
  }

  owns(point: Point): boolean {
    return within(this.table.zones, point)
  }

  serves(point: Point): boolean {
    return this.owns(point) && !this.arrivals.covers(point)
  }

  nextHop(point: Point, avoid?: (peer: Peer) => boolean): Peer | undefined {
    if (!this.config.client) return nextHop(this.space, this.table, this.space.coordinates(point), avoid)
    const { home } = this.joiner
    return home !== undefined && this.links.heard(home) && avoid?.(home) !== true ? home : undefined
  }

  leadsTo(peer: Peer, point: Point): boolean {
    const { space, table } = this
    const target = space.coordinates(point)
    const nearer = space.distance(table.links.get(peer)?.zones ?? [], target) < space.distance(table.zones, target)
    return (nearer && !this.config.client) || this.nextHop(point) === peer
  }

  heirsOf(point: Point): readonly Peer[] | undefined {
    this.heirs.choose()
    const heirs = this.heirs.holdings.find(({ zone }) => point.startsWith(zone))?.heirs
    const tooFew = heirs !== undefined && heirs.length < this.config.copies - 1 && this.table.gaps().length > 0
    return tooFew ? undefined : heirs
  }

  served(): Holding[] {
    this.heirs.choose()
    const arriving = this.arrivals.zones()
    return this.heirs.holdings.flatMap(({ zone, heirs }) =>
      subtract([zone], arriving).map((part) => ({ zone: part, heirs }))
    )
  }

  inherits(point: Point): boolean {
    for (const { zones, state } of this.table.links.values()) {
      if (!within(zones, point)) continue
      return state?.holdings.some(({ zone, heirs }) => point.startsWith(zone) && heirs.includes(this.self)) === true
    }
    return this.takeover.inherits(point)
  }

  roleOf(peer: Peer): 'member' | 'client' | undefined {
    const link = this.table.links.get(peer)
    if (link === undefined || link.declined) return undefined
    return link.state?.client === true ? 'client' : 'member'
  }

  /** Sends on a link. Our State opens every stream, also one that is needed before the next review. */
  send(peer: Peer, message: CanMessage): void {
    const link = this.table.links.get(peer)
    if (link === undefined || !this.started) return
    if (link.told === undefined) this.announcer.announce()
    this.transport.send(peer, message)
  }

  /** The members whose zones border ours; for a client, the one that it is attached to. */
  neighbours(): Contact[] {
    const home = this.joiner.home === undefined ? undefined : this.links.heard(this.joiner.home)
    return (home === undefined ? this.table.neighbours() : [home]).map(contactOf)
  }

  /** What we give up goes to `successor`, ahead of any other claim to it. */
  setZones(zones: readonly Zone[], successor?: Link): void {
    this.table.setZones(zones, successor)
    this.emit({ type: 'zones' })
    this.reviewSoon()
  }

  /** Whether that time has come. If not, there will be a review when it does. */
  reached(time: number): boolean {
    if (this.clock.now() >= time) return true
    this.reviewAt(time)
    return false
  }

  reviewSoon(): void {
    this.reviewAt(this.clock.now())
  }

  reviewAt(at: number): void {
    if (!this.started) return
    if (this.nextReview !== undefined && this.nextReview.at <= at) return
    this.nextReview?.timer.cancel()
    this.nextReview = { at, timer: this.clock.after(Math.ceil(at - this.clock.now()), () => this.review()) }
  }

  private dispatch(link: Link, message: Exclude<CanMessage, { type: 'state' }>): void {
    if (message.type === 'ping') this.send(link.peer, { type: 'pong' })
    else if (message.type === 'find') this.finder.onFind(link.peer, message)
    else if (message.type === 'found') this.finder.onFound(link.peer, message)
    else if (message.type === 'join') this.transfers.onJoin(link, message.zone)
    else if (message.type === 'grant') this.transfers.onGrant(link, message)
    else if (message.type === 'decline') this.joiner.onBusy(link.peer)
  }

  private review(): void {
    this.wake()
    this.nextReview?.timer.cancel()
    this.nextReview = undefined
    this.joiner.review()
    this.overlaps.review()
    this.takeover.review()
    this.arrivals.review()
    this.transfers.review()
    this.heirs.review()
    this.neighbourhood.review()
    if (this.config.longLinks) this.longLinks.review()
    if (this.config.failureTimeout !== Infinity) this.probes.review()
    this.links.commit()
    this.announcer.announce()
    this.report()
  }

  private report(): void {
    const { table, arrivals, joiner } = this
    // Routes through another's contacts matter only while a face is uncovered.
    const relays = table.gaps().length > 0 ? table.vouched(this.self).map(({ peer }) => peer) : []
    const routes = `${table.version} ${arrivals.version} ${joiner.home} ${relays}`
    if (routes === this.reported.routes) return
    const before = this.reported.neighbours
    const neighbours = new Set(this.neighbours().map(({ peer }) => peer))
    this.reported = { routes, neighbours }
    for (const peer of before) if (!neighbours.has(peer)) this.emit({ type: 'neighbour', peer, present: false })
    for (const peer of neighbours) if (!before.has(peer)) this.emit({ type: 'neighbour', peer, present: true })
    this.hooks.changed()

    const placed = this.config.client ? joiner.home !== undefined : table.zones.length > 0
    const joined = placed && (this.joined || arrivals.zones().length === 0)
    const news = joined && !this.joined
    this.joined = joined
    if (news) this.emit({ type: 'joined' })
  }
}
