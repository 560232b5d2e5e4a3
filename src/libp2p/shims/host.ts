/** What the machine can tell us and libp2p does not. In a browser it tells nothing. */
import { getNetConfig, getThinWaistAddresses, isLoopback, isNetworkAddress } from '@libp2p/utils'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'

interface Builtins {
  'node:dns': typeof import('node:dns')
  'node:fs/promises': typeof import('node:fs/promises')
  'node:net': typeof import('node:net')
  'node:tls': typeof import('node:tls')
  'node:v8': typeof import('node:v8')
}

/** One of Node's modules, without an import, so that bundlers for the browser have nothing to resolve. */
export function builtinModule<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  const runtime: { getBuiltinModule?(name: string): unknown } | undefined = globalThis.process
  return runtime?.getBuiltinModule?.(name) as Builtins[Name] | undefined
}

/** The bytes that long-lived objects may take before the process dies. */
export function heapLimit(): number {
  const limit = builtinModule('node:v8')?.getHeapStatistics().heap_size_limit
  if (limit === undefined) return Infinity
  // V8's figure includes the young generation, which stays large when only the old one is limited.
  const { env, execArgv } = globalThis.process
  const flags = `${env.NODE_OPTIONS} ${execArgv.join(' ')}`
  const mebibytes = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size[= ](\d+)/g)].at(-1)?.[1])
  return Math.min(limit, mebibytes * 2 ** 20 || Infinity)
}

/** Every IP of a name, from the resolver that the transports use. `undefined` where there is none to ask. */
export function ipsOf(name: string, family: 0 | 4 | 6): Promise<string[]> | undefined {
  const dns = builtinModule('node:dns')
  if (dns === undefined) return undefined
  // Many hosts files give it only one of the two.
  if (name === 'localhost' && family === 0)
    return Promise.resolve(['127.0.0.1', ...ownIps().filter((ip) => ip === '::1')])
  return new Promise((resolve, reject) => {
    dns.lookup(name, { all: true, family }, (error, found) => {
      if (error) reject(error)
      else resolve([...new Set(found.map(({ address }) => address))])
    })
  })
}

/** The error of a bare connection to the address's port, with TLS if it has that. A WebSocket never says why it failed. */
export function socketError(address: Multiaddr, signal: AbortSignal): Promise<Error | undefined> | undefined {
  const [net, tls] = [builtinModule('node:net'), builtinModule('node:tls')]
  if (net === undefined || tls === undefined || !isNetworkAddress(address)) return undefined
  const { host, port, type } = getNetConfig(address)
  if (port === undefined) return undefined
  const name = address.getComponents().find((part) => part.name === 'sni')?.value ?? host
  const target = { host: name, port, signal, family: type.endsWith('4') ? 4 : type.endsWith('6') ? 6 : 0 }
  const secure = address.getComponents().some((part) => part.name === 'tls' || part.name === 'wss')
  return new Promise((resolve) => {
    const socket = secure ? tls.connect({ ...target, servername: net.isIP(name) ? '' : name }) : net.connect(target)
    socket.on('error', resolve).on(secure ? 'secureConnect' : 'connect', () => {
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
