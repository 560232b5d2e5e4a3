import type { Connection, Libp2pEvents, Logger } from '@libp2p/interface'
import type { CanEvent, CanMessage, CanTransport } from '../can/index.ts'
import { CanNode, Space } from '../can/index.ts'
import type { Timer } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import type { Directory } from '../directory/directory.ts'
import { decodeCanMessage, encodeCanMessage } from '../wire/can-codec.ts'
import { CAN_PROTOCOL } from '../wire/frames.ts'
import type { Eventually } from '../wire/signatures.ts'
import type { CanSettings } from './api/options.ts'
import type { CanComponents } from './api/types.ts'
import { bootstrapNames } from './dial/bootstrap-names.ts'
import { Dialer } from './dial/dialer.ts'
import { Discovery } from './dial/discovery.ts'
import { replacesLimited, stranded } from './dial/moves.ts'
import { ProblemError, problemOfChannel, unreachable } from './dial/problems.ts'
import { DialBacks } from './reachability/dial-backs.ts'
import { Mode } from './reachability/mode.ts'
import { ownAddresses } from './reachability/own-addresses.ts'
import { mendAutoNat } from './shims/autonat.ts'
import { RealClock } from './shims/clock.ts'
import { StorageHealth } from './storage/health.ts'
import { remembered } from './storage/remembered.ts'
import type { Saved, Store } from './storage/store.ts'
import { Channels } from './streams/channels.ts'
import { Gate } from './streams/gate.ts'
import type { InboundStream } from './streams/inbound-stream.ts'
import { RateLimit } from './streams/rate-limit.ts'
import { refuseOn } from './streams/refuse.ts'
import { whileMoving } from './while-moving.ts'

/** Messages a second on /cup/can, from all peers. A State counts as so many, for the reconciling that it causes. */
const MESSAGE_RATE = 8000
const STATE_COST = 5
/** From this round trip on, in ms, a stream takes long enough to open that we don't wait for its first message. */
const DISTANT = 20
const SAVED_PEERS = 32
/** How long after a change our neighbours are saved. */
const SAVE_DELAY = 200
const NOT_ADMITTED = {
  reason: 'denied',
  detail: "this node's allowPeer does not admit it",
  told: 'its allowPeer does not admit this node'
} as const

/** One run of the overlay on a libp2p node, from start to stop: the core with its streams, clock and saved peers. */
export class CanRuntime {
  readonly node: CanNode
  readonly clock: RealClock
  readonly dialer: Dialer
  readonly channels: Channels<CanMessage>
  readonly mode: Mode
  readonly store: Store
  readonly storage: StorageHealth
  readonly saved: Saved
  readonly gate: Gate
  /** The entries that we hold, if there is an index on top of the overlay. */
  directory: Pick<Directory, 'providers' | 'endAll'> | undefined
  /** The other protocols' streams, which end with a link. */
  readonly dependents: Array<Pick<Channels<never>, 'prepare' | 'close' | 'traffic'>> = []
  /** What must be done while we are still in the overlay. */
  beforeLeave: (() => Promise<void>) | undefined
  addresses: readonly string[] = []
  readonly incarnation = crypto.getRandomValues(new Uint32Array(1))[0] || 1
  private readonly components: CanComponents
  private readonly settings: CanSettings
  private readonly log: Logger
  private readonly rate: RateLimit
  private readonly dialBacks: DialBacks
  private leaving = false
  private readonly stopping = new AbortController()
  /** Aborts when the clock stops. */
  readonly stopped = this.stopping.signal
  private readonly admitted = new WeakSet<InboundStream>()
  private readonly greetedOn = new WeakSet<Connection>()
  /** Peers that we write to only to tell them that they are not admitted. */
  private readonly denied = new Set<Peer>()
  private readonly greetings = new Map<Peer, Timer>()
  private saving: Timer | undefined

