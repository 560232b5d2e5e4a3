import type { Key } from '../core/key.ts'
import type { Notice, Overlay, OverlayHooks } from '../core/notice.ts'
import type { Feature, Holding, Peer } from '../core/overlay.ts'
import { type Point, within, type Zone } from '../core/zone.ts'
import { Announcer } from './announcer.ts'
import { Joining, type JoinStage, type Ruling } from './join/index.ts'
import { contactOf, createLinking, type Ended, isStaying, type Link, supports, type Table } from './links/index.ts'
import { Merging } from './merge/index.ts'
import { Ownership, type Owning } from './ownership/index.ts'
import { Reports } from './reports.ts'
import { Retreat } from './retreat.ts'
import { type Owner, Router, turnsBack } from './routing/index.ts'
import { Surveyor, type Visit } from './survey.ts'
import {
  type AddressProblem,
  type CanConfig,
  type CanEnvironment,
  type Problem,
  type Timing,
  timingFor
} from './terms/config.ts'
import type { Address, CanMessage, Contact, Decline, Objection, Reading, State } from './terms/messages.ts'
import { Schedule } from './terms/schedule.ts'
import { Space } from './terms/space.ts'

/** For an overlay with no index on top of it. */
const NO_HOOKS: OverlayHooks = {
  changed() {},
  linkLost() {},
  yielded() {},
  inUse: () => new Set(),
  subscribed: () => new Set(),
  limitedCapacity: () => false,
  copied: () => true,
  fetch: (_zone, _from, _presumed, done) => done('whole'),
  entriesMissing() {},
  incomplete: () => [],
  linked() {},
  reconciled() {},
  notice() {},
  missedNotices() {}
}

type Avoid = (peer: Peer) => boolean

/** One node of the overlay. It hands each message and each ended link to the subsystems, and has them reconcile. */
export class CanNode implements Overlay {
  readonly self: Peer
  readonly config: CanConfig
  readonly timing: Timing
  private readonly role: { client: boolean }
  private readonly context: Owning
  private readonly table: Table
  private readonly linking: ReturnType<typeof createLinking>
  private readonly router: Router
  private readonly ownership: Ownership
  private readonly joining: Joining
  private readonly merging: Merging
  private readonly announcer: Announcer
  private readonly surveyor: Surveyor
  private readonly reports: Reports
  private readonly retreat: Retreat
  private hooks = NO_HOOKS

  constructor(given: CanConfig, environment: CanEnvironment) {
    const config = { ...given }
    const schedule = new Schedule(environment.clock, () => this.reconcile())
    this.self = environment.self
    this.config = this.role = config
    this.timing = timingFor(config)
    const space = Space.of(config.dimensions)
    this.linking = createLinking({ ...environment, config, timing: this.timing, space, schedule })
    this.router = new Router(this.linking.linked)
    this.ownership = new Ownership(this.router.routed)
    this.context = this.ownership.owning
    this.table = this.context.table
    this.joining = new Joining(this.context)
    this.merging = new Merging(this.context)
    this.announcer = new Announcer(this.context, { joining: this.joining, tell: this.linking.tell })
    this.surveyor = new Surveyor(this.context, { announcer: this.announcer })
    this.reports = new Reports(this.context, { joining: this.joining })
    this.retreat = new Retreat(this.context, { leave: this.leave.bind(this), setRole: this.setRole.bind(this) })
  }

  // What drives the node.

  attach(hooks: OverlayHooks): void {
    this.hooks = hooks
  }

  /** Until then the node answers nothing, since it may not know its own addresses. */
  start(): void {
    if (this.config.failureTimeout !== Infinity) this.checkLinksLater()
    this.context.schedule.start()
  }

  /** Starts in a zone without joining, and greets these peers. It is for a simulator that lays a whole overlay out. */
  place(zones: readonly Zone[], neighbours: readonly Address[] = [], far: readonly Address[] = []): void {
    const { held, links, clocks } = this.context
    held.found(zones)
    // A node that is not yet placed reconciles twice at once, and would forget these links before any is answered.
    this.joining.duplicates.onPlaced(clocks.time())
    for (const contact of neighbours) links.want(contact)
    for (const contact of far) links.want(contact, 'zones')
  }

  receive(from: Peer, message: CanMessage): void {
    const { linking } = this
    const known = this.table.links.get(from)
    this.wake()
    // Waking ends every link, and with it the channel that this message came on.
    if (known !== this.table.links.get(from) || known?.declined === true) return
    if (known !== undefined) linking.touch(known)

    if (message.type === 'state') this.onState(from, message, message.clock)
    else if (known === undefined) this.closeUnlinked(from)
    else if (!this.onReading(known, message.clock)) return
    else if (message.type === 'decline' && message.reason !== 'busy') this.onDecline(known, message)
    else if (known.state !== undefined) this.dispatch(known, message)
    else this.onEnded(linking.lose(known, { reason: 'unsupported', detail: 'it sent no State first' }))
  }

