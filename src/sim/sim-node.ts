import type { CanMessage } from '../can/index.ts'
import { CAN_DEFAULTS, type CanConfig, type CanEnvironment, type CanEvent, CanNode } from '../can/index.ts'
import type { Clock } from '../core/clock.ts'
import type { Entry, SignedRecord, Statement } from '../core/entry.ts'
import type { Peer } from '../core/overlay.ts'
import { CUP_DEFAULTS, type CupConfig } from '../cup/terms/config.ts'
import type { QueryMessage, UpdateMessage } from '../cup/terms/messages.ts'
import { type CupNode, createCupNode } from '../node.ts'
import { type Host, type Message, type Network, PROTOCOLS, type Protocol, type Stream } from './network.ts'
import type { VirtualClock } from './virtual-clock.ts'

/** The wall clock at the start of virtual time. */
export const EPOCH = Date.UTC(2026, 0)
const NO_BYTES = new Uint8Array(0)

export interface SimNodeOptions {
  /** Bootstrap addresses are peer ids. */
  readonly can?: Partial<CanConfig>
  readonly cup?: Partial<CupConfig>
  /** Entries keep their expiry times as they travel, as in the paper. On the real wire, the transit is added to them. */
  readonly sharedClock?: boolean
  /** Makes the record for a statement. By default it has no bytes, and so no size. */
  readonly sign?: (statement: Statement, provider: Peer) => SignedRecord
  readonly clockOffset?: number
  readonly onEvent?: (event: CanEvent) => void
}

function unsigned(statement: Statement, provider: Peer): SignedRecord {
  return { ...statement, provider, addresses: [], bytes: NO_BYTES, signatureAt: 0 }
}

/** What sending "the time remaining" does to a message's times. */
function delayed(message: Message, sentAt: number, transit: number): Message {
  const shift = (entry: Entry): Entry => ({
    ...entry,
    expires: Math.max(entry.expires, sentAt) + transit,
    forgotten: entry.forgotten + transit
  })
  if ('entry' in message) return { ...message, entry: shift(message.entry) }
  if (!('entries' in message)) return message
  const entries = message.entries.map(shift)
  return 'emptyUntil' in message
    ? { ...message, entries, emptyUntil: message.emptyUntil + transit }
    : { ...message, entries }
}

/** The product's own two state machines, driven by a virtual clock and network where libp2p would drive them. */
export class SimNode implements Host {
  readonly id: Peer
  readonly can: CanNode
  readonly cup: CupNode
  status: Host['status'] = 'running'
  /** How many ms its wall clock is ahead. To set it is to step the clock. */
  clockOffset: number
  readonly outgoing = { can: new Map<Peer, Stream>(), query: new Map<Peer, Stream>(), update: new Map<Peer, Stream>() }
  readonly incoming = { can: new Map<Peer, Stream>(), query: new Map<Peer, Stream>(), update: new Map<Peer, Stream>() }
  /** Peers whose update channel is to count as backed up. */
  readonly congested = new Set<Peer>()
  private readonly clock: VirtualClock
  private readonly network: Network
  private readonly sharedClock: boolean
  private overdue: Array<() => void> = []