  constructor(
    components: CanComponents,
    settings: CanSettings,
    { store, saved }: { store: Store; saved: Saved },
    emit: (event: CanEvent) => void
  ) {
    this.components = components
    this.settings = settings
    this.store = store
    this.saved = saved
    this.log = components.logger.forComponent('libp2p:cup:can')
    this.clock = new RealClock((error) => this.log.error('a timer failed - %e', error))
    const warn = (message: string): void => emit({ type: 'warning', code: 'storage', message })
    this.storage = new StorageHealth({ store, peerStore: components.peerStore, clock: this.clock, warn })
    this.gate = new Gate(settings.allowPeer, this.clock, this.log)
    mendAutoNat(components)
    this.rate = new RateLimit(this.clock, MESSAGE_RATE)
    this.dialer = new Dialer(components, this.clock, this.stopped)
    this.channels = new Channels<CanMessage>({
      protocol: CAN_PROTOCOL,
      clock: this.clock,
      dialer: this.dialer,
      log: this.log,
      encode: encodeCanMessage,
      accepts: (peer) => this.accepts(peer),
      confirms: this.confirms,
      permit: (peer) => this.permit(peer),
      contest: (peer, frame, connection) => this.contest(peer, frame, connection),
      handle: (peer, frame, inbound) => this.handle(peer, frame, inbound),
      onOpened: (peer, connection) => this.prepareAnswer(peer, connection),
      onEnd: (peer, _direction, error) => this.node.broken(peer, problemOfChannel(error))
    })
    const onEvent = (event: CanEvent): void => {
      // At once, so that no registration is stored without a way back in.
      if (event.type === 'joined') this.savePeers()
      else if (event.type === 'zones' || event.type === 'neighbour')
        this.saving ??= this.clock.after(SAVE_DELAY, () => this.savePeers())
      if (event.type === 'neighbour' && event.present) this.mode.reachability.onMember()
      else if (event.type === 'joined' && this.node.config.client && settings.auto) this.mode.reachability.checkSoon(0)
      emit(event)
    }
    this.node = new CanNode(
      { ...settings, ...remembered(saved, settings.bootstrap) },
      {
        self: components.peerId.toString(),
        clock: this.clock,
        wallClock: () => Date.now(),
        incarnation: this.incarnation,
        transport: this.transport(),
        emit: onEvent
      }
    )
    const { clock, dialer, node } = this
    const send = (peer: Peer, message: CanMessage): void => node.send(peer, message)
    this.dialBacks = new DialBacks({ clock, dialer, send })
    this.mode = new Mode(components, {
      clock,
      node,
      send,
      addresses: () => this.addresses,
      isLocal: (peer) => dialer.isLocal(peer),
      leaving: () => this.leaving,
      handOver: () => this.handOver(),
      emit
    })
  }

  readonly confirms = (peer: Peer): boolean => this.node.supports(peer, 'receipts')

  /** Begins to take part, which a member can only once it has an address. */
  begin(): void {
    const { components, clock, node } = this
    node.start()
    components.events.addEventListener('connection:open', this.onConnection)
    if (!this.settings.discover) return
    new Discovery(components, {
      clock,
      isLinked: (peer) => node.isLinked(peer),
      onPeer: (contact) => node.discover(contact)
    })
      .start(this.stopped)
      .catch((error: unknown) => this.log.error('could not read the peer store - %e', error))
  }

  /** Reads our addresses afresh, and tells whether they have changed. */
  updateAddresses(): boolean {
    const addresses = ownAddresses(this.components.addressManager)
    if (addresses.join() === this.addresses.join()) return false
    const gained = addresses.some((address) => !this.addresses.includes(address))
    this.addresses = addresses
    // With no new address to go on from, the old one may yet come back.
    for (const connection of gained ? stranded(this.components.connectionManager.getConnections()) : []) {
      connection.abort(new Error('this machine no longer has the address that the connection left from'))
    }
    this.node.reconcileSoon()
    if (this.settings.auto || !this.settings.client) this.mode.reachability.checkSoon()
    return true
  }

  /** Ends the links and the entries of the peers that `allowPeer` no longer admits, and returns those. */
  recheckPeers(): Promise<Peer[]> {
    const { node, directory } = this
    const peers = [...node.peers(), ...(directory?.providers() ?? [])].filter((peer) => peer !== node.self)
    return this.gate.recheck(peers, (peer) => {
      if (this.stopped.aborted) return
      directory?.endAll(peer)
      node.broken(peer, NOT_ADMITTED)
    })
  }

  /** Hands our zones to their heirs. If that stalls, they take over as after a crash. */
  async leave(): Promise<void> {
    this.leaving = true
    await this.beforeLeave?.()
    await this.handOver()
  }

  private async handOver(): Promise<void> {
    this.savePeers()
    const { clock, node } = this
    const progress = (): string => `${node.zones} ${this.dependents.map(({ traffic }) => traffic.bytesSent >> 15)}`
    // The last State must be on its way before the connections close.
    await whileMoving(this, progress, (done) => node.leave(() => clock.after(0, done)))
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    this.components.events.removeEventListener('connection:open', this.onConnection)
    this.clock.stop()
    await this.channels.stop(this.components.registrar)
    await this.store.flush().catch((error: unknown) => this.log.error('%e', error))
  }

  private readonly onConnection = ({ detail: opened }: Libp2pEvents['connection:open']): void => {
    const peer = opened.remotePeer.toString()
    const others = this.components.connectionManager.getConnections(opened.remotePeer)
    if (!this.node.isLinked(peer) || !replacesLimited(opened, others)) return
    this.node.broken(peer, unreachable('unreachable', 'the link moves to a connection without limits'))
  }

