import type { Connection } from '@libp2p/interface'

/** Holds writes back, and then lets them go as one. */
export interface Cork {
  cork(): void
  uncork(): void
}

/**
 * js-libp2p's TCP writes each Noise message's length and body apart, with Nagle's algorithm off: two system calls, two
 * packets, and often two wake-ups at the peer. Corking the socket makes them one. libp2p doesn't promise that the socket
 * can be reached, and other transports have none, so there may be nothing to cork.
 */
export function corkOf(connection: Connection): Cork | undefined {
  const socket = (connection as { maConn?: { socket?: Partial<Cork> } }).maConn?.socket
  return typeof socket?.cork === 'function' && typeof socket.uncork === 'function' ? (socket as Cork) : undefined
}
