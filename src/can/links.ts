import { backoff } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import { type Problem, TIMING } from './config.ts'
import type { Contact, Decline, Need, State } from './messages.ts'
import type { CanNode } from './node.ts'
import type { Link } from './table.ts'

interface Failure {
  readonly at: number
  readonly count: number
  readonly retryAt: number
}

type Address = Pick<Contact, 'peer' | 'addresses'>

/** Opens and closes links. In each review the other parts say whom they `want`, and `commit` makes it so. */
export class Links {
  private readonly node: CanNode
  private readonly wanted = new Map<Peer, { addresses: readonly string[]; need: Need }>()
  private readonly failures = new Map<Peer, Failure>()

  constructor(node: CanNode) {
    this.node = node
  }

  want({ peer, addresses }: Address, need: Need = 'contacts'): void {
    if (peer === this.node.self || this.wanted.get(peer)?.need === 'contacts') return
    this.wanted.set(peer, { addresses, need })
  }

  /** The peer's link, once it has answered. */
  heard(peer: Peer): Link | undefined {
    const link = this.node.table.links.get(peer)
    return link?.state === undefined ? undefined : link
  }

  /** Whether the peer has lately failed to answer. */
  failed(peer: Peer): boolean {
    return this.failedSince(peer, this.node.clock.now() - this.node.timing.failure)
  }

  failedSince(peer: Peer, time: number): boolean {
    return (this.failures.get(peer)?.at ?? -Infinity) >= time
  }

  /** Wants them all, and tells whether each has by now either given its contacts or failed. */
  consult(contacts: readonly Address[]): boolean {
    let complete = true
    for (const contact of contacts) {
      if (contact.peer === this.node.self) continue
      this.want(contact)
      if (this.heard(contact.peer)?.state?.detailed !== true && !this.failed(contact.peer)) complete = false
    }
    return complete
  }

  onState(peer: Peer, state: State): void {
    const { table, transfers } = this.node
    const objection = this.objection(peer, state)
    this.node.reviewSoon()
    if (objection !== undefined) {
      this.decline(peer, objection)
      return
    }
    const link = table.links.get(peer) ?? this.open(peer, state.addresses)
    link.state = state
    link.addresses = state.addresses
    this.node.transport.introduce(peer, state.addresses)
    // The count stays, so that a peer that keeps answering and breaking off is redialled ever more slowly.
    const failure = this.failures.get(peer)
    if (failure !== undefined) this.failures.set(peer, { ...failure, at: -Infinity })
    const claimed = state.client ? [] : state.holdings.map(({ zone }) => zone)
    table.setClaim(link, [...claimed, ...transfers.inTransit(peer, claimed)])
  }

  /** Tells the peer why it gets no link. It closes the channel when it reads that; if not, we do. */
  decline(peer: Peer, { reason, detail }: Omit<Decline, 'type'>): void {
    const { table, transport, bootstrap } = this.node
    const known = table.links.get(peer)
    if (known?.state !== undefined) {
      this.lose(peer, { reason, detail })
      return
    }
    if (known === undefined && table.links.size >= this.capacity() + this.node.config.maxLinks) {
      transport.disconnect(peer, false)
      return
    }
    const link = known ?? this.open(peer, [])
    link.declined = true
    this.node.reviewSoon()
    transport.send(peer, { type: 'decline', reason, detail })
    if (known !== undefined) bootstrap.onFailure(peer, { reason, detail })
  }

  /** Ends a link that broke, fell silent or was declined. */
  lose(peer: Peer, problem: Problem, silent = false): void {
    const { table, clock } = this.node
    const link = table.links.get(peer)
    if (link === undefined) return
    const now = clock.now()
    // A link that breaks proves little: only silence, a decline or a greeting that fails shows the peer gone.
    const proven = silent || link.state === undefined || problem.reason !== 'unreachable'
    const count = this.failures.get(peer)?.count ?? 0
    const wait = count === 0 && !proven ? 0 : backoff(clock, TIMING.redial, count, TIMING.redialMost)
    if (link.need !== 'nothing' || (link.told !== undefined && link.state === undefined)) {
      this.failures.set(peer, { at: proven ? now : -Infinity, count: count + 1, retryAt: now + wait })
    }
    this.node.takeover.onLost(link)
    this.node.probes.onLost(link)
    if (proven && !link.declined) this.node.bootstrap.onFailure(peer, problem)
    this.close(link, silent)
  }

