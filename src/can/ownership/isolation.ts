import { Part } from '../../core/part.ts'
import type { Link, Linked } from '../links/index.ts'
import type { Problem } from '../terms/config.ts'

/**
 * A member that has lost all the others can't tell their deaths from the loss of its own network. Until something shows
 * that the network works, it takes no zone and answers for none.
 */
export class Isolation extends Part<Linked> {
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

  /** `hasEverything` tells whether the overlay was so small that we have a copy of all its entries. */
  reconcile(hasEverything: () => boolean): void {
    const { table, transport, emit, clock } = this.parts
    const others = [...table.links.values()]
    for (const link of others) {
      if (link.claimed.length > 0 && !this.afar.has(link)) this.afar.set(link, transport.isLocal?.(link.peer) !== true)
    }
    const accompanied = others.some(({ claimed }) => claimed.length > 0)
    this.hasMetMember ||= accompanied
    if (table.gaps().length === 0 || accompanied || !this.hasMetMember) this.alone = undefined
    // With a copy of everything, we are as good as one side of a partition.
    else this.alone ??= { since: clock.now(), mayGoOn: hasEverything() }
    const { alone } = this
    if (alone !== undefined) alone.mayGoOn ||= others.some((link) => this.isHeardFromAfar(link, alone.since))

    const before = this.cutOff
    this.cutOff = alone?.mayGoOn === false
    if (this.cutOff && !before) emit({ type: 'cut-off' })
  }

  /** A client or a joiner on our own machine would reach us without a network. */
  private isHeardFromAfar({ peer, state, heardAt }: Link, since: number): boolean {
    return state !== undefined && heardAt > since && this.parts.transport.isLocal?.(peer) !== true
  }
}
