import type { VirtualClock } from './virtual-clock.ts'

/** What a stream sends before the next has its turn, as under a stream muxer. */
const TURN_BYTES = 2048
/** What still gets out of a stream that has been closed. */
const SOCKET_BYTES = 16 * 1024

interface Item {
  /** The bytes that have yet to leave. The end of a stream has none. */
  left: number
  readonly leave: () => void
}

/** One host's slow way out, which its streams share in turns. */
export class Uplink<Stream> {
  /** Bytes a ms. */
  rate = Infinity
  private readonly clock: VirtualClock
  /** In the order of their turns. */
  private readonly queues = new Map<Stream, Item[]>()
  private busy = false

  constructor(clock: VirtualClock) {
    this.clock = clock
  }

  send(stream: Stream, bytes: number, leave: () => void): void {
    const queue = this.queues.get(stream) ?? []
    queue.push({ left: bytes, leave })
    this.queues.set(stream, queue)
    if (!this.busy) this.nextTurn()
  }

  /** Drops what a stream has yet to send, but for what the machine had taken over already. */
  abandon(stream: Stream): void {
    const queue = this.queues.get(stream) ?? []
    let bytes = 0
    const beyond = queue.findIndex(({ left }) => {
      bytes += left
      return bytes > SOCKET_BYTES
    })
    if (beyond >= 0) queue.length = beyond
  }

  private nextTurn(): void {
    const [turn] = this.queues
    this.busy = turn !== undefined
    if (turn === undefined) return
    const [stream, queue] = turn
    const [item] = queue
    const bytes = Math.min(item?.left ?? 0, TURN_BYTES)
    this.clock.after(bytes / this.rate, () => {
      if (item !== undefined && item === queue[0]) {
        item.left -= bytes
        if (item.left === 0) queue.shift()?.leave()
      }
      this.queues.delete(stream)
      if (queue.length > 0) this.queues.set(stream, queue)
      this.nextTurn()
    })
  }
}
