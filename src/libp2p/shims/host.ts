/** What the machine can tell us and libp2p does not. In a browser it tells nothing. */
import { getNetConfig, getThinWaistAddresses, isLoopback, isNetworkAddress } from '@libp2p/utils'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'

/** Without an import, so that bundlers for the browser have nothing to resolve. */
const runtime: Partial<Pick<NodeJS.Process, 'getBuiltinModule'>> | undefined = globalThis.process

/** Every IP of a name, from the resolver that the transports use. `undefined` where there is none to ask. */
export function ipsOf(name: string, family: 0 | 4 | 6): Promise<string[]> | undefined {
  const dns = runtime?.getBuiltinModule?.('node:dns')
  if (dns === undefined) return undefined
  return new Promise((resolve, reject) => {
    dns.lookup(name, { all: true, family }, (error, found) => {
      if (error) reject(error)
      else resolve([...new Set(found.map(({ address }) => address))])
    })
  })
}

/** The error of a bare TCP connection to the address's port, if that fails. A WebSocket never says why it failed. */
export function socketError(address: Multiaddr, signal: AbortSignal): Promise<Error | undefined> | undefined {
  const net = runtime?.getBuiltinModule?.('node:net')
  if (net === undefined || !isNetworkAddress(address)) return undefined
  const { host, port, type } = getNetConfig(address)
  if (port === undefined) return undefined
  return new Promise((resolve) => {
    const socket = net.connect({ host, port, signal, family: type.endsWith('4') ? 4 : type.endsWith('6') ? 6 : 0 })
    socket.on('error', resolve).on('connect', () => {
      socket.destroy()
      resolve(undefined)
    })
  })
}

export function hostOf(address: Multiaddr): string | undefined {
  return address.getComponents()[0]?.value
}

/** The IPs of this machine's interfaces. */
export function ownIps(): Array<string | undefined> {
  const wildcards = ['/ip4/0.0.0.0/tcp/1', '/ip6/::/tcp/1']
  try {
    return wildcards.flatMap((wildcard) => getThinWaistAddresses(multiaddr(wildcard))).map(hostOf)
  } catch {
    // Some sandboxes forbid the question.
    return []
  }
}

/** Whether a connection to the address never leaves this machine. */
export function isOwnHost(address: Multiaddr): boolean {
  const host = hostOf(address)
  return isLoopback(address) || host === 'localhost' || ownIps().includes(host)
}