  /** The channel to or from a peer has ended. */
  broken(peer: Peer, problem: Problem): void {
    this.wake()
    const link = this.table.links.get(peer)
    if (link !== undefined) this.onEnded(this.linking.lose(link, problem))
    else this.closeUnlinked(peer)
  }

  /** Closes the channels of a peer that has opened one and brought no link about. */
  closeUnlinked(peer: Peer): void {
    if (!this.table.links.has(peer)) this.context.transport.disconnect(peer, false)
  }

  /** Refuses a peer a link, or ends the one that it has. */
  decline(peer: Peer, objection: Objection): void {
    const link = this.table.links.get(peer)
    if (link?.state !== undefined) {
      this.onEnded(this.linking.lose(link, objection))
    } else {
      this.linking.decline(peer, objection)
      if (link !== undefined) this.joining.bootstrap.onFailure(peer, objection)
    }
  }

  /** A linked peer's id has greeted us on another connection. */
  contest(peer: Peer, greeting: CanMessage | undefined, ruling: Ruling): void {
    this.joining.duplicates.contest(peer, greeting, ruling)
  }

  /** Takes a peer that may be a way in. */
  discover(contact: Address): void {
    this.joining.bootstrap.discover(contact)
  }

  /** Sends one of the transport's own messages to a linked peer. */
  send(peer: Peer, message: CanMessage): void {
    if (this.isLinked(peer)) this.context.links.send(peer, message)
  }

  /** Turns a client into a member, or a member that has left into a client. No link may change so, so all start afresh. */
  setRole(role: 'member' | 'client'): void {
    this.ownership.stay()
    if (this.config.client === (role === 'client') || this.table.zones.length > 0 || this.retreat.active) return
    this.role.client = role === 'client'
    this.reports.onNewRole()
    this.joining.joiner.restart()
    this.restartLinks()
    this.context.emit({ type: 'role' })
  }

  /** Gives all zones away, then calls `done`. */
  leave(done: () => void): void {
    this.ownership.leave(done)
  }

  /** `done` gets nothing if no owner was reached. */
  findOwner(point: Point, done: (owner: Owner | undefined) => void): void {
    if (this.owns(point)) done(this.context.finder.ourselves(0))
    else this.context.finder.find(point, done)
  }

  /** `done` gets nothing if the overlay is beyond the limits. Returns the function that calls the survey off. */
  survey(done: (visits: Visit[] | undefined) => void): () => void {
    return this.surveyor.survey(done)
  }

  // What can be asked of it.

  get joined(): boolean {
    return this.reports.joined
  }

  /** Whether calls are tried, rather than kept waiting until we have joined. */
  get placed(): boolean {
    return this.reports.placed
  }

  get stage(): JoinStage {
    return this.reports.stage
  }

  get cutOff(): boolean {
    return this.ownership.cutOff
  }

  get leaving(): boolean {
    return this.context.held.leaving
  }

  /** The overlay's time, in ms since 1970. */
  time(): number {
    return this.context.clocks.time()
  }

  /** When our overlay was founded, which tells it from others. */
  get epoch(): number | undefined {
    return this.joining.describe().epoch
  }

  /** Every peer that we have a link with, or are greeting. */
  peers(): Peer[] {
    return [...this.table.links.keys()]
  }

  /** Whether the peer has answered our greeting, or we have taken its own. */
  isLinked(peer: Peer): boolean {
    return this.context.links.heard(peer) !== undefined
  }

  neighbours(): Contact[] {
    return this.reports.neighbours()
  }

  /** The linked members, neighbours first. */
  members(): Contact[] {
    const members = this.table.members()
    return members.sort((a, b) => Number(b.neighbour) - Number(a.neighbour)).map(contactOf)
  }

  /** The members that we know of and have no link with: those that others vouch for, and those that we have lost. */
  acquaintances(): Contact[] {
    return [...this.table.vouched(this.self), ...this.merging.lost()]
  }

  /** What keeps us out: our own clock or identity, and the trouble at each bootstrap address. */
  obstacles(): { own: Problem | undefined; mayFound: boolean; referred: boolean; addresses: AddressProblem[] } {
    const { bootstrap, referrals, problem } = this.joining
    const referred = referrals.open().length > 0
    return { own: problem, mayFound: bootstrap.mayFound(), referred, addresses: bootstrap.problems() }
  }

