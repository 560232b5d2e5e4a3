import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { plainNode } from '../nodes/support.js'

/** A relay on loopback. By default it ends each connection after 128 KiB or two minutes. */
export function relayNode(t, { limited = true, ...options } = {}) {
  const relay = circuitRelayServer({ reservations: { applyDefaultLimit: limited } })
  return plainNode(t, {
    connectionManager: { allow: ['/ip4/127.0.0.1'] },
    services: { identify: identify(), relay },
    ...options
  })
}

/** libp2p's options for a node that can use relays, and listens on these addresses. */
export function withRelays(listen = []) {
  return {
    addresses: { listen },
    transports: [tcp(), circuitRelayTransport({ reservationCompletionTimeout: 30_000 })],
    services: { identify: identify() }
  }
}

export const through = (relay) => `${relay.getMultiaddrs()[0]}/p2p-circuit`
