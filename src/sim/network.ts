import type { CanMessage } from '../can/messages.ts'
import type { Peer } from '../core/overlay.ts'
import type { QueryMessage, UpdateMessage } from '../cup/messages.ts'
import type { VirtualClock } from './virtual-clock.ts'

export type Protocol = 'can' | 'query' | 'update'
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
  onStreamEnd(peer: Peer, protocol: Protocol, direction: 'in' | 'out'): void
}

/** A reliable, ordered, one-way stream, like one of libp2p's. Streams don't keep order among themselves. */
export interface Stream {
  readonly protocol: Protocol
  readonly from: Host
  readonly to: Host | undefined
  readonly peer: Peer
  /** When its last message arrives. */
  lastAt: number
  /** Whether the receiver has seen it. */
  accepted: boolean
  /** What a cut link holds up, as TCP would. */
  held: Array<() => void> | undefined
}

/** Carries messages between hosts in virtual time, and breaks links on request. */
export class Network {
  /** The ms that a message takes. */
  latency: (from: Peer, to: Peer, message?: Message) => number = () => 0
  /** Sees each message as it is sent. */
  onSend: ((from: Peer, to: Peer, protocol: Protocol, message: Message) => void) | undefined
  /** The latest process with each id. */
  readonly hosts = new Map<Peer, Host>()
  private readonly clock: VirtualClock
  private cut: (a: Peer, b: Peer) => boolean = () => false
  private readonly stalled = new Set<Stream>()

  constructor(clock: VirtualClock) {
    this.clock = clock
  }

  /** Sets which pairs can't reach each other. What was held up between the others flows again. */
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

  send(from: Host, peer: Peer, protocol: Protocol, message: Message): void {
    this.onSend?.(from.id, peer, protocol, message)
    let open = from.outgoing[protocol].get(peer)
    if (open === undefined) {
      open = { protocol, from, to: this.hosts.get(peer), peer, lastAt: 0, accepted: false, held: undefined }
      from.outgoing[protocol].set(peer, open)
    }
    const stream = open
    const sentAt = this.clock.now()
    this.travel(stream, message, () => {
      const { to } = stream
      const replaced = to?.status === 'vanished' && this.hosts.get(peer) !== to
      if (to === undefined || to.status === 'killed' || replaced) this.resetSender(stream)
      else to.run(() => this.deliver(stream, to, message, sentAt))
    })
  }

  /** The host ends its stream to the peer. The peer learns of that after what is still on its way. */
  closeOutgoing(host: Host, peer: Peer, protocol: Protocol): void {
    const stream = host.outgoing[protocol].get(peer)
    if (stream === undefined) return
    host.outgoing[protocol].delete(peer)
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
    const { from, to, peer, protocol } = stream
    if (to?.incoming[protocol].get(from.id) !== stream) return
    to.run(() => {
      if (to.incoming[protocol].get(from.id) !== stream) return
      this.closeIncoming(to, from.id, protocol)
      to.onStreamEnd(from.id, protocol, 'in')
    })
    from.run(() => {
      if (from.outgoing[protocol].get(peer) !== stream) return
      from.outgoing[protocol].delete(peer)
      from.onStreamEnd(peer, protocol, 'out')
    })
  }

  private deliver(stream: Stream, to: Host, message: Message, sentAt: number): void {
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

  private resetSender(stream: Stream): void {
    const { from, peer, protocol } = stream
    this.clock.after(this.latency(peer, from.id), () => {
      this.pass(stream, () => {
        from.run(() => {
          if (from.outgoing[protocol].get(peer) !== stream) return
          from.outgoing[protocol].delete(peer)
          from.onStreamEnd(peer, protocol, 'out')
        })
      })
    })
  }

  private travel(stream: Stream, message: Message | undefined, arrive: () => void): void {
    stream.lastAt = Math.max(stream.lastAt, this.clock.now() + this.latency(stream.from.id, stream.peer, message))
    this.clock.at(stream.lastAt, () => this.pass(stream, arrive))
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
