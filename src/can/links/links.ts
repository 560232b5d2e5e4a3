import { PACES, retryDelay } from '../../core/clock.ts'
import type { Peer, RoutingHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Context } from '../terms/config.ts'
import { type Problem, TIMING } from '../terms/config.ts'
import type { Address, CanMessage, Claim, Need, Objection, State } from '../terms/messages.ts'
import type { Clocks } from './clocks.ts'
import type { RoundTrips } from './round-trips.ts'
import { isStaying, type Link, merged, type Session, type Table } from './table.ts'

/** How many other members we name to a peer for which we have no room. */
const REFERRED = 4

/** A link that has left the table. Its channels are still to be closed. */
export interface Ended {
  readonly link: Link
  /** Whether it ended against our will. If not, neither end needed it. */
  readonly lost: boolean
  /** Why, if that shows the peer to be gone or unwilling. */
  readonly problem?: Problem | undefined
  readonly silent?: boolean
  /** Whether it just broke, so that the peer is as likely as not still there. */
  readonly broke?: boolean
}

/** Opens and closes links. Each time that the node reconciles, the other parts say whom they `want`, and `commit` makes it so. */
export class Links extends Part<Context, { table: Table; clocks: Clocks; roundTrips: RoundTrips }> {
  private readonly wanted = new Map<Peer, { addresses: readonly string[]; need: Need }>()
  private readonly failures = new Map<Peer, { at: number; count: number; retryAt: number }>()
  private forgottenAt = -Infinity
  /** When each peer's link last broke within moments of its opening. */
  private readonly brokeEarly = new Map<Peer, number>()
  /** What waits for our State, which must open every stream. */
  private readonly unsent = new WeakMap<Link, CanMessage[]>()
  private readonly capacity = 3 * this.parts.config.maxLinks + this.parts.config.maxClients

  want({ peer, addresses }: Address, need: Need = 'contacts'): void {
    if (peer === this.parts.self || this.wanted.get(peer)?.need === 'contacts') return
    this.wanted.set(peer, { addresses, need })
  }

  /** Wants a peer through which we might get back into the overlay, and so doesn't let its back-off grow. */
  hurry(contact: Address): void {
    const failure = this.failures.get(contact.peer)
    if (failure !== undefined) failure.retryAt = Math.min(failure.retryAt, this.parts.clock.now() + TIMING.rejoin)
    this.want(contact)
  }

  /** For when the fault may have been ours. It also disregards the greetings that are under way, should they fail. */
  forgetFailures(): void {
    this.failures.clear()
    this.forgottenAt = this.parts.clock.now()
  }

  /** The peer's link, once it has answered. */
  heard(peer: Peer): Link | undefined {
    const link = this.parts.table.links.get(peer)
    return link?.state === undefined ? undefined : link
  }

  /** Whether the peer has lately failed to answer, or is overdue. The dial goes on, but nobody should wait for it. */
  failed(peer: Peer): boolean {
    const { table, transport, timing, clock } = this.parts
    const link = table.links.get(peer)
    const overdue = link !== undefined && link.state === undefined && clock.now() >= link.openedAt + timing.greeting
    const prolonged = overdue && (this.failures.has(peer) || (transport.openingTime?.(peer) ?? 0) > 0)
    return (prolonged && link.openedAt >= this.forgottenAt) || this.gaveUp(peer)
  }

  /** Whether a greeting has lately failed for good. */
  gaveUp(peer: Peer): boolean {
    return this.failedSince(peer, this.parts.clock.now() - this.parts.timing.failure)
  }

  failedSince(peer: Peer, time: number): boolean {
    return (this.failures.get(peer)?.at ?? -Infinity) >= time
  }

  /** Wants them all, and tells whether each has by now either given its contacts or failed. */
  consult(contacts: readonly Address[]): boolean {
    const others = contacts.filter(({ peer }) => peer !== this.parts.self)
    for (const contact of others) this.want(contact)
    return others.every(({ peer }) => this.heard(peer)?.state?.detailed === true || this.failed(peer))
  }

  touch(link: Link): void {
    const session: Session = link
    session.heardAt = this.parts.clock.now()
    this.parts.roundTrips.onHeard(link)
  }

