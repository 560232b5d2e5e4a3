import { type Connection, KEEP_ALIVE, type Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Problem } from '../../can/index.ts'
import type { Clock, Timer } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { dialAddress, multiaddrOf, peerIdOf } from '../../wire/identity.ts'
import { Lru } from '../../wire/lru.ts'
import { isRelayed, isWebRtc, peerAt } from '../api/address-kinds.ts'
import type { CanComponents } from '../api/types.ts'
import { onAbort } from '../shims/abort.ts'
import { isOwnHost } from '../shims/host.ts'
import { Connector } from './connector.ts'
import { PATIENCE, redialDelay } from './dial.ts'
import { ProblemError, problemOf, turnedAway } from './problems.ts'

/** How long a connection that we opened stays after our last use of it. */
const IDLE_CONNECTION = 5000
/** How long we try for a direct connection to a peer with which we have a limited one. */
const DIRECT_WAIT = 1000
/** For how many peers we remember the address that worked. */
const REMEMBERED = 1024

/** A relay ends a limited connection after some minutes or kilobytes, and any relay is a detour. */
function worth(connection: Connection): number {
  return connection.limits !== undefined ? 0 : connection.direct ? 2 : 1
}

/** Opens streams to peers. It keeps their addresses itself, since the peer store forgets them after an hour. */
export class Dialer {
  readonly connector: Connector
  private readonly components: CanComponents
  private readonly clock: Clock
  private readonly stopped: AbortSignal
  private readonly addresses = new Map<Peer, readonly string[]>()
  private readonly worked = new Lru<Peer, string>(REMEMBERED)
  /** The connection on which a peer last opened a stream. An older one may be half dead. */
  private readonly preferred = new Map<Peer, Connection>()
  /** The dials under way, which a peer that reaches us first makes needless. */
  private readonly dials = new Map<Peer, Set<AbortController>>()
  private readonly opened = new WeakSet<Connection>()
  /** The limited connections that we have tried to replace. */
  private readonly upgraded = new WeakSet<Connection>()
  private readonly closing = new Map<Peer, Timer>()

  constructor(components: CanComponents, clock: Clock, stopped: AbortSignal) {
    this.components = components
    this.clock = clock
    this.stopped = stopped
    this.connector = new Connector(components, clock, stopped, (connection) => this.discard(connection))
  }

  introduce(peer: Peer, addresses: readonly string[]): void {
    this.addresses.set(peer, addresses)
    this.upgrade(peer)
  }

  prefer(peer: Peer, connection: Connection): void {
    this.preferred.set(peer, connection)
    this.callOffDials(peer)
  }

  async open(peer: Peer, protocol: string, signal: AbortSignal): Promise<{ stream: Stream; connection: Connection }> {
    const began = this.clock.now()
    for (;;) {
      const existing = this.best(peer)
      const connection = await this.connect(peer, existing, signal)
      try {
        return { connection, stream: await connection.newStream(protocol, { signal, runOnLimitedConnection: true }) }
      } catch (error) {
        // Over QUIC, and past a gater that waits for our id, a node hangs up only after the handshake.
        const hungUp = connection.status !== 'open' || problemOf(error).cause === 'turned-away'
        if (signal.aborted || !hungUp) throw error
        if (this.clock.now() - began > PATIENCE) throw new ProblemError(turnedAway())
        const atOnce = connection === existing && connection.status !== 'open'
        if (!atOnce) await new Promise<void>((resolve) => this.clock.after(redialDelay(this.clock), resolve))
        signal.throwIfAborted()
      }
    }
  }

  /** Who is at an address. Only one without a peer id has to be dialled for that. */
  async resolve(address: string, own: readonly string[]): Promise<Peer | Problem> {
    const self = this.components.peerId.toString()
    const named = peerAt(multiaddrOf(address))
    if (named !== undefined) return named
    if (own.includes(address)) return self
    try {
      const { connection } = await this.connector.dial([multiaddrOf(address)], this.stopped)
      const peer = connection.remotePeer.toString()
      this.discard(connection)
      // Behind a balancer, this may be the only way to a peer whose own addresses we are dialling in vain.
      this.callOffDials(peer)
      return peer
    } catch (error) {
      const problem = problemOf(error)
      return problem.cause === 'wrong-peer' && /dial self/i.test(problem.detail) ? self : problem
    }
  }

  isLocal(peer: Peer): boolean {
    return this.connectionsTo(peer).every(({ remoteAddr }) => isOwnHost(remoteAddr))
  }

