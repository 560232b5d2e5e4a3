/** What a node needs to dial through circuit relays, and to be dialled through them. */
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'

export const transports = [circuitRelayTransport()]

/** We answer, and have nothing to ask: an answer would only be stored for each visitor. */
export const services = { identify: identify({ runOnConnectionOpen: false }) }
