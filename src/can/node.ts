import type { Key } from '../core/key.ts'
import type { Notice } from '../core/notice.ts'
import type { Holding, Peer } from '../core/overlay.ts'
import type { Overlay, OverlayHooks } from '../core/whole-overlay.ts'
import { type Point, subtract, within, type Zone } from '../core/zone.ts'
import { Admission } from './admission.ts'
import { Announcer } from './announcer.ts'
import { Audience } from './audience.ts'
import { Bootstrap } from './bootstrap.ts'
import { Clocks } from './clocks.ts'
import {
  type CanConfig,
  type CanEnvironment,
  type CanTransport,
  type Problem,
  type Timing,
  timingFor
} from './config.ts'
import { Epoch } from './epoch.ts'
import { Exclusion } from './exclusion.ts'
import { FarRivals } from './far-rivals.ts'
import { Fetcher } from './fetcher.ts'
import { Finder } from './find.ts'
import { FormerHome } from './former-home.ts'
import { Heirs } from './heirs.ts'
import { HeldZones } from './held-zones.ts'
import { Isolation } from './isolation.ts'
import { Joiner } from './join.ts'
import { KeepAlive } from './keep-alive.ts'
import { Lease } from './lease.ts'
import { type Ended, Links, type Objection } from './links.ts'
import { LongLinks } from './long-links.ts'
import type { CanMessage, Contact, Decline, Reading, State } from './messages.ts'
import { NearLinks } from './near-links.ts'
import { Neighbourhood } from './neighbourhood.ts'
import { Overlaps } from './overlaps.ts'
import { Probes } from './probes.ts'
import { Register } from './register.ts'
import { type Arrival, Reports } from './reports.ts'
import { Reviews } from './reviews.ts'
import { RoundTrips } from './round-trips.ts'
import { nextHop, turnsBack } from './routing.ts'
import { SharedOptions } from './shared-options.ts'
import { Space } from './space.ts'
import { Surveyor } from './survey.ts'
import { contactOf, type Link, Table } from './table.ts'
import { Takeover } from './takeover.ts'
import { Transfers } from './transfers.ts'
import { TwinSearch } from './twin-search.ts'
import { Twins } from './twins.ts'

const NO_HOOKS: OverlayHooks = {
  changed() {},
  linkLost() {},
  yielded() {},
  inUse: () => new Set(),
  limitedCapacity: () => false,
  copied: () => true,
  fetch: (_zone, _from, _presumed, done) => done('whole'),
  recall: (_zones, done) => done(),
  linked() {},
  notice: () => {},
  missedNotices() {}
}

/**
 * One node of the overlay. Messages only record what was learned; `review` then compares what is with what should be,
 * and acts. Since no part depends on having seen an event, a lost message or a crash midway needs no special case.
 */
export class CanNode implements Overlay {
  readonly self: Peer
  readonly config: CanConfig
  readonly timing: Timing
  readonly space: Space
  readonly reviews: Reviews
  readonly table: Table
  readonly links: Links
  readonly held: HeldZones
  readonly heirs: Heirs
  readonly finder: Finder
  readonly overlaps: Overlaps
  readonly transfers: Transfers
  readonly takeover: Takeover
  readonly bootstrap: Bootstrap
  readonly probes: Probes
  readonly joiner: Joiner
  readonly surveyor: Surveyor
  readonly clocks: Clocks
  readonly options: SharedOptions
  readonly exclusion: Exclusion
  readonly twins: Twins
  readonly roundTrips: RoundTrips
  private readonly role: { client: boolean }
  private readonly environment: CanEnvironment
  private readonly transport: CanTransport
  private readonly announcer: Announcer
  private readonly fetcher: Fetcher
  private readonly neighbourhood: Neighbourhood
  private readonly longLinks: LongLinks
  private readonly nearLinks: NearLinks
  private readonly keepAlive: KeepAlive
  private readonly lease: Lease
  private readonly isolation: Isolation
  private readonly epoch: Epoch
  private readonly listeners: Audience
  private readonly formerHome: FormerHome
  private readonly farRivals: FarRivals
  private readonly register: Register
  private readonly admission: Admission
  private readonly reports: Reports
  private hooks = NO_HOOKS

