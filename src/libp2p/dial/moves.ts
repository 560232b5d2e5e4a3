/** When a link had better start afresh on another connection. */
import type { Connection } from '@libp2p/interface'
import { CAN_PROTOCOL } from '../../wire/frames.ts'
import { ownIps } from '../shims/host.ts'
import { localIpOf } from '../shims/socket.ts'

function carriesLink({ streams }: Connection): boolean {
  return streams.some(({ protocol }) => protocol === CAN_PROTOCOL)
}

/**
 * Whether a new connection, as after hole punching, is better than a limited one that carries our link with its peer.
 * Only the end that dialled says so, or each would break the link that the other has just begun.
 */
export function replacesLimited(opened: Connection, others: readonly Connection[]): boolean {
  const better = opened.direction === 'outbound' && opened.limits === undefined
  return better && others.some((other) => other.limits !== undefined && carriesLink(other))
}

/** The links' connections that leave from an IP which this machine no longer has. They would only fall silent. */
export function stranded(connections: readonly Connection[]): Connection[] {
  const ips = ownIps()
  return connections.filter((connection) => {
    const ip = localIpOf(connection)
    // Loopback and link-local addresses are not all listed.
    const listable = ip !== undefined && !/^(127\.|169\.254\.|fe80:)/.test(ip)
    return listable && ips.length > 0 && !ips.includes(ip) && carriesLink(connection)
  })
}
