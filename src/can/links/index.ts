/** Who we are linked with and what each of them has said: the table, greetings, keep-alives, round trips and clocks. */
import type { Peer, RoutingHooks } from '../../core/overlay.ts'
import type { Context, Problem } from '../terms/config.ts'
import type { Objection, Options, Reading, State } from '../terms/messages.ts'
import { Clocks } from './clocks.ts'
import { KeepAlive } from './keep-alive.ts'
import { type Ended, Links } from './links.ts'
import { Losses } from './losses.ts'
import { RoundTrips } from './round-trips.ts'
import { SharedOptions } from './shared-options.ts'
import { type Link, Table } from './table.ts'

export type { Ended } from './links.ts'
export type { Scale } from './round-trips.ts'
export { contactOf, fitting, isStaying, type Link, merged, supports, Table } from './table.ts'

/** What the subsystems above get of this one. */
export interface Linked extends Context {
  readonly table: Table
  readonly links: Pick<Links, 'want' | 'hurry' | 'consult' | 'send' | 'restart' | 'forgetFailures' | Question>
  readonly roundTrips: Pick<RoundTrips, 'scale' | 'laggedAt' | 'of' | 'distance' | 'awaits'>
  readonly losses: Pick<Losses, 'probe' | 'isOurs' | 'troubled' | 'persists'>
  readonly options: Readonly<{ own: Options; copies: number; mismatches: number }>
  readonly clocks: Pick<Clocks, 'time'>
}
type Question = 'heard' | 'failed' | 'failedSince' | 'gaveUp'

/** Gives the context for the subsystems above, and the calls by which the node drives this one. */
export function createLinking(context: Context) {
  const table = new Table(context.space)
  const clocks = new Clocks(context, { table })
  const options = new SharedOptions(context, { table })
  const roundTrips = new RoundTrips(context, { table })
  const links = new Links(context, { table, clocks, roundTrips })
  const keepAlive = new KeepAlive(context, { table, links, roundTrips })
  const losses = new Losses(context, { table, links, roundTrips })
  const linked: Linked = { ...context, table, links, roundTrips, losses, options, clocks }
  return {
    linked,
    touch: (link: Link): void => links.touch(link),
    /** Why the sender of this State, or of this reading of its clock, may have no link. */
    objection: (peer: Peer, reading: Reading | undefined, state?: State): Objection | undefined =>
      (state && links.objection(peer, state)) ?? clocks.check(peer, reading),
    onState: (peer: Peer, state: State): Link => links.onState(peer, state),
    onReading: (link: Link, reading: Reading | undefined): void => clocks.record(link, reading),
    /** Returns when the Ping left that this answers. */
    onPong(link: Link, troubled: boolean): number | undefined {
      const sentAt = roundTrips.onPong(link)
      if (sentAt !== undefined) losses.onPong(link, sentAt, troubled)
      return sentAt
    },
    decline: (peer: Peer, objection: Objection): void => links.decline(peer, objection),
    lose: (link: Link, problem: Problem, silent?: boolean): Ended => links.lose(link, problem, silent),
    /** How we have lost track of time since the last call, if we have. */
    wake(): 'stepped' | 'frozen' | undefined {
      const frozen = keepAlive.wake()
      return clocks.stepped() ? 'stepped' : frozen ? 'frozen' : undefined
    },
    /** The ms until the next `check`. */
    interval: (): number => keepAlive.interval(),
    check: (hooks: RoutingHooks): Iterable<Ended> => keepAlive.check(hooks),
    /** Adopts the linked members' options and time. Returns why our clock keeps us out, if it does. */
    reconcile(limitedCapacity: boolean): Problem | undefined {
      options.reconcile(limitedCapacity)
      return clocks.reconcile()
    },
    commit: (hooks: RoutingHooks): Iterable<Ended> => links.commit(hooks),
    tell: links.tell.bind(links)
  }
}
