import { yamux } from '@libp2p/yamux'
import type { Libp2pOptions } from 'libp2p'
import { rendezvous } from '../../rendezvous/index.ts'
import { STREAMS_A_CONNECTION } from '../../rendezvous/point.ts'
import type { NodeFlags } from '../flags.ts'

export function withRendezvous(options: Libp2pOptions, { rendezvousMinTtl }: NodeFlags): Libp2pOptions {
  return {
    ...options,
    // A client opens a stream for each namespace as soon as it connects, and by default the eleventh ends the connection.
    streamMuxers: [yamux({ maxEarlyStreams: STREAMS_A_CONNECTION })],
    services: { ...options.services, rendezvous: rendezvous({ minTtl: rendezvousMinTtl }) }
  }
}
