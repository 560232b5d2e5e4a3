import { peerIdFromString } from '@libp2p/peer-id'
import { CODE_P2P, CODE_TCP, type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { UsageError } from './terminal/failure.ts'
import { json } from './terminal/output.ts'

const DIALABLE = '(ip4|ip6|dns|dns4|dns6)/tcp(/ws|/wss|/tls/ws|/tls/sni/ws)?'

const FORMS = {
  listen: { shape: /^(ip4|ip6)\/tcp(\/ws)?$/, example: '/ip4/127.0.0.1/tcp/4001 or /ip4/127.0.0.1/tcp/4002/ws' },
  announce: { shape: new RegExp(`^${DIALABLE}$`), example: '/dns4/example.org/tcp/4001' },
  bootstrap: {
    shape: new RegExp(`^(${DIALABLE}|dnsaddr)(/p2p/p2p-circuit/p2p|/p2p)?$`),
    example: '/ip4/127.0.0.1/tcp/4001/p2p/12D3Koo…, as `cup node` prints it'
  },
  relay: { shape: new RegExp(`^(${DIALABLE}|dnsaddr)/p2p$`), example: '/ip4/203.0.113.5/tcp/4001/p2p/12D3Koo…' }
}

/** The address's protocols without their values, such as `ip4/tcp/ws`. */
export function shapeOf(address: Multiaddr): string {
  return address
    .getComponents()
    .map(({ name }) => name)
    .join('/')
}

export function endpointOf(address: Multiaddr): { host: string; port: number } {
  const [host, port] = address.getComponents()
  return { host: host?.value ?? '', port: Number(port?.value) }
}

export function withPort(address: Multiaddr, port: number): Multiaddr {
  return multiaddr(
    address
      .getComponents()
      .map(({ code, name, value }) => ({ code, name, value: code === CODE_TCP ? `${port}` : value }))
  )
}

export function isWildcard(address: Multiaddr): boolean {
  return /^[0.:]+$/.test(endpointOf(address).host)
}

function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse()
  } catch {
    return undefined
  }
}

/** `host:port` as a multiaddr, in which a name stands for both its IPv4 and its IPv6 addresses. Other text stays. */
export function expand(flag: keyof typeof FORMS, text: string): string {
  const [, ip6, host = '', port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)$/i.exec(text) ?? []
  if (port === undefined) return text
  if (ip6 !== undefined) return `/ip6/${ip6}/tcp/${port}`
  // Our own address must be one place.
  if (host === 'localhost' && (flag === 'listen' || flag === 'announce')) return `/ip4/127.0.0.1/tcp/${port}`
  return `/${/^[\d.]+$/.test(host) ? 'ip4' : 'dns'}/${host}/tcp/${port}`
}

/** What someone who wrote a URL meant. */
function guess(flag: keyof typeof FORMS, text: string): string | undefined {
  const [, scheme, place] = /^(\w+):\/\/((?:[\w.-]+|\[[\da-f:.]+\]):\d+)\/?$/.exec(text) ?? []
  return place && `${expand(flag, place)}${scheme === 'ws' || scheme === 'wss' ? `/${scheme}` : ''}`
}

export function parseAddress(flag: keyof typeof FORMS, text: string): Multiaddr {
  const { shape, example } = FORMS[flag]
  const wrong = (problem: string): UsageError => new UsageError(`--${flag} ${json(text)} ${problem}`)
  const address = attempt(() => multiaddr(expand(flag, text)))
  if (address === undefined)
    throw wrong(`is not a multiaddr or HOST:PORT. Write it like ${guess(flag, text) ?? example}`)
  if (!shape.test(shapeOf(address))) throw wrong(`is not of a form that cup can use there. Write it like ${example}`)
  const ids = address.getComponents().filter(({ code }) => code === CODE_P2P)
  if (ids.some(({ value = '' }) => attempt(() => peerIdFromString(value)) === undefined)) {
    throw wrong('has a mistyped or incomplete peer id. Copy the whole line that `cup node` prints')
  }
  if (flag !== 'listen' && (endpointOf(address).port === 0 || isWildcard(address))) {
    throw wrong("names no one place to dial. Give the member's real host and port")
  }
  return address
}
