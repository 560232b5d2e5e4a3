import type { Stream } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import type { Clock, Timer } from '../../core/clock.ts'
import { appendFrame } from '../../wire/frames.ts'
import type { Traffic } from '../api/types.ts'
import { ProblemError, unreachable } from '../dial/problems.ts'
import type { Cork } from '../shims/socket.ts'
import { Credit } from './credit.ts'

/** About how much is encoded and handed to the stream in one write. */
const BATCH_BYTES = 60 * 1024
/** A corked socket would take a larger write for a sign that the peer is behind. */
const CORKED_BYTES = 8 * 1024
/** A stream that takes nothing for this long is given up, and so is one that takes this long to open after its dial. */
const STALL_TIMEOUT = 15_000
/**
 * A relay that counts bytes cuts the connection wherever it is. A burst would use them all up before any answer came,
 * and do so again on each new connection, so there we write a small batch every so many ms.
 */
const METERED = { bytes: 8 * 1024, every: 50 }
const NOTHING = new Uint8Array()

interface Opened {
  readonly stream: Stream
  readonly socket: Cork | undefined
  /** Whether the connection may carry only so many bytes. */
  readonly metered: boolean
}

export interface OutboundOptions<Message> {
  readonly clock: Clock
  readonly traffic: Traffic
  readonly dialTimeout: number
  open(signal: AbortSignal): Promise<Opened>
  encode(message: Message): Uint8Array
  /** Whether the peer tells us how much it has handled. */
  confirms(): boolean
  onDrained(): void
  onEnd(error: unknown): void
}

/**
 * The long-lived outgoing stream to one peer on one protocol. Messages wait unencoded, so that the lifetimes in them
 * are right when they leave, and all that is waiting goes in one write.
 */
export class OutboundStream<Message> {
  /** Whether some of our own messages wait for the peer. Only `flush` ends that, and it then calls `onDrained`. */
  congested = false
  private readonly options: OutboundOptions<Message>
  private readonly opening = new AbortController()
  private readonly credit = new Credit()
  private queue: Message[] = []
  private stream: Stream | undefined
  private socket: Cork | undefined
  private readonly createdAt: number
  private openedAt: number | undefined
  private stall: Timer | undefined
  private scheduled = false
  private metered = false
  private pausing: Timer | undefined

  constructor(options: OutboundOptions<Message>) {
    this.options = options
    this.createdAt = options.clock.now()
    this.expectProgress(options.dialTimeout + STALL_TIMEOUT)
    options.open(this.opening.signal).then(
      (opened) => this.onOpen(opened),
      (error: unknown) => this.fail(error)
    )
  }

  get backlog(): number {
    return this.queue.length
  }

  /** How many ms the stream took to open, or has taken so far. */
  get openingTime(): number {
    return (this.openedAt ?? this.options.clock.now()) - this.createdAt
  }

  send(message: Message): void {
    this.queue.push(message)
    this.schedule()
  }

  /** Ends the stream without a report. */
  close(): void {
    this.queue = []
    this.stall?.cancel()
    this.opening.abort()
    this.stream?.abort(new Error('the channel was closed'))
  }

  fail(error: unknown): void {
    if (this.opening.signal.aborted) return
    this.close()
    this.options.onEnd(error)
  }

  private onOpen({ stream, socket, metered }: Opened): void {
    if (this.opening.signal.aborted) {
      stream.abort(new Error('the channel was closed'))
      return
    }
    this.madeProgress()
    this.openedAt = this.options.clock.now()
    this.stream = stream
    this.socket = socket
    this.metered = metered
    stream.addEventListener('message', ({ data }) => {
      if (this.credit.confirm(data.byteLength)) this.schedule()
      else stream.abort(new Error('the peer wrote on a stream of ours'))
    })
    // A close can come from within our own write, and the core must not be entered twice.
    stream.addEventListener('close', ({ error }) => {
      queueMicrotask(() => this.fail(error ?? new Error('the stream was closed')))
    })
    // A full connection stops all its streams, and they write again in the next microtask. Any later, and one that
    // always has more to send would fill the connection again before us, every time.
    stream.addEventListener('drain', () => this.flush())
    this.flush()
  }

  private schedule(): void {
    if (this.scheduled) return
    this.scheduled = true
    queueMicrotask(() => {
      this.scheduled = false
      this.flush()
    })
  }

  private flush(): void {
    const { stream, options } = this
    if (stream === undefined || this.opening.signal.aborted) return
    const { congested } = this
    const buffered = stream.writeBufferLength
    let sent = 0
    try {
      // What the stream still has of an earlier batch must go out at this turn too.
      if (buffered > 0) stream.send(NOTHING)
      while (sent < this.queue.length && this.mayWrite(stream)) {
        const batch = new Uint8ArrayList()
        while (sent < this.queue.length && batch.byteLength < (this.metered ? METERED.bytes : BATCH_BYTES)) {
          appendFrame(batch, options.encode(this.queue[sent++] as Message))
        }
        options.traffic.bytesSent += batch.byteLength
        this.credit.spend(batch.byteLength)
        this.write(stream, batch.subarray())
        if (this.metered && batch.byteLength >= METERED.bytes) this.pause()
      }
    } catch (error) {
      queueMicrotask(() => this.fail(error))
      return
    }
    options.traffic.messagesSent += sent
    if (sent > 0) this.queue = this.queue.slice(sent)
    this.congested = this.queue.length > 0 || stream.writeBufferLength > 0
    if (!this.congested || sent > 0 || stream.writeBufferLength < buffered) this.madeProgress()
    if (this.congested) this.expectProgress(STALL_TIMEOUT)
    if (congested && !this.congested) queueMicrotask(options.onDrained)
  }

  private mayWrite(stream: Stream): boolean {
    return (
      !stream.writableNeedsDrain && this.pausing === undefined && !(this.credit.exhausted && this.options.confirms())
    )
  }

  private pause(): void {
    this.pausing = this.options.clock.after(METERED.every, () => {
      this.pausing = undefined
      this.flush()
    })
  }

  private write(stream: Stream, batch: Uint8Array): void {
    const socket = batch.length < CORKED_BYTES ? this.socket : undefined
    socket?.cork()
    try {
      stream.send(batch)
    } finally {
      socket?.uncork()
    }
  }

  private madeProgress(): void {
    this.stall?.cancel()
    this.stall = undefined
  }

  private expectProgress(within: number): void {
    const error = (): Error => new ProblemError(unreachable('timeout', `the peer took nothing for ${within} ms`))
    this.stall ??= this.options.clock.after(within, () => this.fail(error()))
  }
}
