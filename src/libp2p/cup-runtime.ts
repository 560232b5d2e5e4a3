import type { Logger } from '@libp2p/interface'
import { inSlices } from '../core/clock.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import { shareOf } from '../core/tally.ts'
import type { CupConfig } from '../cup/terms/config.ts'
import type { QueryMessage, UpdateMessage } from '../cup/terms/messages.ts'
import { type CupNode, createCupNode } from '../node.ts'
import { isLasting } from '../offer/keys.ts'
import { decodeQueryMessage, decodeUpdateMessage, encodeQueryMessage, encodeUpdateMessage } from '../wire/cup-codec.ts'
import { QUERY_PROTOCOL, UPDATE_PROTOCOL } from '../wire/frames.ts'
import type { Inspector } from '../wire/records.ts'
import { andThen, type Eventually } from '../wire/signatures.ts'
import { verifyWill } from '../wire/wills.ts'
import type { CupComponents } from './api/types.ts'
import type { CanRuntime } from './can-runtime.ts'
import { Signer } from './storage/signer.ts'
import { Channels } from './streams/channels.ts'
import type { InboundStream } from './streams/inbound-stream.ts'
import { RateLimit, type Verdict } from './streams/rate-limit.ts'
import { whileMoving } from './while-moving.ts'

/** A peer that has left so many of our messages unread gets no more answers until it has caught up. */
const MAX_UNREAD = 4096
/** A Fetch may search the whole directory, so it counts as a message for every so many keys. */
const KEYS_PER_MESSAGE = 200
/** A farewell visits every member, so fewer keys than this are withdrawn one by one. */
const FAREWELL_KEYS = 1000
const BANNED: Failure = { fault: 'invalid', detail: "the authority's allowPeer does not admit the provider" }

export interface Observer {
  onSent(peer: Peer, message: QueryMessage | UpdateMessage): void
  onRefreshFailed(key: Key, failure: Failure): void
  onGrantOver(id: string, failure: Failure): void
}

/** One run of the protocol on a libp2p node, from start to stop: the core with its streams and signatures. */
export class CupRuntime {
  readonly node: CupNode
  readonly can: CanRuntime
  readonly queries: Channels<QueryMessage>
  readonly updates: Channels<UpdateMessage>
  readonly signer: Signer
  private readonly rate: RateLimit
  private readonly inspector: Inspector
  private encoded: { message: UpdateMessage; at: number; bytes: Uint8Array } | undefined

  constructor(components: CupComponents, config: CupConfig, can: CanRuntime, log: Logger, observer: Observer) {
    const { clock, dialer, node: overlay } = can
    const { network } = overlay.config
    const shared = {
      clock,
      dialer,
      log,
      confirms: can.confirms,
      accepts: (peer: Peer) => overlay.roleOf(peer) !== undefined
    }
    this.can = can
    this.rate = new RateLimit(clock, config.limits.messageRate)
    this.queries = new Channels<QueryMessage>({
      ...shared,
      protocol: QUERY_PROTOCOL,
      encode: (message) => encodeQueryMessage(message, clock.now()),
      handle: (peer, frame, inbound) => this.onQueryFrame(peer, frame, inbound),
      onOpened: (peer) => overlay.isLinked(peer) && this.updates.prepare(peer),
      onEnd: (peer, direction) => this.node.onChannelEnd(peer, 'query', direction)
    })
    this.updates = new Channels<UpdateMessage>({
      ...shared,
      protocol: UPDATE_PROTOCOL,
      encode: (message) => this.encodeUpdate(message),
      handle: (peer, frame, inbound) => this.onUpdateFrame(peer, frame, inbound),
      onEnd: (peer, direction) => this.node.onChannelEnd(peer, 'update', direction),
      onDrained: () => this.node.outbox.drain()
    })
    can.dependents.push(this.queries, this.updates)

    const author = { network, peer: overlay.self, key: components.privateKey }
    const signer = new Signer(
      can.store,
      can.saved.sequence,
      () => ({ ...author, addresses: can.addresses }),
      () => overlay.time()
    )
    this.signer = signer
    const sendOn =
      <Message extends QueryMessage | UpdateMessage>(channels: Channels<Message>) =>
      (peer: Peer, message: Message): void => {
        channels.send(peer, message)
        observer.onSent(peer, message)
      }
    this.node = createCupNode(config, {
      clock,
      overlay,
      incarnation: can.incarnation,
      transport: {
        query: sendOn(this.queries),
        update: sendOn(this.updates),
        congested: (peer) => this.updates.congested(peer),
        dismiss: (peer) => this.queries.closeInbound(peer)
      },
      ban: (provider) => (can.gate.bans(provider) ? BANNED : undefined),
      nextSequence: (above) => signer.nextSequence(above),
      sign: (statement, done) => signer.sign(statement, done),
      signWill: (testimony, done) => signer.signWill(testimony, done),
      verifyWill: (will, done) => void andThen(verifyWill(will, network), done),
      onRefreshFailed: observer.onRefreshFailed,
      onGrantOver: observer.onGrantOver,
      time: () => overlay.time()
    })
    can.directory = this.node.directory
    this.inspector = {
      network,
      now: () => clock.now(),
      time: () => {
        // If our clock has stepped, this closes the stream, and no entry is rejected for our own mistake.
        overlay.wake()
        return overlay.time()
      },
      known: (place) => this.node.known(place),
      onDropped: (cause) => {
        this.node.counters.dropped[cause]++
      }
    }
  }

