import type { Entry } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import { MAX_HOPS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { Point } from '../core/zone.ts'
import type { CupNode } from '../cup/node.ts'
import type { Publish, Receipt } from './messages.ts'
import { asAck } from './requests.ts'

export interface Step {
  readonly point: Point
  /** Ignored at the authority. */
  readonly next: Peer | undefined
  readonly hops: number
  readonly timeout: number
}

/** Passes births, refreshes and deletions on toward their authorities, and the receipts back. Only the origin retries. */
export class Publishes {
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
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
    const point = overlay.locate(entry.record.key)
    const next = hops < MAX_HOPS && !overlay.owns(point) ? overlay.nextHop(point, (peer) => peer === from) : undefined
    this.pass(entry, { point, next, hops, timeout: config.timeout }, ({ failure, refreshIn, supersededBy }) => {
      pending.owed.add(from, -1)
      reply({ type: 'ack', id, failure, refreshIn, supersededBy })
    })
  }

  /** One step: into our own directory, or to the next hop. */
  pass(entry: Entry, { point, next, hops, timeout }: Step, done: (receipt: Receipt) => void): void {
    const { overlay, authority, requests } = this.node
    if (overlay.owns(point)) authority.commit(entry, point, done)
    else if (next === undefined) done({ failure: unavailable('no route to the authority') })
    else requests.send(next, { type: 'publish', hops: hops + 1, entry }, timeout, (reply) => done(asAck(reply)))
  }
}