  private transport(): CanTransport {
    return {
      addresses: () => this.addresses,
      resolve: (address, done) => void this.dialer.resolve(address, this.addresses).then(done),
      names: bootstrapNames(this.dialer.connector, this.components.peerId.toString(), () => this.addresses),
      openingTime: (peer) => this.channels.openingTime(peer),
      isLocal: (peer) => this.dialer.isLocal(peer),
      introduce: (peer, addresses) => this.dialer.introduce(peer, addresses),
      send: (peer, message) => this.channels.send(peer, message),
      disconnect: (peer, silent) => this.disconnect(peer, silent)
    }
  }

  private disconnect(peer: Peer, silent: boolean): void {
    for (const channels of [this.channels, ...this.dependents]) channels.close(peer)
    this.denied.delete(peer)
    this.mode.reachability.onLinkEnd(peer)
    this.dialer.release(peer, silent)
  }

  /** Any peer may greet us, but a stream that brings no link in time is closed. */
  private accepts(peer: Peer): boolean {
    this.greetings.get(peer)?.cancel()
    const timer = this.clock.after(this.node.timing.greeting, () => {
      this.greetings.delete(peer)
      this.node.closeUnlinked(peer)
    })
    this.greetings.set(peer, timer)
    return true
  }

  private async contest(peer: Peer, frame: Uint8Array, connection: Connection): Promise<boolean> {
    const greeting = this.decode(frame)
    const refusal = await new Promise<CanMessage | undefined>((resolve) => this.node.contest(peer, greeting, resolve))
    if (refusal === undefined) return true
    this.log.error('refused a second node with the peer id %s, at %a', peer, connection.remoteAddr)
    await refuseOn(connection, CAN_PROTOCOL, encodeCanMessage(refusal))
    return false
  }

  private decode(frame: Uint8Array): CanMessage | undefined {
    return decodeCanMessage(frame, Space.of(this.settings.dimensions).depth)
  }

  private async permit(peer: Peer): Promise<void> {
    if (this.settings.allowPeer === undefined || this.denied.has(peer) || (await this.gate.allows(peer))) return
    throw new ProblemError(NOT_ADMITTED)
  }

  private handle(peer: Peer, frame: Uint8Array, inbound: InboundStream): Eventually<void> {
    if (this.settings.allowPeer !== undefined && !this.admitted.has(inbound)) return this.admit(peer, frame, inbound)
    const message = this.decode(frame)
    if (message !== undefined) this.node.receive(peer, message)
    if (message?.type === 'pong') this.prepareStreams(peer)
    else if (message?.type === 'dial-result') this.mode.reachability.onResult(peer, message)
    else if (message?.type === 'dial-back' && !this.node.config.client && this.node.isLinked(peer)) {
      void this.dialBacks.onRequest(peer, message)
    }
    const cost = (message?.type === 'state' ? STATE_COST : 1) + (frame.length >> 10)
    return this.rate.charge(peer, cost) === 'allow' ? undefined : this.rate.rest()
  }

  /**
   * A peer that has dialled us is about to greet, and our stream can open meanwhile. Only once on a connection, or two
   * nodes might answer each other's abandoned streams without end. A peer that `allowPeer` may refuse must wait.
   */
  private prepareAnswer(peer: Peer, connection: Connection): void {
    const first = connection.direction === 'inbound' && !this.greetedOn.has(connection)
    this.greetedOn.add(connection)
    if (first && this.settings.allowPeer === undefined) this.channels.prepare(peer)
  }

  private prepareStreams(peer: Peer): void {
    if (this.node.zonesOf(peer).length === 0 || this.node.roundTrip(peer) < DISTANT) return
    for (const channels of this.dependents) channels.prepare(peer)
  }

  private async admit(peer: Peer, frame: Uint8Array, inbound: InboundStream): Promise<void> {
    if (this.denied.has(peer)) return this.rate.rest()
    const allowed = await this.gate.allows(peer)
    if (inbound.closed) return
    if (allowed) {
      this.admitted.add(inbound)
      return this.handle(peer, frame, inbound)
    }
    this.denied.add(peer)
    this.node.decline(peer, NOT_ADMITTED)
  }

  /** A node that has lost everyone keeps the list that it had. A founder saves an empty one, which a restart will find. */
  private savePeers(): void {
    const { node } = this
    this.saving?.cancel()
    this.saving = undefined
    const members = node.members()
    if ((members.length === 0 && this.saved.joined) || node.leaving) return
    this.saved.joined = true
    const known = [...members, ...node.acquaintances()]
    const peers = known.filter(({ peer }, index) => known.findIndex((other) => other.peer === peer) === index)
    const { bootstrap } = this.settings.bootstrap.length > 0 ? this.settings : (this.saved.origin ?? this.settings)
    this.store
      .savePeers(peers.slice(0, SAVED_PEERS), { bootstrap, epoch: node.epoch })
      .catch((error: unknown) => this.log.error('could not save the known peers - %e', error))
  }
}
