import type { Connection, MultiaddrResolver } from '@libp2p/interface'
import { dns } from '@multiformats/dns'
import type { Multiaddr } from '@multiformats/multiaddr'
import { dnsaddrResolver } from 'libp2p'
import type { Clock } from '../../core/clock.ts'
import { dialAddress, peerIdOf } from '../../wire/identity.ts'
import { hasProtocol, namesRelay, peerAt } from '../api/address-kinds.ts'
import type { CanComponents } from '../api/types.ts'
import { socketError } from '../shims/host.ts'
import { type Dialled, type DialOptions, dialAny } from './dial.ts'
import { Names } from './names.ts'
import { ProblemError, unreachable } from './problems.ts'
import { withUsableRecords } from './txt-records.ts'

/** libp2p's default for a whole dial. */
const DIAL_TIMEOUT = 10_000
/** The most addresses that one name is dialled at. */
const MAX_TARGETS = 16

/** The node's settings for dialling, which libp2p does not promise to show. */
interface DialQueue {
  dialTimeout?: number
  addressDialTimeout?: number
  resolvers?: Record<string, MultiaddrResolver>
}

function gated(what: string): ProblemError {
  return new ProblemError(unreachable('gated', `this node's connectionGater denies the ${what}`))
}

/**
 * Makes new connections. libp2p's dial queue allows a peer one attempt at a time, so we go to the transports ourselves,
 * and keep to what the queue would: the node's gater, resolvers and timeouts.
 */
export class Connector {
  readonly names: Names
  /** How many ms an address has: never less than libp2p would give it. */
  readonly timeout: number
  private readonly components: CanComponents
  private readonly clock: Clock
  private readonly stopped: AbortSignal
  private readonly onSpare: (connection: Connection) => void

  constructor(
    components: CanComponents,
    clock: Clock,
    stopped: AbortSignal,
    onSpare: (connection: Connection) => void
  ) {
    const queue = (components.connectionManager as { dialQueue?: DialQueue }).dialQueue ?? {}
    this.components = components
    this.clock = clock
    this.stopped = stopped
    this.onSpare = onSpare
    this.timeout = Math.max(queue.dialTimeout ?? DIAL_TIMEOUT, queue.addressDialTimeout ?? 0)
    this.names = new Names({
      resolvers: Object.values(queue.resolvers ?? { dnsaddr: dnsaddrResolver }),
      dns: withUsableRecords(components.dns ?? dns()),
      log: components.logger.forComponent('libp2p:cup:can'),
      canDial: (address) => this.hasTransport(address)
    })
  }

  /** A connection to any of the addresses, which all name the same peer or none. Rejects with a `ProblemError`. */
  async dial(addresses: readonly Multiaddr[], signal: AbortSignal, remembered?: string): Promise<Dialled> {
    const { connectionGater } = this.components
    const peer = addresses[0] && peerAt(addresses[0])
    if (peer !== undefined && (await connectionGater.denyDialPeer?.(peerIdOf(peer))) === true) throw gated('peer')
    return this.race(addresses, { signal, remembered, attempt: (...args) => this.attempt(...args) })
  }

  /** Whether an address is worth trying at all. */
  canDial(address: Multiaddr): boolean {
    return this.hasTransport(address) || this.names.isName(address)
  }

  private hasTransport(address: Multiaddr): boolean {
    return this.components.transportManager.dialTransportForMultiaddr(address) !== undefined
  }

  private async race(
    addresses: readonly Multiaddr[],
    options: Pick<DialOptions, 'signal' | 'remembered' | 'attempt'>
  ): Promise<Dialled> {
    const { clock, stopped, timeout, onSpare } = this
    const usable = addresses.filter((address) => this.canDial(address))
    if (usable.length === 0 && addresses.length > 0) {
      throw new ProblemError(unreachable('no-transport', `this node has no transport for ${addresses[0]}`))
    }
    options.signal.throwIfAborted()
    return dialAny(usable, { ...options, clock, stopped, timeout, onSpare })
  }

  /** One address, which may be a name for several. */
  private async attempt(address: Multiaddr, signal: AbortSignal, onAnswer: () => void): Promise<Connection> {
    const { connectionGater } = this.components
    const peer = peerAt(address)
    const records = (await this.names.records(address, signal))
      .filter((record) => peer === undefined || (peerAt(record) ?? peer) === peer)
      .map((record) => (peer === undefined ? record : dialAddress(record.toString(), peer)))
      .slice(0, MAX_TARGETS)
    const denied = await Promise.all(records.map((record) => connectionGater.denyDialMultiaddr?.(record)))
    if (denied.length > 0 && denied.every((each) => each === true)) throw gated('address')
    const targets = (await this.names.hosts(records.filter((_, index) => denied[index] !== true))).slice(0, MAX_TARGETS)
    if (targets.length === 1 && targets[0] === address) return this.connect(address, signal, onAnswer)
    const attempt: DialOptions['attempt'] = (target, own, answered) =>
      this.connect(target, own, () => {
        answered()
        onAnswer()
      })
    return (await this.race(targets, { signal, remembered: undefined, attempt })).connection
  }

  private async connect(address: Multiaddr, signal: AbortSignal, onAnswer: () => void): Promise<Connection> {
    const { transportManager, peerStore } = this.components
    const onProgress = ({ type }: { type: string }): void => {
      if (type === 'upgrader:encrypt-outbound-connection') onAnswer()
    }
    if (!this.hasTransport(address)) {
      throw new ProblemError(unreachable('no-transport', `this node has no transport for ${address}`))
    }
    signal.throwIfAborted()
    try {
      const connection = await transportManager.dial(address, { signal, onProgress })
      // As libp2p does, so that the application can dial the peer by its id. The connection is good without that.
      peerStore.merge(connection.remotePeer, { multiaddrs: [connection.remoteAddr] }).catch(() => {})
      return connection
    } catch (error) {
      if (error instanceof Error || !hasProtocol(address, 'ws', 'wss') || namesRelay(address)) throw error
      throw (await socketError(address, signal)) ?? error
    }
  }
}