  /** Ends all that we provide, but no lasting entry. What doesn't get through lapses with its lifetime. */
  async withdrawAll(): Promise<void> {
    const { provider } = this.node
    const { clock } = this.can
    const [keys, unconfirmed] = [[] as Key[], [] as Key[]]
    let [seen, lasting] = [0, false]
    const sort = ({ key }: { key: Key }): void => {
      seen++
      if (provider.latest(key) === undefined) return
      if (isLasting(key)) lasting = true
      else keys.push(key)
      if (provider.acknowledged(key) === undefined) unconfirmed.push(key)
    }
    if (!this.can.node.joined) return
    await whileMoving(
      this.can,
      () => seen,
      (done) => inSlices(clock, provider.within(['']), sort, done)
    )
    const said = !lasting && keys.length >= FAREWELL_KEYS && (await this.sayFarewell())
    // A farewell doesn't end what an earlier incarnation has left, and that is what the index may hold of these.
    const left = (said ? unconfirmed : keys).values()
    let [open, ended] = [1, 0]
    await whileMoving(
      this.can,
      () => ended,
      (done) => {
        const settle = (): unknown => ++ended === open && done()
        const withdraw = (key: Key): void => {
          open++
          provider.withdraw(key, settle)
        }
        this.node.publisher.queue.walk('urgent', left, withdraw, settle)
      }
    )
  }

  /** Ends all our entries with one message, and tells whether every member has confirmed it in time. */
  private async sayFarewell(): Promise<boolean> {
    let [confirmed, over] = [false, false]
    this.node.provider.retire()
    await whileMoving(
      this.can,
      () => undefined,
      (done) =>
        this.node.repair.own.sayFarewell(
          () => over,
          (outcome) => {
            confirmed = outcome
            done()
          }
        )
    )
    over = true
    return confirmed
  }

  /** An update that goes to several neighbours within a millisecond is encoded once. */
  private encodeUpdate(message: UpdateMessage): Uint8Array {
    const at = this.can.clock.now()
    if (this.encoded?.message !== message || at - this.encoded.at > 1) {
      this.encoded = { message, at, bytes: encodeUpdateMessage(message, at) }
    }
    return this.encoded.bytes
  }

  private overload(peer: Peer, verdict: Verdict): Failure | undefined {
    const { messageRate } = this.node.config.limits
    if (verdict !== 'allow') {
      return {
        fault: 'busy',
        detail: `messages are limited to ${shareOf(messageRate)} a second a peer and ${messageRate} in all`
      }
    }
    if (this.updates.backlog(peer) < MAX_UNREAD || !this.updates.congested(peer)) return undefined
    return { fault: 'busy', detail: `unread answers are limited to ${MAX_UNREAD} a peer` }
  }

  private onQueryFrame(peer: Peer, frame: Uint8Array, inbound: InboundStream): Eventually<void> {
    const { node, rate } = this
    const verdict = rate.charge(peer)
    const overload = this.overload(peer, verdict)
    const handled = andThen(decodeQueryMessage(frame, this.inspector, overload), (message) => {
      if (message === undefined || inbound.closed) return
      if (message.type !== 'rejected') node.onQueryMessage(peer, message)
      else node.reject(peer, message.request, message.failure)
      if (message.type === 'rejected' && message.failure.fault !== 'invalid') node.counters.refused++
      if (message.type === 'fetch' && message.cursor === 0)
        rate.charge(peer, node.directory.listings.size / KEYS_PER_MESSAGE)
    })
    // A peer that sends on and reads nothing would otherwise pile up refusals.
    const slow = verdict === 'slow' || this.updates.backlog(peer) > 2 * MAX_UNREAD
    return slow ? Promise.resolve(handled).then(() => rate.rest()) : handled
  }

  private onUpdateFrame(peer: Peer, frame: Uint8Array, inbound: InboundStream): Eventually<void> {
    const handled = andThen(decodeUpdateMessage(frame, this.inspector), (message) => {
      if (message !== undefined && !inbound.closed) this.node.onUpdateMessage(peer, message)
    })
    return this.rate.charge(peer) === 'slow' ? Promise.resolve(handled).then(() => this.rate.rest()) : handled
  }
}