  constructor(given: CanConfig, environment: CanEnvironment) {
    const config = { ...given }
    const { self, clock, wallClock, runId, emit } = environment
    this.self = self
    this.config = this.role = config
    this.environment = environment
    this.timing = timingFor(config)
    this.space = Space.of(config.dimensions)
    this.reviews = new Reviews(clock, () => this.review())
    const context = { self, config, clock, timing: this.timing, space: this.space, reviews: this.reviews }
    const send = this.send.bind(this)

    this.table = new Table(this.space)
    const { table } = this
    this.clocks = new Clocks(context, { table, wallClock, emit })
    this.options = new SharedOptions(context, { table, emit })
    const { clocks, options } = this
    this.transport = clocks.stamping(environment.transport)
    const { transport } = this
    this.links = new Links(context, { table, transport })
    this.held = new HeldZones(context, { table, emit })
    const { links, held } = this
    this.exclusion = new Exclusion(context, { table, held, emit })
    this.heirs = new Heirs(context, { table, links, held, options })
    this.finder = new Finder(context, { table, links, transport, send })
    this.bootstrap = new Bootstrap(context, { table, links, transport, emit })
    const { heirs, finder, bootstrap } = this
    this.twins = new Twins(context, { runId, links, send })
    const { twins } = this
    this.register = new Register(context, { table, links, twins, send })
    const twinSearch = new TwinSearch(context, { table, finder, register: this.register, twins })
    this.epoch = new Epoch(context, { table, held, wallClock: environment.wallClock })
    this.listeners = new Audience(context, { table, links })
    this.formerHome = new FormerHome(context, { links })
    this.roundTrips = new RoundTrips(context, { table })
    const { roundTrips } = this
    this.keepAlive = new KeepAlive(context, { table, links, heirs, roundTrips, send })
    this.lease = new Lease(context, { table, held, roundTrips, send })
    this.neighbourhood = new Neighbourhood(context, { table, links })
    this.fetcher = new Fetcher(context, { table, links, held, heirs })
    this.overlaps = new Overlaps(context, { table, links, held })
    this.transfers = new Transfers(context, { table, links, held, heirs, overlaps: this.overlaps, send })
    this.farRivals = new FarRivals(context, { table, links, finder, overlaps: this.overlaps })
    this.takeover = new Takeover(context, { table, links, held, farRivals: this.farRivals, finder })
    this.longLinks = new LongLinks(context, { table, links, held, finder })
    this.nearLinks = new NearLinks(context, { table, links, held, finder, roundTrips })
    this.probes = new Probes(context, { table, links, held, finder, bootstrap })
    const { epoch, takeover, probes, neighbourhood } = this
    this.announcer = new Announcer(context, {
      table,
      links,
      held,
      heirs,
      options,
      twins,
      epoch,
      takeover,
      neighbourhood,
      transport
    })
    this.isolation = new Isolation(context, { table, links, held, takeover, probes, transport, emit })
    const { isolation } = this
    this.joiner = new Joiner(context, { table, links, held, finder, bootstrap, probes, isolation, send })
    this.surveyor = new Surveyor(context, { table, links, finder, announcer: this.announcer, send })
    const { exclusion, joiner } = this
    this.admission = new Admission(context, { table, links, clocks, twins, twinSearch, exclusion, joiner })
    this.reports = new Reports(context, { table, links, held, joiner, isolation, options, exclusion, twinSearch, emit })
    for (const contact of config.knownPeers) this.probes.add(contact, clock.now())
  }

  /** Until then the node answers nothing, since it may not know its own addresses. */
  start(): void {
    this.lease.restart()
    if (this.config.failureTimeout !== Infinity) this.checkLinksLater()
    this.reviews.start()
  }

  receive(from: Peer, message: CanMessage): void {
    const known = this.table.links.get(from)
    this.wake()
    // Waking ends every link, and with it the channel that this message came on.
    if (known !== this.table.links.get(from) || known?.declined === true) return
    if (known !== undefined) this.links.touch(known)

    if (message.type === 'state') this.onState(from, message, message.clock)
    else if (known === undefined) this.transport.disconnect(from, false)
    else if (!this.onReading(known, message.clock)) return
    else if (message.type === 'decline' && message.reason !== 'busy') this.onDecline(known, message)
    else if (known.state !== undefined) this.dispatch(known, message)
    else this.onEnded(this.links.lose(known, { reason: 'unsupported', detail: 'it sent no State first' }))
  }

  /** The channel to or from a peer has ended. */
  broken(peer: Peer, problem: Problem): void {
    this.wake()
    const link = this.table.links.get(peer)
    if (link !== undefined) this.onEnded(this.links.lose(link, problem))
    else this.transport.disconnect(peer, false)
  }

  /** Refuses a peer a link, or ends the one that it has. */
  decline(peer: Peer, objection: Objection): void {
    const link = this.table.links.get(peer)
    if (link?.state !== undefined) {
      this.onEnded(this.links.lose(link, objection))
    } else {
      this.links.decline(peer, objection)
      if (link !== undefined) this.bootstrap.onFailure(peer, objection)
    }
  }