  /** Records a State to which we have no objection. */
  onState(peer: Peer, state: State): Link {
    const link = this.parts.table.links.get(peer) ?? this.open(peer, state.addresses)
    const session: Session = link
    session.state = state
    session.addresses = state.addresses
    this.parts.transport.introduce(peer, state.addresses)
    // The count stays, so that a peer that keeps answering and breaking off is redialled ever more slowly.
    const failure = this.failures.get(peer)
    if (failure !== undefined) failure.at = -Infinity
    return link
  }

  /** Sends our State, unless the link has had it. */
  tell(link: Link, claim: Claim): void {
    const session: Session = link
    if (link.declined || (link.told?.claim === claim && link.told.need === link.need)) return
    const unsent = this.unsent.get(link)
    // This peer's last link broke at once, and a reset may be right behind its greeting again. If both ends answered
    // such greetings without a pause, each answer would be the other's next greeting, without end.
    const wary = link.told === undefined && link.state !== undefined && this.brokeEarly.has(link.peer)
    if (wary && unsent === undefined && !this.parts.schedule.reached(link.openedAt + PACES.redial.first)) return
    session.told = { claim, need: link.need }
    this.unsent.delete(link)
    for (const message of [{ ...claim, need: link.need }, ...(unsent ?? [])]) this.send(link.peer, message)
  }

  /** Sends on the peer's link, if it has one. */
  send(peer: Peer, message: CanMessage): void {
    const { table, clocks, roundTrips, transport, clock, schedule } = this.parts
    const link = table.links.get(peer)
    if (link === undefined || link.declined) return
    if (link.told === undefined) {
      const unsent = this.unsent.get(link) ?? []
      unsent.push(message)
      this.unsent.set(link, unsent)
      schedule.soon()
      return
    }
    const session: Session = link
    if (message.type === 'ping') roundTrips.onPing(link)
    if (message.type === 'ping' || message.type === 'find') session.askedAt = clock.now()
    transport.send(peer, clocks.stamp(message))
  }

  /** Tells a peer that we haven't heard why it gets no link. It closes the channel when it reads that; if not, we do. */
  decline(peer: Peer, { reason, detail, told = detail, others }: Objection): void {
    const { table, clocks, transport, config, schedule } = this.parts
    const known = table.links.get(peer)
    if (known === undefined && table.links.size >= this.capacity + config.maxLinks) {
      transport.disconnect(peer, false)
      return
    }
    const session: Session = known ?? this.open(peer, [])
    session.declined = true
    schedule.soon()
    transport.send(peer, clocks.stamp({ type: 'decline', reason, detail: told, ...(others && { others }) }))
  }

  /** Ends a link that broke, fell silent or was declined. */
  lose(link: Link, problem: Problem, silent = false): Ended {
    const { table, clock } = this.parts
    const { peer } = link
    const now = clock.now()
    // A link that breaks proves little: only silence, a decline or a greeting that fails shows the peer gone.
    const unanswered = link.state === undefined && link.openedAt >= this.forgottenAt
    const proven = silent || unanswered || problem.reason !== 'unreachable'
    if (!proven && now - link.openedAt < this.parts.timing.settle) this.brokeEarly.set(peer, now)
    const count = this.failures.get(peer)?.count ?? 0
    const wait = count === 0 && !proven ? 0 : retryDelay(clock, 'redial', count)
    if (link.need !== 'nothing' || (link.told !== undefined && link.state === undefined)) {
      this.failures.set(peer, { at: proven ? now : -Infinity, count: count + 1, retryAt: now + wait })
    }
    table.remove(link)
    return { link, lost: true, problem: proven && !link.declined ? problem : undefined, silent, broke: !proven }
  }

  /** Ends a link without holding anything against the peer. */
  restart(link: Link): Ended {
    this.failures.delete(link.peer)
    this.parts.table.remove(link)
    return { link, lost: true }
  }

