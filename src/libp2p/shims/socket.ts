/** The TCP socket under a connection. libp2p doesn't promise that it can be reached, and other transports have none. */
import type { Connection } from '@libp2p/interface'

/** Holds writes back, and then lets them go as one. */
export interface Cork {
  cork(): void
  uncork(): void
}

function socketOf(connection: Connection): Partial<Cork & { localAddress: string }> | undefined {
  return (connection as { maConn?: { socket?: Partial<Cork> } }).maConn?.socket
}

/**
 * js-libp2p's TCP writes each Noise message's length and body apart, with Nagle's algorithm off: two system calls, two
 * packets, and often two wake-ups at the peer. Corking the socket makes them one.
 */
export function corkOf(connection: Connection): Cork | undefined {
  const socket = socketOf(connection)
  return typeof socket?.cork === 'function' && typeof socket.uncork === 'function' ? (socket as Cork) : undefined
}

/** The IP of our own end. */
export function localIpOf(connection: Connection): string | undefined {
  return socketOf(connection)?.localAddress?.replace(/^::ffff:(?=\d+\.)/, '')
}
