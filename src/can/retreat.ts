import { Part } from '../core/part.ts'
import { contactOf, merged } from './links/index.ts'
import type { Owning } from './ownership/index.ts'
import type { Objection, State } from './terms/messages.ts'

/** For how long the loss must have ended. */
const PROBATION = 120_000
/** Trouble that all share has shown at our neighbours too by then, or is over. */
const SUSPICION = 15_000
const MESSAGE =
  'this node loses many packets to its neighbours, and they do not to theirs. So as not to slow the overlay, it ' +
  'hands its zone over and goes on as a client, until two minutes pass without such loss. Check its network'

type Collaborators = { leave(done: () => void): void; setRole(role: 'member' | 'client'): void }

/** A member that loses packets slows every call that needs its zone or its copies, so it is a client while that lasts. */
export class Retreat extends Part<Owning, Collaborators> {
  /** While we are a client for that reason: when we last saw the loss. */
  private lossAt: number | undefined
  /** Since when, and until when, the loss has seemed to be ours. */
  private suspected = { since: -Infinity, until: -Infinity }

  get active(): boolean {
    return this.lossAt !== undefined
  }

  /** Runs at each round of checks. `needed`: there is no overlay without us. */
  check(needed: boolean): void {
    const { losses, held, config, clock, emit, leave, setRole } = this.parts
    if (held.leaving || (config.client && this.lossAt === undefined)) return
    losses.probe()
    if (this.lossAt === undefined) {
      if (!losses.isOurs()) return
      const { since, until } = this.suspected
      this.suspected = { since: clock.now() - until > 2 * SUSPICION ? clock.now() : since, until: clock.now() }
      if (clock.now() - this.suspected.since < SUSPICION) return
      emit({ type: 'warning', code: 'loss', message: MESSAGE })
      // Our last State must be on its way before the links start afresh.
      leave(() => clock.after(0, () => this.onLeft()))
    } else if (needed || clock.now() - this.lossAt >= PROBATION) {
      this.lossAt = undefined
      setRole('member')
    } else if (losses.persists()) this.lossAt = clock.now()
  }

  /** Whoever has only our address is sent on to a member. */
  objection({ holdings }: State): Objection | undefined {
    if (!this.active || holdings.length > 0) return undefined
    const others = merged(this.parts.table.members().map(contactOf).slice(0, 3))
    return { reason: 'full', detail: 'it loses packets, and is a client for now', others }
  }

  /** If no one has taken our zones, we stay a member. */
  private onLeft(): void {
    this.parts.setRole('client')
    if (this.parts.config.client) this.lossAt = this.parts.clock.now()
  }
}
