import { backoff } from '../core/clock.ts'
import { MAX_HOPS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { Point } from '../core/zone.ts'
import { TIMING } from './config.ts'
import type { Entry } from './entry.ts'
import { type Failure, isPassing, type Publish, type Receipt, unavailable } from './messages.ts'
import type { CupNode } from './node.ts'
import { asAck } from './requests.ts'

/** How many of our own publishes are on their way at once. */
const WINDOW = 256
/** How many are begun before the node's other work has a turn. */
const BURST = 64

export interface Parcel {
  /** Called once, when its turn comes, so that a long queue isn't signed all at once. */
  prepare(ready: (entry: Entry | Failure) => void): void
  done(receipt: Receipt): void
}

/** Carries births, refreshes and deletions to their authorities, hop by hop, and the receipts back. */
export class Courier {
  private readonly node: CupNode
  private readonly queue = new Set<Parcel>()
  private active = 0
  private burst = BURST
  private starting = false
  private succeededAt = -Infinity

  constructor(node: CupNode) {
    this.node = node
  }

  /** Tries until the authority has it, a limit refuses it, or the timeout is over. */
  deliver(parcel: Parcel): void {
    this.queue.add(parcel)
    this.startMore()
  }

  onPublish(from: Peer, { id, hops, entry }: Publish): void {
    const { overlay, pending, config } = this.node
    const reply = this.node.replier(from)
    const foreign = overlay.roleOf(from) === 'client' && entry.record.provider !== from
    const failure: Failure | undefined = foreign
      ? { fault: 'invalid', detail: 'a client may publish only its own entries' }
      : pending.objection(from)
    if (failure !== undefined) {
      reply({ type: 'ack', id, failure })
      return
    }
    pending.owed.add(from, 1)
    const route = { point: overlay.locate(entry.record.key), hops, avoid: from, timeout: config.timeout }
    this.pass(entry, route, ({ failure, refreshIn, supersededBy }) => {
      pending.owed.add(from, -1)
      reply({ type: 'ack', id, failure, refreshIn, supersededBy })
    })
  }

  /** One step: into our own directory, or to the next hop. Returns that hop. */
  private pass(
    entry: Entry,
    { point, hops, avoid, timeout }: { point: Point; hops: number; avoid: Peer | undefined; timeout: number },
    done: (receipt: Receipt) => void
  ): Peer | undefined {
    const { overlay, authority, requests } = this.node
    if (overlay.owns(point)) {
      authority.commit(entry, point, done)
      return undefined
    }
    const next = hops < MAX_HOPS ? overlay.nextHop(point, (peer) => peer === avoid) : undefined
    if (next === undefined) done({ failure: unavailable('no route to the authority') })
    else requests.send(next, { type: 'publish', hops: hops + 1, entry }, timeout, (reply) => done(asAck(reply)))
    return next
  }

  private startMore(): void {
    if (this.starting) return
    this.starting = true
    for (const parcel of this.queue) {
      if (this.active >= WINDOW || this.burst === 0) break
      if (this.burst-- === BURST) {
        this.node.clock.after(1, () => {
          this.burst = BURST
          this.startMore()
        })
      }
      this.queue.delete(parcel)
      this.active++
      parcel.prepare((entry) => this.carry(parcel, entry))
    }
    this.starting = false
  }

  private carry(parcel: Parcel, entry: Entry | Failure): void {
    const { clock, config, overlay } = this.node
    const release = (): void => {
      this.active--
      this.startMore()
    }
    if ('fault' in entry) {
      parcel.done({ failure: entry })
      release()
      return
    }
    const point = overlay.locate(entry.record.key)
    const deadline = clock.now() + config.timeout
    const attempt = (count: number, shunned: Peer | undefined): void => {
      const timeout = Math.ceil(Math.min(config.patience * 2 ** (count + 1), deadline - clock.now()))
      const avoid = shunned !== undefined && overlay.nextHop(point, (peer) => peer === shunned) ? shunned : undefined
      let via: Peer | undefined
      via = this.pass(entry, { point, hops: 0, avoid, timeout }, (receipt) => {
        const wait = backoff(clock, TIMING.retry, count, TIMING.retryMost)
        const passing = receipt.failure !== undefined && isPassing(receipt.failure)
        if (passing && clock.now() + wait < deadline) {
          clock.after(wait, () => attempt(count + 1, via))
        } else {
          if (!passing) this.succeededAt = clock.now()
          parcel.done(receipt)
          if (passing && clock.now() - this.succeededAt >= config.timeout / 2) this.failQueued(receipt)
        }
        // One zone in trouble must not hold up the parcels for all others, so a retry takes no place in the window.
        // When nothing gets through, it keeps its place, and the queue fails as a whole.
        if (held && (!passing || clock.now() + wait >= deadline || this.succeededAt > startedAt)) {
          held = false
          release()
        }
      })
    }
    const startedAt = clock.now() - config.patience
    let held = true
    attempt(0, undefined)
  }

  private failQueued(receipt: Receipt): void {
    const parcels = [...this.queue]
    this.queue.clear()
    for (const parcel of parcels) parcel.done(receipt)
  }
}
