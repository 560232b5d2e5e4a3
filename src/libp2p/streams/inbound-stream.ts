import type { Stream } from '@libp2p/interface'
import { pipe } from 'it-pipe'
import type { Clock } from '../../core/clock.ts'
import { frames } from '../../wire/frames.ts'
import type { Eventually } from '../../wire/signatures.ts'
import type { Traffic } from '../api/types.ts'
import { ReceiveWindow } from '../shims/window.ts'
import { Receipts } from './credit.ts'

/** How many ms one stream is read without a break before the others have a turn. */
const SLICE = 10
/** Many windows' worth, so only a peer that ignores its window gets there. */
const MAX_UNREAD_RECEIPTS = 1024

export interface InboundOptions {
  readonly clock: Clock
  readonly traffic: Traffic
  /** Handles a frame, and throws if it is malformed. No more is read until a promise that it returns has settled. */
  handle(frame: Uint8Array, inbound: InboundStream): Eventually<void>
  /** Whether the peer wants to be told how much we have handled. */
  confirms(): boolean
  onEnd(error: unknown): void
}

/** The incoming stream from one peer on one protocol. Whenever we can't keep up, the sender is made to wait. */
export class InboundStream {
  /** Once it is closed, what is still in it must not reach the core. */
  closed = false
  private readonly stream: Stream
  private readonly options: InboundOptions
  private readonly window: ReceiveWindow
  private readonly receipts = new Receipts()
  /** How many chunks the stream's iterator has queued, the one being read among them. */
  private unread = 0

  constructor(stream: Stream, options: InboundOptions) {
    this.stream = stream
    this.options = options
    this.window = new ReceiveWindow(stream)
    stream.addEventListener('message', ({ data }) => {
      this.unread++
      this.window.received(data.byteLength)
    })
    // As on an outbound stream, our turn on a full connection is at the event itself.
    stream.addEventListener('drain', () => {
      try {
        if (stream.writeBufferLength > 0) this.confirm(new Uint8Array())
      } catch (error) {
        queueMicrotask(() => this.fail(error))
      }
    })
    pipe(stream, frames, (batches) => this.read(batches)).then(
      () => this.fail(new Error('the stream was closed')),
      (error: unknown) => this.fail(error)
    )
  }

  /** Ends the stream without a report. */
  close(): void {
    this.closed = true
    this.stream.abort(new Error('the channel was closed'))
  }

  fail(error: unknown): void {
    if (this.closed) return
    this.close()
    this.options.onEnd(error)
  }

  private async read(batches: AsyncIterable<Iterable<Uint8Array>>): Promise<void> {
    const { clock, traffic, handle, confirms } = this.options
    let busySince = 0
    let idleSince = -Infinity
    for await (const batch of batches) {
      if (clock.now() - idleSince > 0.05) busySince = clock.now()
      for (const frame of batch) {
        if (this.closed) return
        const bytes = frame.length + (frame.length < 128 ? 1 : frame.length < 16_384 ? 2 : 3)
        traffic.messagesReceived++
        traffic.bytesReceived += bytes
        const handling = handle(frame, this)
        if (handling !== undefined) await this.paused(handling)
        const receipt = this.receipts.add(bytes, confirms)
        if (receipt !== undefined) this.confirm(receipt)
        if (clock.now() - busySince < SLICE) continue
        await this.paused(new Promise<void>((resolve) => clock.after(0, resolve)))
        busySince = clock.now()
      }
      idleSince = clock.now()
      if (--this.unread === 0) this.window.caughtUp()
    }
  }

  private confirm(receipt: Uint8Array): void {
    const { stream } = this
    if (stream.writeStatus !== 'writable') return
    stream.send(receipt)
    if (stream.writeBufferLength > MAX_UNREAD_RECEIPTS) throw new Error('the peer sends on, and reads no receipts')
  }

  private paused(until: Promise<void>): Promise<void> {
    this.window.pause()
    return until
  }
}
