import type { Connection, PeerId } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import { CODE_P2P, type Multiaddr } from '@multiformats/multiaddr'
import type { Problem } from '../can/config.ts'
import type { Clock, Timer } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import { printable } from '../wire/checks.ts'
import { dialAddress, multiaddrOf, peerIdOf } from '../wire/identity.ts'

/** How long a connection that we opened stays after our last use of it. */
const IDLE_CONNECTION = 5000
const RESOLVE_TIMEOUT = 5000

function causesOf(error: unknown): Error[] {
  if (error instanceof AggregateError) return error.errors.flatMap(causesOf)
  if (error instanceof Error) return [error]
  // A WebSocket fails with an event.
  const inner = (error as { error?: unknown } | undefined)?.error
  return [inner instanceof Error ? inner : new Error('the connection failed')]
}

export function problemOf(error: unknown): Problem {
  const [cause] = causesOf(error)
  if (cause?.name === 'UnsupportedProtocolError') {
    return { reason: 'unsupported', detail: 'it is a libp2p peer, but does not speak CUP' }
  }
  return { reason: 'unreachable', detail: printable(cause?.message || 'the connection failed') }
}

/** A libp2p node takes only five connections a second from one host, and hangs up on the rest in mid-handshake. */
export function wasTurnedAway(error: unknown): boolean {
  return causesOf(error).some(
    ({ name, message }) =>
      /ECONNRESET|EPIPE/.test(message) || (name === 'EncryptionFailedError' && !/does not match/.test(message))
  )
}

export function peerAt(address: Multiaddr): Peer | undefined {
  const last = address.getComponents().at(-1)
  return last?.code === CODE_P2P && last.value !== undefined ? peerIdOf(last.value).toString() : undefined
}

/** Gets connections to peers. It keeps their addresses itself, since the peer store forgets them after an hour. */
export class Dialer {
  private readonly self: PeerId
  private readonly connections: ConnectionManager
  private readonly clock: Clock
  private readonly addresses = new Map<Peer, readonly string[]>()
  /** The connection on which a peer last opened a stream. An older one may be half dead. */
  private readonly preferred = new Map<Peer, Connection>()
  private readonly opened = new WeakSet<Connection>()
  private readonly closing = new Map<Peer, Timer>()

  constructor(self: PeerId, connections: ConnectionManager, clock: Clock) {
    this.self = self
    this.connections = connections
    this.clock = clock
  }

  introduce(peer: Peer, addresses: readonly string[]): void {
    this.addresses.set(peer, addresses)
  }

  prefer(peer: Peer, connection: Connection): void {
    this.preferred.set(peer, connection)
  }

  async connect(peer: Peer, signal: AbortSignal): Promise<Connection> {
    const candidates = [this.preferred.get(peer), ...this.connections.getConnections(peerIdOf(peer)).toReversed()]
    const open = candidates.find((connection) => connection?.status === 'open')
    if (open !== undefined) return open
    const addresses = (this.addresses.get(peer) ?? []).map((address) => dialAddress(address, peer))
    if (addresses.length === 0) throw new Error('it is not connected, and has no address')
    const dialled = await this.dial(addresses, signal)
    // If the peer has dialled us meanwhile and is using that connection, ours is spare.
    const theirs = this.preferred.get(peer)
    const crossed = theirs?.status === 'open' && theirs !== dialled && dialled.direction === 'outbound'
    if (!crossed || dialled.streams.length > 0) return dialled
    this.closeWhenIdle(peer)
    return theirs
  }

  /** Who is at an address. Only one without a peer id has to be dialled for that. */
  async resolve(address: string, own: readonly string[], stopped: AbortSignal): Promise<Peer | Problem> {
    const named = peerAt(multiaddrOf(address))
    if (named !== undefined) return named
    if (own.includes(address)) return this.self.toString()
    try {
      const signal = AbortSignal.any([stopped, AbortSignal.timeout(RESOLVE_TIMEOUT)])
      return (await this.dial([multiaddrOf(address)], signal)).remotePeer.toString()
    } catch (error) {
      return causesOf(error).some(({ message }) => /dial self/i.test(message)) ? this.self.toString() : problemOf(error)
    }
  }

  /** We are done with the peer. A connection that we opened is closed soon, unless someone is using it. */
  release(peer: Peer, silent: boolean): void {
    this.addresses.delete(peer)
    this.preferred.delete(peer)
    const dead = silent ? [...this.connections.getConnections(peerIdOf(peer))] : []
    for (const connection of dead) connection.abort(new Error('the peer has fallen silent'))
    this.closeWhenIdle(peer)
  }

  private closeWhenIdle(peer: Peer): void {
    this.closing.get(peer)?.cancel()
    const timer = this.clock.after(IDLE_CONNECTION, () => {
      this.closing.delete(peer)
      // A link that is only now being opened may be about to use any of them.
      if (this.addresses.has(peer) && !this.preferred.has(peer)) return
      for (const connection of this.connections.getConnections(peerIdOf(peer))) {
        if (!this.opened.has(connection) || connection.streams.length > 0) continue
        connection.close().catch((error: Error) => connection.abort(error))
      }
    })
    this.closing.set(peer, timer)
  }

  private async dial(addresses: Multiaddr[], signal: AbortSignal): Promise<Connection> {
    for (;;) {
      try {
        const connection = await this.connections.openConnection(addresses, { signal })
        if (connection.direction === 'outbound') this.opened.add(connection)
        return connection
      } catch (error) {
        if (signal.aborted || !wasTurnedAway(error)) throw error
        await new Promise<void>((resolve) => this.clock.after(200 + 600 * this.clock.random(), resolve))
        if (signal.aborted) throw error
      }
    }
  }
}
