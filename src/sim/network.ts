import type { CanMessage } from '../can/index.ts'
import type { Peer } from '../core/overlay.ts'
import type { QueryMessage, UpdateMessage } from '../cup/terms/messages.ts'
import { Uplink } from './uplink.ts'
import type { VirtualClock } from './virtual-clock.ts'

export type Protocol = 'can' | 'query' | 'update'
export const PROTOCOLS: readonly Protocol[] = ['can', 'query', 'update']
export type Message = CanMessage | QueryMessage | UpdateMessage

/** A process on the network. */
export interface Host {
  readonly id: Peer
  /** `killed`: the machine resets its connections. `vanished`: nothing comes back at all. */
  status: 'running' | 'frozen' | 'killed' | 'vanished'
  readonly outgoing: Record<Protocol, Map<Peer, Stream>>
  readonly incoming: Record<Protocol, Map<Peer, Stream>>
  /** Runs the callback now, or when the host thaws, or never. */
  run(callback: () => void): void
  receive(from: Peer, protocol: Protocol, message: Message, sentAt: number): void
  /** Decides whether another process with a linked peer's id takes its place. */
  contest(peer: Peer, greeting: Message, ruling: (refusal?: Message) => void): void
  /** `refused`: the peer's machine has answered our dial that the process is not there. */
  onStreamEnd(peer: Peer, protocol: Protocol, direction: 'in' | 'out', refused?: boolean): void
}

/** A reliable, ordered, one-way stream, like one of libp2p's. Streams don't keep order among themselves. */
export interface Stream {
  readonly protocol: Protocol
  readonly from: Host
  readonly to: Host | undefined
  readonly peer: Peer
  /** When it has been negotiated, so that its messages can set out. */
  readonly openAt: number
  /** When its last message arrives. */
  lastAt: number
  /** Whether the receiver has seen it. */
  accepted: boolean
  /** What a cut link holds up, as TCP would. */
  held: Array<() => void> | undefined
}

/** The round trips for a new connection (TCP, the choice of Noise, and its handshake), and how long an idle one lasts. */
const CONNECT = 3
const IDLE_CONNECTION = 5000
/** About what a message, and each entry or contact in it, takes on the wire besides its record. */
const ITEM_BYTES = 100

function sizeOf(message: Message): number {
  const entries = 'entry' in message ? [message.entry] : 'entries' in message ? message.entries : []
  const items = 1 + entries.length + ('contacts' in message ? message.contacts.length : 0)
  return entries.reduce((sum, { record }) => sum + (record.size ?? record.bytes.length), items * ITEM_BYTES)
}

const lives = (host: Host | undefined): boolean => host?.status === 'running' || host?.status === 'frozen'
const pairOf = (a: Peer, b: Peer): string => (a < b ? `${a} ${b}` : `${b} ${a}`)

/** Carries messages between hosts in virtual time, and breaks links on request. */
export class Network {
  /** The ms that a message takes. */
  latency: (from: Peer, to: Peer, message?: Message) => number = () => 0
  /** Whether a new stream takes a round trip to negotiate, and a new connection three more. */
  handshakes = false
  /** The bytes that a host can send in a ms on each protocol. */
  bandwidth = Infinity
  /** Peers that can dial but can't be dialled, as behind NAT. */
  readonly undialable = new Set<Peer>()
  /** Peers whose dials fail at once, as when the machine knows that it has no network. */
  readonly unplugged = new Set<Peer>()
  /** Sees each message as it is sent. */
  onSend: ((from: Peer, to: Peer, protocol: Protocol, message: Message) => void) | undefined
  /** Sees how many ms a message has to wait until its sender's bandwidth lets it out, and when that wait ends. */
  onWait: ((from: Peer, wait: number, until: number) => void) | undefined
  /** The process that a dial to each id reaches: the latest, unless it is a duplicate of one that lives. */
  readonly hosts = new Map<Peer, Host>()
  private readonly clock: VirtualClock
  private cut: (a: Peer, b: Peer) => boolean = () => false
  private readonly stalled = new Set<Stream>()
  /** When each pair's connection came about, or will, and when it last carried a message. */
  private readonly connections = new Map<string, { openAt: number; usedAt: number }>()
  /** What has come on the streams whose receivers have yet to decide on them. */
  private readonly contested = new WeakMap<Stream, Array<() => void>>()
  private readonly uplinks = new Map<Peer, Uplink<Stream>>()
  private readonly rejecting = new Set<Peer>()
  private processes = 0
  private readonly sendingUntil = new Map<string, number>()

  constructor(clock: VirtualClock) {
    this.clock = clock
  }