  /** Opens the links that are wanted, and ends those that are overdue or idle, one by one. */
  *commit(hooks: RoutingHooks): Generator<Ended> {
    const { table, transport, config, timing, clock, schedule } = this.parts
    const now = clock.now()
    for (const [peer, { addresses }] of this.wanted) {
      if (table.links.has(peer) || table.links.size >= this.capacity) continue
      if (schedule.reached(this.failures.get(peer)?.retryAt ?? 0)) this.open(peer, addresses)
    }
    const clients = [...table.links.values()].filter(({ state }) => state?.client === true).length
    let surplus = clients - config.maxClients
    for (const link of table.links.values()) {
      const session: Session = link
      session.need = this.wanted.get(link.peer)?.need ?? 'nothing'
      if (link.state === undefined) {
        const overdue = link.openedAt + timing.greeting
        // A peer that has failed before may only be slow, so its answer is still taken when it is overdue.
        const grace = (transport.openingTime?.(link.peer) ?? 0) + (this.failures.has(link.peer) ? timing.greeting : 0)
        if (!schedule.reached(overdue) || !schedule.reached(overdue + grace)) continue
        yield this.lose(link, { reason: 'unreachable', detail: `no answer in ${timing.greeting} ms` })
      } else if (link.need !== 'nothing' || link.state.need !== 'nothing') {
        session.idleSince = undefined
      } else {
        session.idleSince ??= now
        const displaced = link.state.client && surplus-- > 0
        if (!displaced && !schedule.reached(session.idleSince + timing.linger)) continue
        // A tree that already runs along the link keeps it, so that no cache loses its subscription for nothing.
        const used = hooks.subscribed().has(link.peer) || hooks.inUse().has(link.peer)
        if (link.zones.length > 0 && table.zones.length > 0 && used) {
          session.idleSince = now + timing.transfer
          schedule.at(session.idleSince + timing.linger)
        } else {
          table.remove(link)
          yield { link, lost: false }
        }
      }
    }
    for (const [peer, { retryAt }] of this.failures) if (now - retryAt > timing.failure) this.failures.delete(peer)
    for (const [peer, at] of this.brokeEarly) if (now - at > timing.greeting) this.brokeEarly.delete(peer)
    this.wanted.clear()
  }

  /** Why a peer that sends this State may have no link, if it may not. */
  objection(peer: Peer, state: State): Objection | undefined {
    const { table, config } = this.parts
    if (state.network !== config.network || state.dimensions !== config.dimensions) {
      const describe = ({ network, dimensions }: Pick<State, 'network' | 'dimensions'>): string =>
        `${JSON.stringify(network)} with ${dimensions} dimensions`
      return { reason: 'mismatch', detail: `network ${describe(config)} is not ${describe(state)}` }
    }
    const known = table.links.get(peer)
    if (known?.state !== undefined && known.state.client !== state.client) {
      return { reason: 'denied', detail: 'a peer may not change between client and member on one link' }
    }
    return known === undefined ? this.crowding(state) : undefined
  }

  /** Clients, joiners and members each have places of their own, so that no crowd of one kind keeps another out. */
  private crowding({ client, holdings }: State): Objection | undefined {
    const { table, space, config, clock } = this.parts
    const zones = holdings.map(({ zone }) => zone)
    const alike = [...table.links.values()].filter(({ state }) => state?.client === client)
    const joiners = alike.filter(({ claimed }) => claimed.length === 0).length
    const limit = client ? config.maxClients : config.maxLinks * (space.anyTouch(table.zones, zones) ? 2 : 1)
    // A client that no longer needs us makes way.
    const attached = alike.filter(({ state, need }) => state?.need !== 'nothing' || need !== 'nothing').length
    const taken = client ? attached : zones.length === 0 ? joiners : alike.length - joiners
    // A joiner keeps its link when it gets a zone, so the total needs a bound too.
    if (taken < limit && alike.length < 3 * (client ? config.maxClients : config.maxLinks)) return undefined
    const members = table.members().filter(isStaying)
    const first = Math.floor(clock.random() * members.length)
    const others = merged([...members.slice(first), ...members.slice(0, first)].slice(0, REFERRED))
    return { reason: 'full', detail: `the limit of ${limit} ${client ? 'clients' : 'links'} is reached`, others }
  }

  private open(peer: Peer, addresses: readonly string[]): Link {
    this.parts.transport.introduce(peer, addresses)
    return this.parts.table.add(peer, addresses, this.parts.clock.now())
  }
}