  /** Turns a client into a member, or a member that has left into a client. No link may change so, so all start afresh. */
  setRole(role: 'member' | 'client'): void {
    this.held.stay()
    this.reviews.soon()
    if (this.config.client === (role === 'client') || this.table.zones.length > 0) return
    this.role.client = role === 'client'
    this.reports.onNewRole()
    this.joiner.restart()
    for (const link of [...this.table.links.values()]) this.onEnded(this.links.restart(link))
    this.environment.emit({ type: 'role' })
  }

  attach(hooks: OverlayHooks): void {
    this.hooks = hooks
  }

  /**
   * After a freeze our neighbours may have given us up and taken our zones. A step of the wall clock is a sleep, or
   * a clock that is now wrong. So we trust nothing that we knew: every link starts afresh, and the zones are not served
   * until the neighbours have confirmed them.
   */
  wake(): void {
    const stepped = this.clocks.stepped()
    if (!this.keepAlive.wake() && !stepped) return
    const { table, held, links } = this
    const holders = table.neighbours().map(contactOf)
    if (table.zones.length > 0) held.refetch(table.zones, { holders, heirsKnown: true })
    for (const link of [...table.links.values()]) this.onEnded(links.restart(link))
    this.lease.restart()
    if (stepped) {
      links.forgetFailures()
      this.listeners.onTimeLost()
    }
    this.reviews.soon()
  }

  locate(key: Key): Point {
    return this.space.locate(key)
  }

  owns(point: Point): boolean {
    return within(this.table.zones, point)
  }

  serves(point: Point): boolean {
    return this.held.mayAnswer(point)
  }

  nextHop(point: Point, avoid?: (peer: Peer) => boolean): Peer | undefined {
    if (!this.config.client)
      return nextHop(this.table, this.space.coordinates(point), avoid, this.nearLinks.costs(point))
    const { home } = this.joiner
    return home !== undefined && this.links.heard(home) && avoid?.(home) !== true ? home : undefined
  }

  leadsTo(peer: Peer, point: Point): boolean {
    const { space, table } = this
    const target = space.coordinates(point)
    const nearer = space.distance(table.links.get(peer)?.zones ?? [], target) < space.distance(table.zones, target)
    return (nearer && !this.config.client) || this.nextHop(point) === peer
  }

  turnsBack(from: Peer, to: Peer, point: Point): boolean {
    return turnsBack(this.table, from, to, point)
  }

  roundTrip(peer: Peer): number {
    const link = this.table.links.get(peer)
    return (link && this.roundTrips.of(link)) ?? 0
  }

  heirsOf(point: Point): readonly Peer[] | undefined {
    return this.held.mayWrite(point) ? this.heirs.of(point) : undefined
  }

  served(): Holding[] {
    const withheld = this.held.withheld()
    return this.heirs.choose().flatMap(({ zone, heirs }) => subtract([zone], withheld).map((zone) => ({ zone, heirs })))
  }

  inherits(point: Point): boolean {
    return this.takeover.inherits(point)
  }

  holdsWhole(zone: Zone): boolean {
    const { transfer } = this.held
    if (transfer !== undefined && zone.startsWith(transfer.zone)) return transfer.whole
    return this.takeover.hasWholeCopy(zone)
  }

  copiesChanged(): void {
    this.reviews.soon()
  }

  get joined(): boolean {
    return this.reports.joined
  }

  get entry(): Arrival {
    return this.reports.entry
  }

  get isMember(): boolean {
    return !this.config.client
  }

  get cutOff(): boolean {
    return this.isolation.cutOff
  }

  inTouchSince(time: number): boolean {
    return this.lease.inTouchSince(time, this.table.zones.length > 0 && !this.cutOff)
  }

  audience(): Peer[] {
    return this.listeners.peers()
  }

  steadyMembers(): Peer[] {
    return this.listeners.steadyMembers()
  }

  keepMembers(count: number): void {
    this.listeners.keepMembers(count)
  }

  notify(peer: Peer, notice: Notice): void {
    if (this.links.heard(peer) !== undefined) this.send(peer, { type: 'notice', notice })
  }

  roleOf(peer: Peer): 'member' | 'client' | undefined {
    const link = this.table.links.get(peer)
    if (link === undefined || link.declined) return undefined
    return link.state?.client === true ? 'client' : 'member'
  }

  neighbours(): Contact[] {
    return this.reports.neighbours()
  }

  /** Our State opens every stream, also one that is needed before the next review. */
  private send(peer: Peer, message: CanMessage): void {
    const link = this.table.links.get(peer)
    if (link === undefined || !this.reviews.started) return
    if (link.told === undefined) {
      this.links.answerNow(link)
      this.announcer.announce(this.hooks)
    }
    if (message.type === 'ping') this.roundTrips.onPing(link)
    if (message.type === 'ping' || message.type === 'find') this.keepAlive.onAsked(link)
    this.transport.send(peer, message)
  }

