import type { CanMessage, CanNode, Emit } from '../../can/index.ts'
import { backoff, type Clock } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { multiaddrOf } from '../../wire/identity.ts'
import { namesRelay } from '../api/address-kinds.ts'
import type { CanComponents } from '../api/types.ts'
import { isConfirmedPublic } from './own-addresses.ts'
import { Reachability } from './reachability.ts'

/** The ms between checks. A node whose role hangs on them checks often. */
const PERIOD = { auto: 20_000, unsure: 5000, dialable: 600_000, undialable: 60_000 }
/** After so many members in a row have reached a plain member, it is sure of that. */
const SURE_AFTER = 4
/** The first and the longest wait of a client that could not be dialled. */
const RETRY = { first: 5000, most: 60_000 }
/** The same after it has had to step down, so that one which only some members can dial doesn't keep coming back. */
const RETURN = { first: 10_000, most: 3_600_000 }

export interface ModeOptions {
  readonly clock: Clock
  readonly node: Pick<CanNode, 'config' | 'members' | 'supports' | 'setRole'>
  addresses(): readonly string[]
  send(peer: Peer, message: CanMessage): void
  /** Whether the peer is on this machine. */
  isLocal(peer: Peer): boolean
  /** Whether the node is stopping. */
  leaving(): boolean
  /** Gives our zones away. */
  handOver(): Promise<void>
  readonly emit: Emit
}

/** What follows from whether we can be dialled: a warning for a member, and its role for a node in `auto` mode. */
export class Mode {
  readonly reachability: Reachability
  /** Whether we are a member that others have failed to dial. */
  undialable = false
  private readonly options: ModeOptions
  private failures = 0
  private successes = 0
  private stepsDown = { count: 0, at: -Infinity }

  constructor(components: CanComponents, options: ModeOptions) {
    const { clock, node, addresses, send } = options
    this.options = options
    this.reachability = new Reachability({
      clock,
      send,
      // A relay serves a member that must be one, but makes none, as in kad-dht.
      addresses: () => addresses().filter((address) => !node.config.auto || !namesRelay(multiaddrOf(address))),
      confirmed: () => isConfirmedPublic(components.addressManager),
      members: () => this.members(),
      unsure: () => this.successes > 0 && this.successes < SURE_AFTER && !this.members().every(options.isLocal),
      onVerdict: (dialable) => (node.config.auto ? this.chooseRole(dialable) : this.warn(dialable))
    })
  }

  private members(): Peer[] {
    const { node } = this.options
    return node
      .members()
      .filter(({ peer }) => node.supports(peer, 'dial-back'))
      .map(({ peer }) => ({ peer, place: this.options.clock.random() }))
      .sort((a, b) => a.place - b.place)
      .map(({ peer }) => peer)
  }

  private warn(dialable: boolean): number {
    const { addresses, isLocal, emit } = this.options
    const news = !dialable && !this.undialable
    this.undialable = !dialable
    const advice = "Open its port, announce an address that they can reach, or use the mode 'auto'"
    const message = `other members cannot dial this one at ${addresses().join(', ') || 'any address'}. ${advice}`
    if (news) emit({ type: 'warning', code: 'undialable', message })
    this.successes = dialable ? this.successes + 1 : 0
    if (!dialable) return PERIOD.undialable
    // To ask the same member again would add nothing. A new one is asked when it comes.
    const members = this.members()
    const sure = this.successes >= Math.min(SURE_AFTER, members.length) || members.every(isLocal)
    return sure ? PERIOD.dialable : PERIOD.unsure
  }

  private async chooseRole(dialable: boolean): Promise<number> {
    const { clock, node, leaving, handOver } = this.options
    if (dialable) {
      this.failures = 0
      if (node.config.client && !leaving()) node.setRole('member')
      return PERIOD.auto
    }
    if (node.config.client) return backoff(clock, RETRY.first, this.failures++, RETRY.most)
    if (!leaving()) await handOver()
    if (!leaving()) node.setRole('client')
    const count = clock.now() - this.stepsDown.at > 2 * RETURN.most ? 0 : this.stepsDown.count
    this.stepsDown = { count: count + 1, at: clock.now() }
    return backoff(clock, RETURN.first, count, RETURN.most)
  }
}
