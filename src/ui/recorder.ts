import { setTimeout as sleep } from 'node:timers/promises'
import { Refusal } from '../http/refusal.ts'
import { perform } from './actions.ts'
import { inCausalOrder, type Sent } from './causal-order.ts'
import type { Member, Network } from './network.ts'
import type { Action, Hop, Outcome } from './page/contract.ts'

/** What the network did from one quiet moment to the next. */
export interface Take {
  readonly id: number
  readonly outcome: Outcome | undefined
  hopsOf(key: string): Hop[]
}

export const MAX_WAITING = 16
/** Of one key in one take. A flash crowd of 64 nodes has 126. */
const MAX_HOPS = 1000
const QUIET = 60
/** A take ends after so long even if messages keep coming, or some were lost with a node. */
const LONGEST_WAIT = 3000
const SHORTCUT_WAIT = 15_000

function receivedBy({ node }: Member): number {
  const { queriesReceived, updatesReceived } = node.services.cup.stats()
  return Object.values(updatesReceived).reduce((sum, count) => sum + count, queriesReceived)
}

/** Cuts the network's messages into takes. Actions run one at a time, so that each take has one cause at most. */
export class Recorder {
  /** The id of the last take. */
  takes = 0
  /** Whether actions still wait for the links of the start to close. */
  preparing = true
  private readonly network: Network
  private readonly onTake: (take: Take) => void
  /** How many queries and updates each member will have received once none is on its way. */
  private readonly due = new WeakMap<Member, number>()
  private readonly awaited = new Set<Member>()
  private sent = new Map<string, Sent[]>()
  private lastSentAt = 0
  private queue: Promise<unknown>
  private waiting = 0
  private stopped = false

  constructor(network: Network, onTake: (take: Take) => void) {
    this.network = network
    this.onTake = onTake
    this.queue = this.shortcutsClosed()
  }

  /** While this is so, the nodes are ahead of the takes, and a view of them would give away the next one's end. */
  get busy(): boolean {
    return this.waiting > 0
  }

  record(key: string, message: Sent): void {
    const messages = this.sent.get(key) ?? []
    if (messages.length < MAX_HOPS) this.sent.set(key, [...messages, message])
    this.lastSentAt = performance.now()
    const receiver = this.network.members.get(message.to)
    if (receiver !== undefined && message.kind !== 'clear-bit') {
      this.due.set(receiver, (this.due.get(receiver) ?? 0) + 1)
      this.awaited.add(receiver)
    }
    this.notice()
  }

  /** Something has happened, which needs a take unless one is under way. */
  notice(): void {
    if (!this.busy && !this.stopped) void this.enqueue(undefined)
  }

  /** Resolves with the id of the action's take, once that has been handed out. */
  act(action: Action): Promise<number> {
    if (this.waiting >= MAX_WAITING) throw new Refusal(429, `${MAX_WAITING} actions are waiting already.`)
    return this.enqueue(action)
  }

  /** Resolves when no action runs any more, so that none can start a node after the network has stopped. */
  async stop(): Promise<void> {
    this.stopped = true
    await this.queue
  }

  /**
   * The links that nodes made to join linger for some seconds. A first tree would take them as shortcuts, and lose those
   * branches when they close, so the first action waits. The page doesn't: its reader needs that long anyway.
   */
  private async shortcutsClosed(): Promise<void> {
    const deadline = performance.now() + SHORTCUT_WAIT
    while (!this.stopped && this.network.hasShortcuts() && performance.now() < deadline) await sleep(100)
    this.preparing = false
  }

  private enqueue(action: Action | undefined): Promise<number> {
    this.waiting++
    const done = this.queue.then(() => this.run(action))
    this.queue = done.catch(() => {})
    return done
  }

  private async run(action: Action | undefined): Promise<number> {
    let outcome: Outcome | undefined
    try {
      if (action !== undefined && this.stopped) throw new Refusal(503, 'The live view is stopping.')
      if (action !== undefined) outcome = await perform(this.network, action)
    } finally {
      await this.quiet()
      this.waiting--
      this.cut(outcome)
    }
    return this.takes
  }

  private async quiet(): Promise<void> {
    const deadline = performance.now() + LONGEST_WAIT
    while (!this.stopped && performance.now() < deadline) {
      await sleep(QUIET / 2)
      for (const member of this.awaited) {
        const arrived = receivedBy(member) >= (this.due.get(member) ?? 0)
        if (arrived || !this.network.members.has(member.id)) this.awaited.delete(member)
      }
      if (this.awaited.size === 0 && performance.now() - this.lastSentAt >= QUIET) return
    }
    for (const member of this.awaited) this.due.set(member, receivedBy(member))
    this.awaited.clear()
  }

  private cut(outcome: Outcome | undefined): void {
    const { sent } = this
    this.sent = new Map()
    const askers = new Set(
      outcome?.type === 'crowd' ? this.network.members.keys() : outcome?.type === 'lookup' ? [outcome.node] : []
    )
    // What was sent to a node that has gone never arrived, and what such a node asked for came to nothing.
    const { members } = this.network
    const counts = ({ kind, from, to }: Sent): boolean => members.has(to) && (kind !== 'query' || members.has(from))
    const arrived = (key: string): Sent[] => sent.get(key)?.filter(counts) ?? []
    this.onTake({ id: ++this.takes, outcome, hopsOf: (key) => inCausalOrder(arrived(key), askers) })
  }
}
