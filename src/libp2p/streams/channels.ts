import type { Connection, Logger, Stream } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import type { Clock } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { MalformedError } from '../../wire/checks.ts'
import type { Eventually } from '../../wire/signatures.ts'
import type { Traffic } from '../api/types.ts'
import type { Dialer } from '../dial/dialer.ts'
import { hastenNoise } from '../shims/noise.ts'
import { corkOf } from '../shims/socket.ts'
import { InboundStream } from './inbound-stream.ts'
import { OutboundStream } from './outbound-stream.ts'

/** How many messages may wait for one peer, and for all. Past either, the longest queue loses its stream. */
const MAX_BACKLOG = 100_000
const MAX_TOTAL_BACKLOG = 400_000
/** How long a stream that would replace another has for its first frame. */
const FIRST_FRAME = 4000

export interface ChannelOptions<Message> {
  readonly protocol: string
  readonly clock: Clock
  readonly dialer: Dialer
  readonly log: Logger
  encode(message: Message): Uint8Array
  /** Whether the peer may have an incoming stream at all. */
  accepts(peer: Peer): boolean
  /** Whether the peer takes part in flow control by receipts. */
  confirms(peer: Peer): boolean
  /** Settles before we open a stream to the peer, and throws to forbid that. */
  permit?(peer: Peer): Promise<void>
  /** Decides, from its first frame, whether a stream may replace one that came on another connection. */
  contest?(peer: Peer, frame: Uint8Array, connection: Connection): Promise<boolean>
  handle(peer: Peer, frame: Uint8Array, inbound: InboundStream): Eventually<void>
  /** The peer has opened a stream, and we have taken it. */
  onOpened?(peer: Peer, connection: Connection): void
  onEnd(peer: Peer, direction: 'in' | 'out', error: unknown): void
  onDrained?(): void
}

/** One protocol's streams: for each peer, at most one each way. */
export class Channels<Message> {
  readonly traffic: Traffic = { messagesSent: 0, messagesReceived: 0, bytesSent: 0, bytesReceived: 0 }
  /** How many streams were ended for a malformed frame. */
  malformed = 0
  private readonly options: ChannelOptions<Message>
  private readonly outboundStreams = new Map<Peer, OutboundStream<Message>>()
  private readonly inboundStreams = new Map<Peer, InboundStream>()
  private readonly connections = new WeakMap<InboundStream, Connection>()
  private stopped = false

  constructor(options: ChannelOptions<Message>) {
    this.options = options
  }

  async start(registrar: Registrar): Promise<void> {
    await registrar.handle(this.options.protocol, (stream, connection) => this.onStream(stream, connection), {
      runOnLimitedConnection: true
    })
  }

  async stop(registrar: Registrar): Promise<void> {
    this.stopped = true
    for (const peer of new Set([...this.outboundStreams.keys(), ...this.inboundStreams.keys()])) this.close(peer)
    await registrar.unhandle(this.options.protocol)
  }

  send(peer: Peer, message: Message): void {
    if (this.stopped) return
    const outbound = this.outboundStreams.get(peer) ?? this.open(peer)
    outbound.send(message)
    if (outbound.backlog % 1000 === 0) queueMicrotask(() => this.enforceBacklog())
  }

  /** Opens our stream ahead of its first message, which then needn't wait a round trip for that. */
  prepare(peer: Peer): void {
    if (!this.stopped && !this.outboundStreams.has(peer)) this.open(peer)
  }

  congested(peer: Peer): boolean {
    return this.outboundStreams.get(peer)?.congested === true
  }

  backlog(peer: Peer): number {
    return this.outboundStreams.get(peer)?.backlog ?? 0
  }

  openingTime(peer: Peer): number {
    return this.outboundStreams.get(peer)?.openingTime ?? 0
  }

  /** Ends both streams with the peer, without a report. */
  close(peer: Peer): void {
    this.outboundStreams.get(peer)?.close()
    this.outboundStreams.delete(peer)
    this.closeInbound(peer)
  }

  closeInbound(peer: Peer): void {
    this.inboundStreams.get(peer)?.close()
    this.inboundStreams.delete(peer)
  }

  private open(peer: Peer): OutboundStream<Message> {
    const { protocol, clock, dialer, log, encode, permit, onDrained, onEnd } = this.options
    const outbound = new OutboundStream<Message>({
      clock,
      traffic: this.traffic,
      encode,
      dialTimeout: dialer.connector.timeout,
      open: async (signal) => {
        await permit?.(peer)
        const { stream, connection } = await dialer.open(peer, protocol, signal)
        return { stream, socket: corkOf(connection), metered: connection.limits?.bytes !== undefined }
      },
      confirms: () => this.options.confirms(peer),
      onDrained: () => onDrained?.(),
      onEnd: (error) => {
        log('%s to %s ended - %e', protocol, peer, error)
        this.outboundStreams.delete(peer)
        onEnd(peer, 'out', error)
      }
    })
    this.outboundStreams.set(peer, outbound)
    return outbound
  }

  private onStream(stream: Stream, connection: Connection): void {
    const { protocol, clock, log, contest, handle, onEnd } = this.options
    const peer = connection.remotePeer.toString()
    const older = this.inboundStreams.get(peer)
    const contested = contest !== undefined && older !== undefined && this.connections.get(older) !== connection
    if (!contested && !this.makeWay(peer, connection)) {
      stream.abort(new Error(`${protocol} is not open to this peer`))
      return
    }
    hastenNoise(connection)
    const wait = contested ? clock.after(FIRST_FRAME, () => inbound.close()) : undefined
    const challenge = async (frame: Uint8Array): Promise<void> => {
      wait?.cancel()
      // A refused stream is left unread, and ends with its connection.
      if ((await contest?.(peer, frame, connection)) !== true) return new Promise(() => {})
      if (stream.status !== 'open' || !this.makeWay(peer, connection)) return inbound.close()
      this.inboundStreams.set(peer, inbound)
      return handle(peer, frame, inbound)
    }
    const inbound: InboundStream = new InboundStream(stream, {
      clock,
      traffic: this.traffic,
      confirms: () => this.options.confirms(peer),
      handle: (frame) => (this.inboundStreams.get(peer) === inbound ? handle(peer, frame, inbound) : challenge(frame)),
      onEnd: (error) => {
        log('%s from %s ended - %e', protocol, peer, error)
        if (error instanceof MalformedError) this.malformed++
        if (this.inboundStreams.get(peer) !== inbound) return
        this.inboundStreams.delete(peer)
        onEnd(peer, 'in', error)
      }
    })
    this.connections.set(inbound, connection)
    if (contested) return
    this.inboundStreams.set(peer, inbound)
    this.options.onOpened?.(peer, connection)
  }

  /** Ends the peer's incoming stream, and tells whether it may have another. */
  private makeWay(peer: Peer, connection: Connection): boolean {
    this.inboundStreams.get(peer)?.fail(new Error('the peer opened a new stream'))
    if (this.stopped || !this.options.accepts(peer)) return false
    this.options.dialer.prefer(peer, connection)
    return true
  }

  private enforceBacklog(): void {
    const outboundStreams = [...this.outboundStreams.values()].sort((a, b) => b.backlog - a.backlog)
    const total = outboundStreams.reduce((sum, { backlog }) => sum + backlog, 0)
    const [longest] = outboundStreams
    if (longest === undefined || (longest.backlog <= MAX_BACKLOG && total <= MAX_TOTAL_BACKLOG)) return
    longest.fail(new Error(`${longest.backlog} messages were waiting for the peer`))
  }
}
