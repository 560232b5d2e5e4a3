import type { CanMessage, DialBack, DialOutcome } from '../../can/index.ts'
import type { Clock } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { dialAddress } from '../../wire/identity.ts'
import type { Dialer } from '../dial/dialer.ts'
import { wasTurnedAway } from '../dial/problems.ts'

/** A peer can make us dial, so each has one place at most, of so many, and holds it for this many ms at least. */
const PLACES = 32
const HOLD = 1000

export interface DialBacksOptions {
  readonly clock: Clock
  readonly dialer: Dialer
  send(peer: Peer, message: CanMessage): void
}

/** Dials the peers that ask whether they can be dialled. They learn nothing of whatever else is at an address. */
export class DialBacks {
  private readonly options: DialBacksOptions
  private readonly busy = new Set<Peer>()

  constructor(options: DialBacksOptions) {
    this.options = options
  }

  async onRequest(peer: Peer, { id, addresses }: DialBack): Promise<void> {
    const { clock, dialer, send } = this.options
    const answer = (outcome: DialOutcome): void => send(peer, { type: 'dial-result', id, outcome })
    if (this.busy.has(peer) || this.busy.size >= PLACES) return answer('unknown')
    this.busy.add(peer)
    const heldUntil = clock.now() + HOLD
    try {
      await dialer.test(
        peer,
        addresses.map((address) => dialAddress(address, peer))
      )
      answer('reached')
    } catch (error) {
      answer(wasTurnedAway(error) ? 'unknown' : 'failed')
    }
    clock.after(heldUntil - clock.now(), () => this.busy.delete(peer))
  }
}
