/** `--relay-server`: a circuit relay, through which peers that nobody can dial, such as browsers, reach each other. */
import { type CircuitRelayService, circuitRelayServer, RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import type { Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import type { Libp2pOptions } from 'libp2p'
import { type NodeFlags, RELAY_DEFAULTS } from '../flags.ts'
import { count, say } from '../terminal/output.ts'

type Components = Parameters<ReturnType<typeof circuitRelayServer>>[0] & { events: TypedEventTarget<Libp2pEvents> }

/** libp2p bounds the relayed connections of one peer, but not those of all together. */
const CIRCUITS_A_PEER = 8
/** A full relay is reported once in this time. */
const NOTICE = 60_000

/** Each relayed connection has one such stream, and so has a request for one. */
function circuitsOf(connections: ConnectionManager | undefined): number {
  const streams = connections?.getConnections().flatMap((connection) => connection.streams) ?? []
  return streams.filter(({ protocol, direction }) => protocol === RELAY_V2_HOP_CODEC && direction === 'inbound').length
}

/** The node's options, with the relay added. */
export function withRelayServer(options: Libp2pOptions, flags: NodeFlags): Libp2pOptions {
  const { relayMaxPeers = RELAY_DEFAULTS.peers, relayMaxBytes = RELAY_DEFAULTS.bytes } = flags
  const maxCircuits = relayMaxPeers * CIRCUITS_A_PEER
  const create = circuitRelayServer({
    reservations: {
      maxReservations: relayMaxPeers,
      defaultDataLimit: BigInt(relayMaxBytes),
      defaultDurationLimit: flags.relayMaxTime ?? RELAY_DEFAULTS.time
    }
  })
  let relay: CircuitRelayService | undefined
  let connections: ConnectionManager | undefined
  let told = -Infinity

  const relayServer = (components: Components): CircuitRelayService => {
    connections = components.connectionManager
    relay = create(components)
    // libp2p keeps the place of a peer that has gone for two hours, so reloading pages would fill the relay.
    components.events.addEventListener('peer:disconnect', ({ detail: peer }) => {
      relay?.reservations.get(peer)?.signal.clear()
      relay?.reservations.delete(peer)
    })
    return relay
  }

  const refuse = (limit: string): true => {
    if (performance.now() - told < NOTICE) return true
    told = performance.now()
    say(`the relay is full at ${limit}, and refuses more. Raise --relay-max-peers`)
    return true
  }

  return {
    ...options,
    // The relay's users must not take the connections that the overlay needs.
    connectionManager: {
      ...options.connectionManager,
      maxConnections: (options.connectionManager?.maxConnections ?? 0) + 2 * relayMaxPeers
    },
    connectionGater: {
      ...options.connectionGater,
      denyInboundRelayReservation: (peer) => {
        // The relay itself refuses it, with the status that says so.
        if (relay?.reservations.has(peer) === false && relay.reservations.size >= relayMaxPeers)
          refuse(count(relayMaxPeers, 'peer'))
        return false
      },
      denyOutboundRelayedConnection: () =>
        circuitsOf(connections) > maxCircuits && refuse(count(maxCircuits, 'relayed connection'))
    },
    services: { ...options.services, relayServer }
  }
}
