import type { Clock } from '../core/clock.ts'
import type { Entry, SignedRecord } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Overlay, Peer } from '../core/overlay.ts'
import { Copies } from '../directory/copies.ts'
import { Directory } from '../directory/directory.ts'
import { Handovers } from '../directory/handover.ts'
import { Courier } from '../directory/publisher.ts'
import { Publishes } from '../directory/publishes.ts'
import { Requests } from '../directory/requests.ts'
import { Provider } from '../provider/provider.ts'
import { Authority } from './authority.ts'
import { Cache } from './cache.ts'
import { Churn } from './churn.ts'
import { ClearBits } from './clear-bits.ts'
import type { CupConfig, CupEnvironment, CupTransport } from './config.ts'
import { newCounters } from './counters.ts'
import { type Policy, policyFor } from './cut-off.ts'
import { Interest } from './interest.ts'
import type { QueryMessage, UpdateMessage } from './messages.ts'
import { Outbox } from './outbox.ts'
import { PendingQueries } from './pending.ts'
import { Queries } from './queries.ts'
import { Refreshes } from './refreshes.ts'
import { Renewals } from './renewals.ts'
import { Sweeper } from './sweeper.ts'
import { Updates } from './updates.ts'
import { Upstream } from './upstream.ts'
import { type Watcher, Watches } from './watches.ts'

/** One node of the protocol: it sorts what comes in to the part that handles it, and counts what goes out. */
export class CupNode {
  readonly config: CupConfig
  readonly environment: CupEnvironment
  readonly clock: Clock
  readonly overlay: Overlay
  readonly transport: CupTransport
  readonly policy: Policy
  readonly counters = newCounters()
  readonly directory = new Directory(this)
  readonly cache = new Cache(this)
  readonly interest = new Interest(this)
  readonly queries = new Queries(this)
  readonly pending = new PendingQueries(this)
  readonly upstream = new Upstream(this)
  readonly renewals = new Renewals(this)
  readonly updates = new Updates(this)
  readonly clearBits = new ClearBits(this)
  readonly authority = new Authority(this)
  readonly refreshes = new Refreshes(this)
  readonly provider = new Provider(this)
  readonly publishes = new Publishes(this)
  readonly courier = new Courier(this)
  readonly requests = new Requests(this)
  readonly copies = new Copies(this)
  readonly handovers = new Handovers(this)
  readonly watches = new Watches(this)
  readonly churn = new Churn(this)
  readonly sweeper = new Sweeper(this)
  readonly outbox: Outbox
  private readonly repliers = new Map<Peer, (message: UpdateMessage) => void>()

  constructor(config: CupConfig, environment: CupEnvironment) {
    this.config = config
    this.environment = environment
    this.clock = environment.clock
    this.overlay = environment.overlay
    this.transport = environment.transport
    this.policy = policyFor(config.cutoff)
    this.outbox = new Outbox(this)
    this.overlay.attach(this.churn)
  }

  /** On a hit it returns the entries; otherwise `done` gets them, or the failure. */
  lookup(key: Key, done: (result: Entry[] | Failure) => void): Entry[] | undefined {
    this.overlay.wake()
    return this.queries.lookup(key, done)
  }

  /** Returns the function that ends the watch. */
  watch(key: Key, watcher: Watcher): () => void {
    this.overlay.wake()
    return this.watches.add(key, watcher)
  }

  /** A message on a neighbour's query channel. */
  onQueryMessage(from: Peer, message: QueryMessage): void {
    this.overlay.wake()
    const role = this.overlay.roleOf(from)
    if (role === undefined) this.transport.dismiss(from)
    else if (message.type === 'query') this.queries.onQuery(from, message)
    else if (message.type === 'clear-bit') this.clearBits.onClearBit(from, message.key)
    else if (message.type === 'publish') this.publishes.onPublish(from, message)
    else if (role === 'client')
      this.reject(from, message, { fault: 'invalid', detail: `a client may not ${message.type}` })
    else if (message.type === 'copy') this.copies.onCopy(from, message)
    else this.handovers.onFetch(from, message)
  }

  /** A message on a neighbour's update channel. */
  onUpdateMessage(from: Peer, message: UpdateMessage): void {
    this.overlay.wake()
    if (message.type === 'refusal') this.updates.discardPages(from)
    if (this.overlay.roleOf(from) === undefined) this.counters.dropped.unsolicited++
    else if (message.type === 'update') this.updates.onUpdate(from, message)
    else if (message.type === 'refusal') this.upstream.onRefusal(from, message)
    else this.requests.onReply(from, message)
  }

  /** A channel to or from a neighbour has ended, and what was in it may be lost. */
  onChannelEnd(peer: Peer, channel: 'query' | 'update', direction: 'in' | 'out'): void {
    if (direction === 'out' && channel === 'query') {
      this.churn.upstreamLost(peer)
    } else if (direction === 'out') {
      // The neighbour may have missed an update. Ending its query channel makes it ask again.
      this.transport.dismiss(peer)
      this.churn.downstreamLost(peer)
    } else if (channel === 'query') {
      this.churn.downstreamLost(peer)
    } else {
      this.updates.discardPages(peer)
    }
  }

  /** Turns down a request without looking further into it. */
  reject(from: Peer, request: { readonly key: Key } | { readonly id: number }, failure: Failure): void {
    if ('key' in request) this.refuse(from, request.key, failure)
    else this.sendUpdate(from, { type: 'ack', id: request.id, failure })
  }

  /** A refusal also ends whatever interest the neighbour had in the key. */
  refuse(peer: Peer, key: Key, failure: Failure): void {
    const state = this.cache.states.get(key)
    if (state !== undefined) this.interest.clear(state, peer)
    this.sendUpdate(peer, { type: 'refusal', key, failure })
  }

  /** The provider's latest record that we hold. If it arrives again, byte for byte, it needs no second signature check. */
  known(key: Key, provider: Peer): SignedRecord | undefined {
    const cached = this.cache.states.get(key)?.entries?.get(provider)?.record
    const listed = this.directory.get(key, provider)?.record
    return (cached?.sequence ?? 0) > (listed?.sequence ?? 0) ? cached : listed
  }

  sendQuery(peer: Peer, message: QueryMessage): void {
    this.clearBits.flush(peer)
    if (message.type === 'query') this.counters.queriesSent++
    this.transport.query(peer, message)
  }

  sendUpdate(peer: Peer, message: UpdateMessage): void {
    if (message.type === 'update') this.counters.updatesSent[message.kind]++
    this.transport.update(peer, message)
  }

  /** Sends a reply that comes later, unless the request's channel has ended: a new one may reuse its id. */
  replier(peer: Peer): (message: UpdateMessage) => void {
    let reply = this.repliers.get(peer)
    if (reply === undefined) {
      reply = (message) => {
        if (this.repliers.get(peer) === reply) this.sendUpdate(peer, message)
      }
      this.repliers.set(peer, reply)
    }
    return reply
  }

  endReplies(peer: Peer): void {
    this.repliers.delete(peer)
  }
}