  counts(): Record<'arriving' | 'gaps' | 'links' | 'clients' | 'mismatches' | 'takeovers' | 'yields', number> {
    const states = [...this.table.links.values()].map(({ state }) => state)
    return {
      arriving: this.announcer.arriving(this.hooks).length,
      gaps: this.table.gaps().length,
      links: states.filter((state) => state?.client === false).length,
      clients: states.filter((state) => state?.client === true && state.need === 'contacts').length,
      mismatches: this.context.options.mismatches,
      takeovers: this.ownership.takeovers,
      yields: this.merging.yields
    }
  }

  // Routing.

  /**
   * After a freeze our neighbours may have given us up and taken our zones. A step of the wall clock is a sleep, or
   * a clock that is now wrong. So we trust nothing that we knew, and every link starts afresh.
   */
  wake(): void {
    const lost = this.linking.wake()
    if (lost === undefined) return
    this.ownership.afterLapse('time')
    this.restartLinks()
    if (lost === 'stepped') {
      this.context.links.forgetFailures()
      this.joining.onTimeLost()
    }
    this.reconcileSoon()
  }

  locate(key: Key): Point {
    return this.context.space.locate(key)
  }

  owns(point: Point): boolean {
    return within(this.table.zones, point)
  }

  nextHop(point: Point, avoid?: Avoid): Peer | undefined {
    return this.config.client ? this.homeUnless(avoid) : this.router.nextHop(point, avoid)
  }

  leadsTo(peer: Peer, point: Point): boolean {
    const { space, table } = this.context
    const target = space.coordinates(point)
    const nearer = space.distance(table.links.get(peer)?.zones ?? [], target) < space.distance(table.zones, target)
    return (nearer && !this.config.client) || this.nextHop(point) === peer
  }

  turnsBack(from: Peer, to: Peer, point: Point): boolean {
    return turnsBack(this.table, from, to, point)
  }

  roundTrip(peer: Peer): number {
    const link = this.table.links.get(peer)
    return (link && this.context.roundTrips.of(link)) ?? 0
  }

  roleOf(peer: Peer): 'member' | 'client' | undefined {
    const link = this.table.links.get(peer)
    if (link === undefined || link.declined) return undefined
    return link.state?.client === true ? 'client' : 'member'
  }

  supports(peer: Peer, feature: Feature): boolean {
    return supports(this.table.links.get(peer), feature)
  }

  // Placement.

  get zones(): readonly Zone[] {
    return this.table.zones
  }

  serves(place: Point | Zone): boolean {
    return this.context.held.serves(place)
  }

  served(): Holding[] {
    return this.ownership.served()
  }

  heirsOf(point: Point): readonly Peer[] | undefined {
    return this.ownership.heirsOf(point)
  }

  inherits(point: Point): boolean {
    return this.ownership.inherits(point)
  }

  holdsWhole(zone: Zone): boolean {
    return this.ownership.holdsWhole(zone)
  }

  reconcileSoon(): void {
    this.context.schedule.soon()
  }

  // Broadcast.

  get isMember(): boolean {
    return !this.config.client
  }

  hopInto(zone: Zone, avoid: Avoid): Peer | undefined {
    return this.config.client ? this.homeUnless(avoid) : this.router.hopInto(zone, avoid)
  }

  inTouchSince(time: number): boolean {
    return this.ownership.inTouchSince(time)
  }

  broadcastPeers(): Peer[] {
    return this.reports.broadcastLinks().map(({ peer }) => peer)
  }

  zonesOf(peer: Peer): readonly Zone[] {
    return this.table.links.get(peer)?.zones ?? []
  }

  steadyMembers(): Peer[] {
    const steady = (link: Link): boolean => link.zones.length > 0 && link.need !== 'nothing' && isStaying(link)
    return this.reports.broadcastLinks().flatMap((link) => (steady(link) ? [link.peer] : []))
  }

  keepMembers(count: number): void {
    this.joining.joiner.keepMembers(count)
  }

  notify(peer: Peer, notice: Notice): void {
    this.send(peer, { type: 'notice', notice })
  }

  private homeUnless(avoid: Avoid | undefined): Peer | undefined {
    const { home } = this.joining
    return home !== undefined && this.isLinked(home) && avoid?.(home) !== true ? home : undefined
  }

  /** Ends the link if the peer's clock is too far off, and tells whether it stands. */
  private onReading(link: Link, reading: Reading | undefined): boolean {
    const objection = this.linking.objection(link.peer, reading)
    if (objection === undefined) this.linking.onReading(link, reading)
    else this.onEnded(this.linking.lose(link, objection))
    return objection === undefined
  }