  /** Takes a new process, and gives it a number of its own. */
  add(host: Host): number {
    if (!lives(this.hosts.get(host.id))) this.hosts.set(host.id, host)
    return ++this.processes
  }

  /** Sets from whom to whom nothing gets through. What was held up between the others flows again. */
  setCuts(cut: (a: Peer, b: Peer) => boolean): void {
    this.cut = cut
    for (const stream of [...this.stalled]) {
      if (cut(stream.from.id, stream.peer)) continue
      const held = stream.held ?? []
      stream.held = undefined
      this.stalled.delete(stream)
      for (const arrive of held) arrive()
    }
  }

  /** Limits the bytes that the peer sends in a ms, on all its streams together. */
  setUplink(peer: Peer, rate: number): void {
    const uplink = this.uplinks.get(peer) ?? new Uplink(this.clock)
    uplink.rate = rate
    this.uplinks.set(peer, uplink)
  }

  /**
   * A firewall in front of the peer resets the streams to it and refuses new ones, as if the process were gone. The
   * peer itself is told nothing.
   */
  setRejecting(peer: Peer, rejecting: boolean): void {
    if (!rejecting) {
      this.rejecting.delete(peer)
      return
    }
    this.rejecting.add(peer)
    const streams = [...this.hosts.values()].flatMap(({ outgoing }) =>
      PROTOCOLS.flatMap((p) => outgoing[p].get(peer) ?? [])
    )
    for (const stream of streams) this.resetSender(stream)
  }

  send(from: Host, peer: Peer, protocol: Protocol, message: Message): void {
    this.onSend?.(from.id, peer, protocol, message)
    const stream = from.outgoing[protocol].get(peer) ?? this.open(from, peer, protocol)
    if (stream.to === undefined && this.unplugged.has(from.id)) return
    const sentAt = this.clock.now()
    this.travel(stream, message, () => {
      const { to } = stream
      const replaced = to?.status === 'vanished' && this.hosts.get(peer) !== to
      if (to === undefined || to.status === 'killed' || replaced)
        this.resetSender(stream, to !== undefined && !stream.accepted)
      else to.run(() => this.deliver(stream, to, message, sentAt))
    })
  }

  /** The host ends its stream to the peer. The peer learns of that after what is still on its way. */
  closeOutgoing(host: Host, peer: Peer, protocol: Protocol): void {
    const stream = host.outgoing[protocol].get(peer)
    if (stream === undefined) return
    host.outgoing[protocol].delete(peer)
    this.uplinks.get(host.id)?.abandon(stream)
    const connection = this.connections.get(pairOf(host.id, peer))
    if (connection !== undefined && stream.accepted) connection.usedAt = this.clock.now()
    // A connection that never came about delivers nothing.
    if (!stream.accepted && this.cut(host.id, peer)) stream.held = []
    if (!stream.accepted && this.stalled.delete(stream)) return
    this.travel(stream, undefined, () => {
      stream.to?.run(() => {
        if (stream.to?.incoming[protocol].get(host.id) !== stream) return
        stream.to.incoming[protocol].delete(host.id)
        stream.to.onStreamEnd(host.id, protocol, 'in')
      })
    })
  }

  closeIncoming(host: Host, peer: Peer, protocol: Protocol): void {
    const stream = host.incoming[protocol].get(peer)
    if (stream === undefined) return
    host.incoming[protocol].delete(peer)
    this.resetSender(stream)
  }

  /** Resets one stream from outside, as a fault would: both ends are told. */
  reset(stream: Stream): void {
    const { from, to, protocol } = stream
    if (to?.incoming[protocol].get(from.id) !== stream) return
    to.run(() => {
      if (to.incoming[protocol].get(from.id) !== stream) return
      this.closeIncoming(to, from.id, protocol)
      to.onStreamEnd(from.id, protocol, 'in')
    })
    this.endAtSender(stream, false)
  }

