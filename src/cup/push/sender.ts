import type { Timer } from '../../core/clock.ts'
import type { Key } from '../../core/key.ts'
import type { Peer } from '../../core/overlay.ts'
import { CupPart, TIMING } from '../terms/config.ts'
import type { QueryMessage, UpdateMessage } from '../terms/messages.ts'

/** The two channels to each neighbour. Whoever drives the node reports their ends to `CupNode.onChannelEnd`. */
export interface CupTransport {
  query(peer: Peer, message: QueryMessage): void
  update(peer: Peer, message: UpdateMessage): void
  /** Whether the update channel is backed up. `Outbox.drain` is to be called when that ends. */
  congested(peer: Peer): boolean
  /** Ends the peer's query channel to us, without a report. It thereby learns that all its interest is gone. */
  dismiss(peer: Peer): void
}

/** With so many clear-bits waiting for one neighbour, they are a batch of their own. */
const MAX_WAITING = 256

/** Counts what goes out, and lets clear-bits ride along with it. */
export class Sender extends CupPart<{ transport: CupTransport }> {
  private readonly clearBits = new Map<Peer, { keys: Set<Key>; timer: Timer }>()

  query(peer: Peer, message: QueryMessage): void {
    this.flush(peer)
    if (message.type === 'query') this.parts.counters.queriesSent++
    this.parts.transport.query(peer, message)
  }

  update(peer: Peer, message: UpdateMessage): void {
    if (message.type === 'update') this.parts.counters.updatesSent[message.kind]++
    this.parts.transport.update(peer, message)
  }

  congested(peer: Peer): boolean {
    return this.parts.transport.congested(peer)
  }

  /** A clear-bit waits a moment for another message to the same neighbour. */
  clearBit(peer: Peer, key: Key): void {
    let waiting = this.clearBits.get(peer)
    if (waiting === undefined) {
      waiting = { keys: new Set(), timer: this.parts.clock.after(TIMING.clearBit, () => this.flush(peer)) }
      this.clearBits.set(peer, waiting)
    }
    if (waiting.keys.add(key).size >= MAX_WAITING) this.flush(peer)
  }

  discardClearBits(peer: Peer): void {
    this.clearBits.get(peer)?.timer.cancel()
    this.clearBits.delete(peer)
  }

  private flush(peer: Peer): void {
    const keys = this.clearBits.get(peer)?.keys
    if (keys === undefined) return
    this.discardClearBits(peer)
    this.parts.counters.clearBitsSent += keys.size
    for (const key of keys) this.parts.transport.query(peer, { type: 'clear-bit', key })
  }
}
