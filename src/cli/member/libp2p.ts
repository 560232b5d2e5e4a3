/** What a member's libp2p node has beyond a client's. */
import { ping } from '@libp2p/ping'
import { dns } from '@multiformats/dns'
import type { Libp2pOptions } from 'libp2p'
import { CAN_DEFAULTS } from '../../can/index.ts'
import { withUsableRecords } from '../../libp2p/dial/txt-records.ts'

/** libp2p's five a second is too few where one host runs many members, or a script runs many commands. */
const CONNECTIONS_A_SECOND = 100
/** Two peers that dial each other at once have two connections, and a peer is only declined once it has one. */
const MAX_CONNECTIONS = 2 * (2 * CAN_DEFAULTS.maxLinks + CAN_DEFAULTS.maxClients) + CONNECTIONS_A_SECOND
/** With ping's own limits of one and two, a ping that overlaps libp2p's regular one ends the connection. */
const PING_STREAMS = 8

export const MEMBER_OPTIONS = {
  // libp2p looks a relay's name up itself.
  dns: withUsableRecords(dns()),
  connectionManager: {
    maxConnections: MAX_CONNECTIONS,
    inboundConnectionThreshold: CONNECTIONS_A_SECOND,
    maxIncomingPendingConnections: CONNECTIONS_A_SECOND
  },
  services: { ping: ping({ maxInboundStreams: PING_STREAMS, maxOutboundStreams: PING_STREAMS }) }
} satisfies Libp2pOptions
