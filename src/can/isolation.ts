import type { CanTransport, Emit, Problem } from './config.ts'
import type { HeldZones } from './held-zones.ts'
import type { Links } from './links.ts'
import { Part } from './part.ts'
import type { Probes } from './probes.ts'
import type { Link, Table } from './table.ts'
import type { Takeover } from './takeover.ts'

/** How many of the members that we have lost are greeted every second, to notice soon when the network is back. */
const GREETED = 3

type Collaborators = {
  table: Table
  links: Links
  held: HeldZones
  takeover: Takeover
  probes: Probes
  transport: CanTransport
  emit: Emit
}

/**
 * A member that has lost all the others can't tell their deaths from the loss of its own network. Until something shows
 * that the network works, it takes no zone and answers for none.
 */
export class Isolation extends Part<Collaborators> {
  cutOff = false
  /** Since when we have had no member, and whether we may go on without one. */
  private alone: { readonly since: number; mayGoOn: boolean } | undefined
  private hasMetMember = false
  private refusedAt = -Infinity

  /** Whether each linked member is on another machine, and when we last lost one that was. */
  private readonly afar = new WeakMap<Link, boolean>()
  private lostAfarAt = -Infinity

  onLost(link: Link): void {
    if (this.afar.get(link) === true && link.state?.leaving === false) this.lostAfarAt = this.parts.clock.now()
  }

  /** A host that turns our dial down has received it. Our own host says nothing of the members that we lost elsewhere. */
  onFailure({ refused }: Problem): void {
    const { timing, clock } = this.parts
    const lostAfar = this.lostAfarAt > (this.alone?.since ?? clock.now()) - timing.vacancy
    if (refused === undefined || (refused === 'here' && lostAfar)) return
    this.refusedAt = clock.now()
    if (this.alone !== undefined) this.alone.mayGoOn = true
  }

  /** Whether something has shown since then that our network works. */
  hasNetwork(since: number): boolean {
    const { table } = this.parts
    return this.refusedAt > since || [...table.links.values()].some((link) => this.isHeardFromAfar(link, since))
  }

  review(): void {
    const { table, links, held, takeover, probes, transport, emit, clock, timing, reviews } = this.parts
    const others = [...table.links.values()]
    for (const link of others) {
      if (link.claimed.length > 0 && !this.afar.has(link)) this.afar.set(link, transport.isLocal?.(link.peer) !== true)
    }
    const accompanied = others.some(({ claimed }) => claimed.length > 0)
    this.hasMetMember ||= accompanied
    if (table.gaps().length === 0 || accompanied || !this.hasMetMember) this.alone = undefined
    // In an overlay so small that we have a copy of everything, we are as good as one side of a partition.
    else this.alone ??= { since: clock.now(), mayGoOn: takeover.knowsEveryOwner() }
    const { alone } = this
    if (alone !== undefined) alone.mayGoOn ||= others.some((link) => this.isHeardFromAfar(link, alone.since))

    const before = this.cutOff
    this.cutOff = alone?.mayGoOn === false
    if (this.cutOff) {
      held.isolate()
      for (const contact of probes.lost().slice(0, GREETED)) links.hurry(contact)
      reviews.at(clock.now() + timing.settle)
      if (!before) emit({ type: 'cut-off' })
    } else if (before) {
      // That a peer didn't answer then says nothing about the peer.
      links.forgetFailures()
      held.refetch(table.zones, { holders: [], heirsKnown: false })
    }
  }

  /** A client or a joiner on our own machine would reach us without a network. */
  private isHeardFromAfar({ peer, state, heardAt }: Link, since: number): boolean {
    return state !== undefined && heardAt > since && this.parts.transport.isLocal?.(peer) !== true
  }
}
