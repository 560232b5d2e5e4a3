import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Context } from '../terms/config.ts'
import { CAN_DEFAULTS, timingFor } from '../terms/config.ts'
import type { Options } from '../terms/messages.ts'
import type { Table } from './table.ts'

const NAMES = ['copies', 'failureTimeout', 'limitedCapacity'] as const
/** How long after a mismatch has ended the next one in that option is news. */
const MEMORY = 60_000

function differ(a: Options, b: Options): boolean {
  return a.copies !== b.copies || a.failureTimeout !== b.failureTimeout || a.limitedCapacity !== b.limitedCapacity
}

/** The middle value. Of two, whatever lies between them and is nearest to the default. */
function middleTimeout(timeouts: number[]): number {
  timeouts.sort((a, b) => a - b)
  const [low = 0, high = 0] = [timeouts[(timeouts.length - 1) >> 1], timeouts[timeouts.length >> 1]]
  return Math.min(Math.max(CAN_DEFAULTS.failureTimeout, low), high)
}

/**
 * The options on which other members depend. A member keeps as many copies as any linked member asks for, and goes by
 * the failure timeout that most of them have. This is the only part that writes `timing`.
 */
export class SharedOptions extends Part<Context, { table: Table }> {
  /** What we were configured with, for our State. */
  own: Options = this.configured(false)
  copies = this.own.copies
  /** How many linked members have other options than ours. */
  mismatches = 0
  /** When each option last differed: `Infinity` while it does. */
  private readonly differedUntil = new Map<keyof Options, number>()

  reconcile(limitedCapacity: boolean): void {
    const { table, config, timing } = this.parts
    if (limitedCapacity !== this.own.limitedCapacity) this.own = this.configured(limitedCapacity)
    if (config.client) return
    const { own } = this
    const members = table.members()
    const odd = members.flatMap(({ peer, state }) => {
      const options = state?.options
      return options !== undefined && differ(options, own) ? [{ peer, ...options }] : []
    })
    this.mismatches = odd.length
    for (const name of NAMES) {
      const other = odd.find((each) => each[name] !== own[name])
      if (other !== undefined || this.differedUntil.has(name)) this.report(name, other)
    }
    // A member that has lost every link goes on as it was.
    if (members.length === 0) return

    this.copies = odd.reduce((most, { copies }) => Math.max(most, copies), own.copies)
    const timeouts = (): number[] => members.flatMap(({ state }) => state?.options?.failureTimeout ?? [])
    const failureTimeout = odd.length === 0 ? own.failureTimeout : middleTimeout([own.failureTimeout, ...timeouts()])
    if (failureTimeout === timing.silence || config.failureTimeout === Infinity) return
    Object.assign(timing, timingFor({ ...config, failureTimeout }))
  }

  private configured(limitedCapacity: boolean): Options {
    const { copies, failureTimeout } = this.parts.config
    return { copies, failureTimeout, limitedCapacity }
  }

  private report(name: keyof Options, other: (Options & { peer: Peer }) | undefined): void {
    const { clock, emit } = this.parts
    const until = this.differedUntil.get(name) ?? -Infinity
    this.differedUntil.set(name, other === undefined ? Math.min(until, clock.now()) : Infinity)
    if (other === undefined || clock.now() - until < MEMORY) return
    const { own } = this
    const capacity = ({ limitedCapacity }: Options): string => (limitedCapacity ? 'limited' : 'unlimited')
    const message = {
      copies: `copies is ${own.copies} here and ${other.copies} at ${other.peer}. The highest number is kept`,
      failureTimeout: `failureTimeout is ${own.failureTimeout} here and ${other.failureTimeout} at ${other.peer}. Each member goes by what most around it have`,
      limitedCapacity: `capacity is ${capacity(own)} here and ${capacity(other)} at ${other.peer}. Caches below a member with a limit may lag`
    }[name]
    emit({ type: 'warning', code: 'options', peer: other.peer, message })
  }
}
