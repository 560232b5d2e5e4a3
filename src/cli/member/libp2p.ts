/** What a member's libp2p node has beyond a client's. */
import { ping } from '@libp2p/ping'
import { dns } from '@multiformats/dns'
import type { Libp2pOptions } from 'libp2p'
import { CAN_DEFAULTS } from '../../can/index.ts'
import { withUsableRecords } from '../../libp2p/dial/txt-records.ts'

/** libp2p's five a second is too few where one host runs many members, or a script runs many commands. */
const CONNECTIONS_A_SECOND = 100
/** With ping's own limits of one and two, a ping that overlaps libp2p's regular one ends the connection. */
const PING_STREAMS = 8

export function memberOptions(maxClients = CAN_DEFAULTS.maxClients) {
  return {
    // libp2p looks a relay's name up itself.
    dns: withUsableRecords(dns()),
    connectionManager: {
      // Two peers that dial each other at once have two connections, and a peer is only declined once it has one.
      maxConnections: 2 * (3 * CAN_DEFAULTS.maxLinks + maxClients) + CONNECTIONS_A_SECOND,
      inboundConnectionThreshold: CONNECTIONS_A_SECOND,
      maxIncomingPendingConnections: CONNECTIONS_A_SECOND
    },
    services: { ping: ping({ maxInboundStreams: PING_STREAMS, maxOutboundStreams: PING_STREAMS }) }
  } satisfies Libp2pOptions
}