  /** Resolves if a new connection to the addresses reaches the peer. */
  async test(peer: Peer, addresses: readonly Multiaddr[]): Promise<void> {
    const { connection } = await this.connector.dial(addresses, this.stopped)
    const spare = this.connectionsTo(peer).some((other) => other !== connection && worth(other) >= worth(connection))
    if (spare) connection.close().catch((error: Error) => connection.abort(error))
    else this.discard(connection)
  }

  /** Takes a connection that we opened and have no use for yet. It is closed soon, unless someone is using it. */
  discard(connection: Connection): void {
    this.opened.add(connection)
    this.closeWhenIdle(connection.remotePeer.toString())
  }

  /** We are done with the peer. A connection that we opened is closed soon, unless someone is using it. */
  release(peer: Peer, silent: boolean): void {
    this.addresses.delete(peer)
    this.preferred.delete(peer)
    const dead = silent ? [...this.connectionsTo(peer)] : []
    for (const connection of dead) connection.abort(new Error('the peer has fallen silent'))
    this.closeWhenIdle(peer)
  }

  private callOffDials(peer: Peer): void {
    for (const dial of this.dials.get(peer) ?? []) dial.abort()
  }

  private connectionsTo(peer: Peer): Connection[] {
    return this.components.connectionManager.getConnections(peerIdOf(peer))
  }

  private best(peer: Peer): Connection | undefined {
    return [this.preferred.get(peer) ?? [], this.connectionsTo(peer).toReversed()]
      .flat()
      .filter(({ status }) => status === 'open')
      .sort((a, b) => worth(b) - worth(a))[0]
  }

  private async connect(peer: Peer, existing: Connection | undefined, signal: AbortSignal): Promise<Connection> {
    // A peer that has opened a stream on a limited connection has found no better.
    if (existing !== undefined && (worth(existing) > 0 || this.preferred.has(peer))) return existing
    // The address that worked may be none that the peer knows, as with a forwarded port.
    const worked = this.worked.get(peer)
    const known = (this.addresses.get(peer) ?? []).map((address) => dialAddress(address, peer).toString())
    const addresses = [...new Set([...known, ...(worked === undefined ? [] : [worked])])]
      .map(multiaddrOf)
      .filter((address) => existing === undefined || !isRelayed(address))
    const dial = new AbortController()
    const dials = this.dials.get(peer) ?? new Set()
    this.dials.set(peer, dials.add(dial))
    const callOff = onAbort(signal, () => dial.abort())
    const timer = existing && this.clock.after(DIRECT_WAIT, () => dial.abort())
    try {
      signal.throwIfAborted()
      const { connection, address } = await this.connector.dial(addresses, dial.signal, worked)
      this.worked.set(peer, address.toString())
      this.opened.add(connection)
      return connection
    } catch (error) {
      if (!dial.signal.aborted && !known.includes(worked ?? '')) this.worked.delete(peer)
      const other = this.best(peer)
      if (other === undefined || signal.aborted) throw error
      return other
    } finally {
      timer?.cancel()
      callOff()
      if (dials.delete(dial) && dials.size === 0) this.dials.delete(peer)
    }
  }

  /**
   * Tries WebRTC beside a link that runs on a limited connection. The link may have begun before we knew the address,
   * or because WebRTC took too long. It moves when the new connection opens.
   */
  private upgrade(peer: Peer): void {
    const limited = this.preferred.get(peer)
    if (limited?.limits === undefined || this.upgraded.has(limited)) return
    const addresses = (this.addresses.get(peer) ?? []).map((address) => dialAddress(address, peer)).filter(isWebRtc)
    // If both can, the end that dialled does it.
    const yields = limited.direction === 'inbound' && this.components.addressManager.getAddresses().some(isWebRtc)
    if (addresses.length === 0 || yields) return
    this.upgraded.add(limited)
    this.connector.dial(addresses, this.stopped).then(
      ({ connection }) => this.discard(connection),
      () => {}
    )
  }

  private closeWhenIdle(peer: Peer): void {
    this.closing.get(peer)?.cancel()
    const timer = this.clock.after(IDLE_CONNECTION, async () => {
      this.closing.delete(peer)
      // A relay that holds a reservation of ours has such a tag, and no stream.
      const known = await this.components.peerStore.get(peerIdOf(peer)).catch(() => undefined)
      if ([...(known?.tags.keys() ?? [])].some((tag) => tag.startsWith(KEEP_ALIVE))) return
      // A link that is only now being opened may be about to use any of them.
      if (this.addresses.has(peer) && !this.preferred.has(peer)) return
      for (const connection of this.connectionsTo(peer)) {
        if (!this.opened.has(connection) || connection.streams.length > 0) continue
        connection.close().catch((error: Error) => connection.abort(error))
      }
    })
    this.closing.set(peer, timer)
  }
}