  private onDecline(link: Link, decline: Decline): void {
    const duplicate = decline.reason === 'duplicate' && link.need !== 'nothing'
    if (duplicate) this.joining.duplicates.onRefused()
    if (link.need !== 'nothing') this.joining.referrals.onDecline(link.peer, decline)
    this.onEnded(this.linking.lose(link, decline, duplicate))
  }

  private onState(peer: Peer, state: State, reading: Reading | undefined): void {
    const objection =
      this.joining.former.objection(peer, state) ??
      this.linking.objection(peer, reading, state) ??
      (this.table.links.has(peer) ? undefined : this.retreat.objection(state))
    this.reconcileSoon()
    if (objection !== undefined) {
      this.decline(peer, objection)
      return
    }
    const link = this.linking.onState(peer, state)
    this.ownership.onState(link, state)
    this.linking.onReading(link, reading)
  }

  private dispatch(link: Link, message: CanMessage): void {
    const { finder } = this.context
    const { joiner, register } = this.joining
    const { peer } = link
    if (message.type === 'ping') this.onPing(link)
    else if (message.type === 'pong') this.onPong(link, message.troubled === true)
    else if (message.type === 'find') finder.onFind(peer, message, (asked) => register.answer(asked))
    else if (message.type === 'found') finder.onFound(peer, message)
    else if (message.type === 'notice') this.hooks.notice(peer, message.notice)
    else if (message.type === 'join') this.ownership.onJoin(link, message.zone, this.hooks)
    else if (message.type === 'decline') joiner.onBusy(peer)
    else if (message.type === 'grant') this.ownership.onGrant(link, message, joiner.awaits(peer))
  }

  private onPing(link: Link): void {
    const { links, losses } = this.context
    links.send(link.peer, losses.troubled ? { type: 'pong', troubled: true } : { type: 'pong' })
  }

  private onPong(link: Link, troubled: boolean): void {
    this.joining.duplicates.onPong(link)
    this.surveyor.onPong(link.peer)
    const sentAt = this.linking.onPong(link, troubled)
    if (sentAt !== undefined) this.ownership.onPong(link, sentAt)
  }

  private onEnded(ended: Ended): void {
    const { transport, finder, emit } = this.context
    const { link, lost, problem, silent = false } = ended
    for (const subsystem of [this.ownership, this.joining, this.merging]) subsystem.onEnded(ended)
    if (lost && link.neighbour && isStaying(link)) {
      emit({ type: 'neighbour-lost', peer: link.peer, detail: problem?.detail ?? 'the link broke' })
    }
    transport.disconnect(link.peer, silent)
    finder.onLost(link.peer)
    this.hooks.linkLost(link.peer)
    this.reconcileSoon()
  }

  private restartLinks(): void {
    for (const link of [...this.table.links.values()]) this.onEnded(this.context.links.restart(link))
  }

  private checkLinksLater(): void {
    this.context.clock.after(this.linking.interval(), () => {
      this.wake()
      this.ownership.renewLease()
      for (const ended of this.linking.check(this.hooks)) this.onEnded(ended)
      this.retreat.check(this.joining.joiner.needed)
      this.checkLinksLater()
    })
  }

  /** Compares what is with what should be, and acts. Each stage needs the results of those before it. */
  private reconcile(): void {
    const { hooks, linking, joining, ownership, merging, config } = this
    this.wake()
    this.context.schedule.clear()

    // 1. Our standing: the shared options and time, whether we may have a place, and whether we are cut off.
    const clockProblem = linking.reconcile(hooks.limitedCapacity())
    const lost = this.table.zones.length === 0 ? merging.lost() : []
    for (const ended of joining.reconcile({ clockProblem, joined: this.joined, lost }, hooks)) this.onEnded(ended)
    if (config.auto && joining.joiner.needed && this.context.transport.addresses().length > 0) this.setRole('member')
    ownership.reconcileStanding()

    // 2. Our zones. Rivals come first, so that no zone is fetched, served or given away over their claims.
    merging.reconcile(() => joining.bootstrap.contacts(), hooks)
    ownership.reconcile(hooks)

    // 3. Our links. All the parts have now said whom they want.
    this.router.reconcile(this.leaving)
    this.surveyor.reconcile()
    for (const ended of linking.commit(hooks)) this.onEnded(ended)

    // 4. The news: first to the links, since our State opens every stream, and then to the layers above.
    this.announcer.announce(hooks)
    this.reports.reconcile(hooks)
    merging.seek(joining.former.reconcile(this.joined))
  }
}
