import type { Timer } from '../core/clock.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import { shareOf, Tally } from '../core/tally.ts'
import { DirectoryPart } from './config.ts'
import type { Ack, Copy, Delivery, Fetch, Multicast, Publish, Receipt, Reply, Request } from './messages.ts'

type Unnumbered = Omit<Publish, 'id'> | Omit<Copy, 'id'> | Omit<Fetch, 'id'> | Omit<Multicast, 'id'>

/** Pairs requests with their replies, both ways. Each of ours ends in exactly one reply, made up here if none comes. */
export class Requests extends DirectoryPart<{
  sender: { query(peer: Peer, request: Request): void; update(peer: Peer, reply: Reply): void }
}> {
  /** What we owe neighbours an answer to. Queries that wait for a recall must leave room for the rest, which ends it. */
  readonly owed = { query: new Tally(), publish: new Tally(), multicast: new Tally() }
  private readonly open = new Map<number, { peer: Peer; timer: Timer; done: (reply: Reply) => void }>()
  private readonly repliers = new Map<Peer, (reply: Reply) => void>()
  private lastId = 0

  get size(): number {
    return this.open.size
  }

  get owedTotal(): number {
    return Object.values(this.owed).reduce((sum, { total }) => sum + total, 0)
  }

  /** The peers that owe us a reply, or that we owe one. */
  peers(): Peer[] {
    const waiting = Object.values(this.owed).flatMap((tally) => tally.peers())
    return [...[...this.open.values()].map(({ peer }) => peer), ...waiting]
  }

  send(peer: Peer, request: Unnumbered, timeout: number, done: (reply: Reply) => void): void {
    this.lastId = (this.lastId % 0xffff_ffff) + 1
    const id = this.lastId
    const timer = this.parts.clock.after(timeout, () => this.giveUp(peer, id, `no answer in ${timeout} ms`))
    this.open.set(id, { peer, timer, done })
    this.parts.sender.query(peer, { ...request, id })
  }

  onReply(from: Peer, reply: Reply): void {
    const request = this.open.get(reply.id)
    if (request?.peer !== from) return
    this.open.delete(reply.id)
    request.timer.cancel()
    request.done(reply)
  }

  /** Why we can't owe the peer another answer, if we can't. */
  objection(peer: Peer, type: keyof Requests['owed']): Failure | undefined {
    const limit = this.parts.config.limits.pendingRequests
    if (!this.owed[type].reaches(limit, peer)) return undefined
    this.parts.counters.refused++
    return { fault: 'busy', detail: `pending requests are limited to ${shareOf(limit)} a peer and ${limit} in all` }
  }

  /** Takes on a request that we pass on. Returns the function that answers it, unless it is turned down here. */
  accept(
    from: Peer,
    { type, id }: Publish | Multicast,
    refusal?: Failure
  ): ((outcome: Receipt & Delivery) => void) | undefined {
    const reply = this.replier(from)
    const failure = refusal ?? this.objection(from, type)
    if (failure !== undefined) return void reply({ type: 'ack', id, failure })
    this.owed[type].add(from, 1)
    return (outcome) => {
      this.owed[type].add(from, -1)
      reply({ ...outcome, type: 'ack', id })
    }
  }

  /** Sends a reply, now or later, unless the request's channel has ended by then: a new one may reuse its id. */
  replier(peer: Peer): (reply: Reply) => void {
    let replier = this.repliers.get(peer)
    if (replier === undefined) {
      replier = (reply) => {
        if (this.repliers.get(peer) === replier) this.parts.sender.update(peer, reply)
      }
      this.repliers.set(peer, replier)
    }
    return replier
  }

  onOutgoingLost(peer: Peer): void {
    for (const [id, request] of [...this.open]) if (request.peer === peer) this.giveUp(peer, id, 'a link was lost')
  }

  onIncomingLost(peer: Peer): void {
    this.repliers.delete(peer)
  }

  private giveUp(peer: Peer, id: number, detail: string): void {
    this.onReply(peer, { type: 'ack', id, failure: unavailable(detail) })
  }
}

/** The reply to any request but a fetch, which only an Ack can be. */
export function asAck(reply: Reply): Ack {
  return reply.type === 'ack' ? reply : { type: 'ack', id: reply.id, failure: unavailable('a reply of the wrong kind') }
}