  constructor(id: Peer, clock: VirtualClock, network: Network, options: SimNodeOptions = {}) {
    this.id = id
    this.clock = clock
    this.network = network
    this.sharedClock = options.sharedClock ?? false
    this.clockOffset = options.clockOffset ?? 0
    const incarnation = network.add(this)
    const own = this.ownClock()
    const addresses = ['/ip4/127.0.0.1/tcp/4001']
    this.can = this.createOverlay(
      { ...CAN_DEFAULTS, ...options.can },
      {
        self: id,
        clock: own,
        incarnation,
        wallClock: () => EPOCH + clock.now() + this.clockOffset,
        emit: options.onEvent ?? (() => {}),
        transport: {
          addresses: () => addresses,
          resolve: (address, done) => void own.after(0, () => done(address)),
          introduce: () => {},
          send: (peer, message) => network.send(this, peer, 'can', message),
          disconnect: (peer) => this.disconnect(peer)
        }
      }
    )
    // As in the product, the count starts from the clock, and so rises across restarts.
    let sequence = Math.ceil(clock.now() * 1000)
    this.cup = createCupNode(
      { ...CUP_DEFAULTS, ...options.cup },
      {
        clock: own,
        overlay: this.can,
        incarnation,
        transport: {
          query: (peer, message) => network.send(this, peer, 'query', message),
          update: (peer, message) => network.send(this, peer, 'update', message),
          congested: (peer) => this.congested.has(peer),
          dismiss: (peer) => network.closeIncoming(this, peer, 'query')
        },
        nextSequence: (above = 0) => {
          sequence = Math.max(sequence, above) + 1
          return sequence
        },
        sign: (statement, done) => done((options.sign ?? unsigned)(statement, id)),
        signWill: (testimony, done) => done({ ...testimony, provider: id, body: NO_BYTES, signature: NO_BYTES }),
        verifyWill: (_will, done) => done(true),
        onRefreshFailed: () => {},
        onGrantOver: () => {},
        time: () => EPOCH + clock.now() + this.clockOffset
      }
    )
    this.can.start()
  }

  get alive(): boolean {
    return this.status === 'running' || this.status === 'frozen'
  }

  run(callback: () => void): void {
    if (this.status === 'running') callback()
    else if (this.status === 'frozen') this.overdue.push(callback)
  }

  receive(from: Peer, protocol: Protocol, message: Message, sentAt: number): void {
    if (protocol === 'can') {
      this.can.receive(from, message as CanMessage)
      return
    }
    const received = this.sharedClock ? message : delayed(message, sentAt, this.clock.now() - sentAt)
    if (protocol === 'query') this.cup.onQueryMessage(from, received as QueryMessage)
    else this.cup.onUpdateMessage(from, received as UpdateMessage)
  }

  contest(peer: Peer, greeting: Message, ruling: (refusal?: Message) => void): void {
    this.can.contest(peer, greeting as CanMessage, ruling)
  }

  onStreamEnd(peer: Peer, protocol: Protocol, direction: 'in' | 'out', refused = false): void {
    const problem = { reason: 'unreachable', detail: 'the stream was reset' } as const
    if (protocol === 'can') this.can.broken(peer, refused ? { ...problem, refused: 'afar' } : problem)
    else this.cup.onChannelEnd(peer, protocol, direction)
  }

  /** Hands over its zones and ends. It gives up after 30 s, the longest that the service would wait. */
  leave(): void {
    const end = (): void => this.run(() => this.crash('killed'))
    this.clock.after(30_000, end)
    this.can.leave(() => this.clock.after(0, end))
  }

  crash(how: 'killed' | 'vanished'): void {
    if (!this.alive) return
    this.status = how
    this.overdue = []
    if (how === 'vanished') return
    const streams = PROTOCOLS.flatMap((protocol) => [
      ...this.outgoing[protocol].keys(),
      ...this.incoming[protocol].keys()
    ])
    for (const peer of new Set(streams)) this.disconnect(peer)
  }

  freeze(): void {
    if (this.status === 'running') this.status = 'frozen'
  }

  thaw(): void {
    if (this.status !== 'frozen') return
    this.status = 'running'
    for (const callback of this.overdue.splice(0)) this.run(callback)
  }

  protected createOverlay(config: CanConfig, environment: CanEnvironment): CanNode {
    return new CanNode(config, environment)
  }

  private disconnect(peer: Peer): void {
    for (const protocol of PROTOCOLS) {
      this.network.closeOutgoing(this, peer, protocol)
      this.network.closeIncoming(this, peer, protocol)
    }
  }

  /** Its timers stand still while it is frozen, and die with it. */
  private ownClock(): Clock {
    const { clock } = this
    return {
      now: () => clock.now(),
      random: clock.random,
      after: (delay, callback) => {
        let cancelled = false
        const timer = clock.after(delay, () => this.run(() => cancelled || callback()))
        return {
          cancel: () => {
            cancelled = true
            timer.cancel()
          }
        }
      }
    }
  }
}