  /** Ends a link without holding anything against the peer. */
  restart(link: Link): void {
    this.failures.delete(link.peer)
    this.node.takeover.onLost(link)
    this.node.probes.onLost(link)
    this.close(link, false)
  }

  commit(): void {
    const { table, clock } = this.node
    const now = clock.now()
    for (const [peer, { addresses }] of this.wanted) {
      if (table.links.has(peer) || table.links.size >= this.capacity()) continue
      const retryAt = this.failures.get(peer)?.retryAt ?? 0
      if (this.node.reached(retryAt)) this.open(peer, addresses)
    }
    for (const link of table.links.values()) {
      link.need = this.wanted.get(link.peer)?.need ?? 'nothing'
      if (link.state === undefined) {
        if (!this.node.reached(link.openedAt + this.node.timing.greeting)) continue
        this.lose(link.peer, { reason: 'unreachable', detail: `no answer in ${this.node.timing.greeting} ms` })
      } else if (link.need !== 'nothing' || link.state.need !== 'nothing') {
        link.idleSince = undefined
      } else {
        link.idleSince ??= now
        if (!this.node.reached(link.idleSince + this.node.timing.linger)) continue
        // A tree that already runs along the link keeps it, so that no cache loses its supply for nothing.
        if (link.zones.length > 0 && table.zones.length > 0 && this.node.hooks.uses(link.peer)) {
          link.idleSince = now + this.node.timing.transfer
          this.node.reviewAt(link.idleSince + this.node.timing.linger)
        } else {
          this.close(link, false)
        }
      }
    }
    for (const [peer, { retryAt }] of this.failures)
      if (now - retryAt > this.node.timing.failure) this.failures.delete(peer)
    this.wanted.clear()
  }

  private capacity(): number {
    return 2 * this.node.config.maxLinks + this.node.config.maxClients
  }

  private objection(peer: Peer, state: State): Omit<Decline, 'type'> | undefined {
    const { config, table, space } = this.node
    if (state.network !== config.network || state.dimensions !== config.dimensions) {
      const describe = ({ network, dimensions }: Pick<State, 'network' | 'dimensions'>): string =>
        `${JSON.stringify(network)} with ${dimensions} dimensions`
      return { reason: 'mismatch', detail: `network ${describe(config)} is not ${describe(state)}` }
    }
    const known = table.links.get(peer)
    if (known?.state !== undefined && known.state.client !== state.client) {
      return { reason: 'denied', detail: 'a peer may not change between client and member on one link' }
    }
    if (known !== undefined) return undefined
    const others = [...table.links.values()].filter((link) => link.state?.client === state.client).length
    const zones = state.holdings.map(({ zone }) => zone)
    const limit = state.client ? config.maxClients : config.maxLinks * (space.anyTouch(table.zones, zones) ? 2 : 1)
    if (others < limit) return undefined
    return { reason: 'full', detail: `the limit of ${limit} ${state.client ? 'clients' : 'links'} is reached` }
  }

  private open(peer: Peer, addresses: readonly string[]): Link {
    const now = this.node.clock.now()
    const link: Link = {
      peer,
      addresses,
      state: undefined,
      claimed: [],
      zones: [],
      near: false,
      neighbour: false,
      need: 'nothing',
      told: undefined,
      openedAt: now,
      heardAt: now,
      idleSince: undefined,
      declined: false
    }
    this.node.table.links.set(peer, link)
    this.node.transport.introduce(peer, addresses)
    return link
  }

  private close(link: Link, silent: boolean): void {
    this.node.table.remove(link)
    this.node.transport.disconnect(link.peer, silent)
    this.node.finder.onLost(link.peer)
    this.node.hooks.linkLost(link.peer)
    this.node.reviewSoon()
  }
}
