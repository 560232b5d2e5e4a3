import type { Stream } from '@libp2p/interface'

/** A paused stream aborts with 4 MiB unread, and Yamux would let a fast sender get 16 MiB ahead. */
const MAX_WINDOW = 1024 * 1024
/** A quarter of the smallest window, so that a sender whose frames we keep up with never waits. */
const GRANT_BYTES = 64 * 1024

interface YamuxStream extends Stream {
  maxStreamWindowSize: number
  sendPause(): void
  sendResume(): void
}

function isYamux(stream: Stream): stream is YamuxStream {
  return ['maxStreamWindowSize', 'recvWindowCapacity', 'sendPause', 'sendResume'].every((name) => name in stream)
}

/**
 * An incoming stream's flow control. js-libp2p's Yamux answers every frame with a window update, which doubles the
 * packets of a protocol of small messages, so there we grant the window in lumps. Other muxers are only paused.
 */
export class ReceiveWindow {
  private readonly stream: Stream
  private readonly yamux: YamuxStream | undefined
  private ungranted = 0

  constructor(stream: Stream) {
    this.stream = stream
    this.yamux = isYamux(stream) ? stream : undefined
    if (this.yamux !== undefined) this.yamux.maxStreamWindowSize = MAX_WINDOW
    this.yamux?.sendPause()
  }

  received(bytes: number): void {
    this.ungranted += bytes
  }

  /** A stream's iterator queues without limit, so the stream is paused whenever we have to wait. */
  pause(): void {
    if (this.stream.readStatus === 'readable') this.stream.pause()
  }

  /** All that has come is handled. Only now may more come: each grant lets a whole window in. */
  caughtUp(): void {
    const { stream, yamux } = this
    const paused = stream.readStatus === 'paused'
    if (!paused && (this.ungranted < GRANT_BYTES || stream.status !== 'open')) return
    this.ungranted = 0
    if (paused) stream.resume()
    else yamux?.sendResume()
    yamux?.sendPause()
  }
}