  private open(from: Host, peer: Peer, protocol: Protocol): Stream {
    const now = this.clock.now()
    const greeter = from.incoming.can.get(peer)?.from
    const host = lives(greeter) ? greeter : this.hosts.get(peer)
    const pair = pairOf(from.id, peer)
    const old = this.connections.get(pair)
    const inUse = PROTOCOLS.some(
      (each) => from.incoming[each].has(peer) || from.outgoing[each].get(peer)?.to !== undefined
    )
    const connected = inUse || now - (old?.usedAt ?? -Infinity) < IDLE_CONNECTION
    const reached = !this.unplugged.has(from.id) && (connected || !this.undialable.has(peer))
    const roundTrip = this.handshakes ? 2 * this.latency(from.id, peer) : 0
    const connectedAt = connected ? Math.max(old?.openAt ?? now, now) : now + CONNECT * roundTrip
    if (reached && (this.handshakes || this.undialable.size > 0))
      this.connections.set(pair, { openAt: connectedAt, usedAt: now })
    // A machine without the process refuses the first packet.
    const openAt = host?.status === 'killed' ? now : connectedAt + roundTrip
    const stream = {
      protocol,
      from,
      to: reached ? host : undefined,
      peer,
      openAt,
      lastAt: 0,
      accepted: false,
      held: undefined
    }
    from.outgoing[protocol].set(peer, stream)
    if (this.unplugged.has(from.id)) this.clock.after(1, () => this.endAtSender(stream, false))
    return stream
  }

  private deliver(stream: Stream, to: Host, message: Message, sentAt: number): void {
    const { from, protocol } = stream
    const accept = (): void => this.accept(stream, to, message, sentAt)
    const rival = !stream.accepted && protocol === 'can' && (to.incoming.can.get(from.id)?.from ?? from) !== from
    if (this.contested.has(stream)) this.contested.get(stream)?.push(accept)
    else if (!rival) accept()
    else {
      const waiting = [accept]
      this.contested.set(stream, waiting)
      to.contest(from.id, message, (refusal) => {
        const open = (): boolean => from.outgoing.can.get(to.id) === stream
        const admit = (): void => {
          if (open() && this.contested.delete(stream)) for (const each of waiting) each()
        }
        if (refusal === undefined) this.clock.after(0, () => to.run(admit))
        else {
          const tell = (): void => from.run(() => open() && from.receive(to.id, 'can', refusal, this.clock.now()))
          this.clock.after(this.latency(to.id, from.id), tell)
        }
      })
    }
  }

  private accept(stream: Stream, to: Host, message: Message, sentAt: number): void {
    const { from, protocol } = stream
    if (!stream.accepted) {
      stream.accepted = true
      if (to.incoming[protocol].has(from.id)) {
        this.closeIncoming(to, from.id, protocol)
        to.onStreamEnd(from.id, protocol, 'in')
      }
      to.incoming[protocol].set(from.id, stream)
    }
    if (to.incoming[protocol].get(from.id) === stream) to.receive(from.id, protocol, message, sentAt)
  }

  private resetSender(stream: Stream, refused = false): void {
    const delay = this.latency(stream.peer, stream.from.id)
    this.clock.after(delay, () => this.pass(stream, () => this.endAtSender(stream, refused)))
  }

  private endAtSender(stream: Stream, refused: boolean): void {
    const { from, peer, protocol } = stream
    from.run(() => {
      if (from.outgoing[protocol].get(peer) !== stream) return
      from.outgoing[protocol].delete(peer)
      this.uplinks.get(from.id)?.abandon(stream)
      from.onStreamEnd(peer, protocol, 'out', refused)
    })
  }

  private travel(stream: Stream, message: Message | undefined, arrive: () => void): void {
    const uplink = this.uplinks.get(stream.from.id)
    const queuedAt = this.clock.now()
    if (uplink === undefined) this.depart(stream, message, arrive)
    else {
      uplink.send(stream, message === undefined ? 0 : sizeOf(message), () => {
        if (stream.from.status === 'vanished') return
        this.onWait?.(stream.from.id, this.clock.now() - queuedAt, this.clock.now())
        this.depart(stream, message, arrive)
      })
    }
  }

  private depart(stream: Stream, message: Message | undefined, arrive: () => void): void {
    const { from, peer, protocol } = stream
    let sentAt = this.clock.now()
    if (this.bandwidth < Infinity && message !== undefined) {
      const uplink = `${from.id} ${protocol}`
      sentAt = Math.max(sentAt, this.sendingUntil.get(uplink) ?? 0) + sizeOf(message) / this.bandwidth
      this.sendingUntil.set(uplink, sentAt)
      this.onWait?.(from.id, sentAt - this.clock.now(), sentAt)
    }
    stream.lastAt = Math.max(stream.lastAt, Math.max(sentAt, stream.openAt) + this.latency(from.id, peer, message))
    this.clock.at(stream.lastAt, () =>
      this.pass(stream, () => (this.rejecting.has(peer) ? this.resetSender(stream, !stream.accepted) : arrive()))
    )
  }

  private pass(stream: Stream, arrive: () => void): void {
    if (stream.held === undefined && this.cut(stream.from.id, stream.peer)) {
      stream.held = []
      this.stalled.add(stream)
    }
    if (stream.held === undefined) arrive()
    else stream.held.push(arrive)
  }
}