  /** Ends the link if the peer's clock is too far off, and tells whether it stands. */
  private onReading(link: Link, reading: Reading | undefined): boolean {
    const objection = this.clocks.check(link.peer, reading)
    if (objection === undefined) this.clocks.record(link, reading)
    else this.onEnded(this.links.lose(link, objection))
    return objection === undefined
  }

  private onDecline(link: Link, decline: Decline): void {
    const duplicate = decline.reason === 'duplicate' && link.need !== 'nothing'
    if (duplicate) this.twins.onRefused()
    this.onEnded(this.links.lose(link, decline, duplicate))
  }

  private onState(peer: Peer, state: State, reading: Reading | undefined): void {
    const objection = this.links.objection(peer, state) ?? this.clocks.check(peer, reading)
    this.reviews.soon()
    if (objection !== undefined) {
      this.decline(peer, objection)
      return
    }
    const link = this.links.onState(peer, state)
    this.held.onClaim(link, state.client ? [] : state.holdings.map(({ zone }) => zone))
    this.clocks.record(link, reading)
  }

  private dispatch(link: Link, message: Exclude<CanMessage, { type: 'state' }>): void {
    if (message.type === 'ping') this.send(link.peer, { type: 'pong' })
    else if (message.type === 'pong') this.onPong(link)
    else if (message.type === 'find') this.finder.onFind(link.peer, message, (asked) => this.register.answer(asked))
    else if (message.type === 'found') this.finder.onFound(link.peer, message)
    else if (message.type === 'notice') this.hooks.notice(link.peer, message.notice)
    else if (message.type === 'join') this.transfers.onJoin(link, message.zone)
    else if (message.type === 'decline') this.joiner.onBusy(link.peer)
    else if (message.type === 'grant' && this.transfers.onGrant(link, message, this.joiner.awaits(link.peer))) {
      this.neighbourhood.introduce(message.contacts)
    }
  }

  private onPong(link: Link): void {
    this.twins.onPong(link)
    this.surveyor.onPong(link.peer)
    const sentAt = this.roundTrips.onPong(link)
    if (sentAt !== undefined) this.lease.onProof(link, sentAt)
  }

  private onEnded({ link, lost, problem, silent = false, broke = false }: Ended): void {
    if (lost) {
      this.takeover.onLost(link, broke)
      this.probes.onLost(link)
      this.isolation.onLost(link)
      if (link.neighbour && link.state?.leaving === false) {
        this.environment.emit({ type: 'neighbour-lost', peer: link.peer, detail: problem?.detail ?? 'the link broke' })
      }
    }
    if (problem !== undefined) {
      this.bootstrap.onFailure(link.peer, problem)
      this.isolation.onFailure(problem)
    }
    this.listeners.onLost(link)
    this.transport.disconnect(link.peer, silent)
    this.finder.onLost(link.peer)
    this.hooks.linkLost(link.peer)
    this.reviews.soon()
  }

  private checkLinksLater(): void {
    this.environment.clock.after(this.keepAlive.interval(), () => {
      this.wake()
      for (const ended of this.keepAlive.check(this.hooks)) this.onEnded(ended)
      this.lease.check()
      this.checkLinksLater()
    })
  }

  private review(): void {
    const { hooks } = this
    this.wake()
    this.reviews.clear()
    this.options.review(hooks)
    for (const ended of this.admission.review(this.joined)) this.onEnded(ended)
    if (this.config.auto && this.joiner.needed && this.transport.addresses().length > 0) this.setRole('member')
    this.listeners.wantStandbys(this.joiner.home)
    this.formerHome.review(this.joiner.home, hooks)
    this.isolation.review()
    this.epoch.review()
    this.overlaps.review(hooks)
    if (this.config.failureTimeout !== Infinity) this.farRivals.review(hooks)
    this.takeover.review(this.cutOff)
    this.neighbourhood.greetIntroduced()
    this.fetcher.review(hooks)
    this.held.dispute(this.overlaps.contested())
    this.transfers.review(hooks)
    this.heirs.review(hooks)
    this.neighbourhood.review()
    if (this.config.longLinks) this.longLinks.review()
    this.nearLinks.review()
    if (this.config.failureTimeout !== Infinity) this.probes.review()
    this.surveyor.review()
    for (const ended of this.links.commit(hooks)) this.onEnded(ended)
    this.announcer.announce(this.hooks)
    this.listeners.review(hooks)
    this.reports.review(hooks)
  }
}
