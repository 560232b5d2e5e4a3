import type { Timer } from '../core/clock.ts'
import { unavailable } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import type { CupNode } from '../cup/node.ts'
import type { Ack, Copy, Fetch, Handover, Publish } from './messages.ts'

type Request = Omit<Publish, 'id'> | Omit<Copy, 'id'> | Omit<Fetch, 'id'>
type Reply = Ack | Handover

interface Open {
  readonly peer: Peer
  readonly timer: Timer
  readonly done: (reply: Reply) => void
}

/** Pairs requests on the query channel with their replies. Each ends in exactly one, made up here if none comes. */
export class Requests {
  private readonly node: CupNode
  private readonly open = new Map<number, Open>()
  private lastId = 0

  constructor(node: CupNode) {
    this.node = node
  }

  get size(): number {
    return this.open.size
  }

  send(peer: Peer, request: Request, timeout: number, done: (reply: Reply) => void): void {
    this.lastId = (this.lastId % 0xffff_ffff) + 1
    const id = this.lastId
    const timer = this.node.clock.after(timeout, () => this.giveUp(peer, id, `no answer in ${timeout} ms`))
    this.open.set(id, { peer, timer, done })
    this.node.sendQuery(peer, { ...request, id })
  }

  onReply(from: Peer, reply: Reply): void {
    const request = this.open.get(reply.id)
    if (request?.peer !== from) return
    this.open.delete(reply.id)
    request.timer.cancel()
    request.done(reply)
  }

  onChannelLost(peer: Peer): void {
    for (const [id, request] of [...this.open]) if (request.peer === peer) this.giveUp(peer, id, 'a link was lost')
  }

  private giveUp(peer: Peer, id: number, detail: string): void {
    this.onReply(peer, { type: 'ack', id, failure: unavailable(detail) })
  }
}

/** The reply to a publish or a copy, which only an Ack can be. */
export function asAck(reply: Reply): Ack {
  return reply.type === 'ack' ? reply : { type: 'ack', id: reply.id, failure: unavailable('a reply of the wrong kind') }
}
