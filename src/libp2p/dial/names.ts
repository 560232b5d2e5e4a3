import type { Logger, MultiaddrResolveOptions, MultiaddrResolver } from '@libp2p/interface'
import { CODE_P2P_CIRCUIT, type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { hasProtocol, namesRelay } from '../api/address-kinds.ts'
import { ipsOf } from '../shims/host.ts'
import { ProblemError, problemOf, unreachable } from './problems.ts'

const FAMILIES: Readonly<Record<string, 0 | 4 | 6>> = { dns: 0, dns4: 4, dns6: 6 }
/** How many questions one name may lead to, and how many of its records are used. */
const MAX_QUERIES = 64
const MAX_RECORDS = 1024

export interface NamesOptions {
  /** The node's own, which by default read `/dnsaddr`. */
  readonly resolvers: readonly MultiaddrResolver[]
  readonly dns: MultiaddrResolveOptions['dns']
  readonly log: Logger
  canDial(address: Multiaddr): boolean
}

/** Turns a name into all the addresses that it stands for. A transport would stop at the first that takes a connection. */
export class Names {
  private readonly options: NamesOptions

  constructor(options: NamesOptions) {
    this.options = options
  }

  isName(address: Multiaddr): boolean {
    return this.familyOf(address) !== undefined || this.options.resolvers.some((each) => each.canResolve(address))
  }

  /** The addresses in a name's TXT records, and in those of the names that they give. Any other address is its own. */
  async records(address: Multiaddr, signal: AbortSignal, budget = { queries: MAX_QUERIES }): Promise<Multiaddr[]> {
    const { resolvers, dns, log } = this.options
    const resolver = resolvers.find((each) => each.canResolve(address))
    if (resolver === undefined) return [address]
    if (namesRelay(address)) {
      // The resolver would give the relay's addresses, and drop what lies behind it.
      const relay = address.decapsulateCode(CODE_P2P_CIRCUIT)
      const behind = multiaddr(address.getComponents().slice(relay.getComponents().length))
      return (await this.records(relay, signal, budget)).map((each) => each.encapsulate(behind))
    }
    if (budget.queries-- <= 0) throw new ProblemError(unreachable('unresolved', 'its DNS records lead on without end'))
    const found = await resolver.resolve(address, { signal, dns, log }).catch((error: unknown) => {
      throw new ProblemError(unreachable('unresolved', `the name was not resolved: ${problemOf(error).detail}`))
    })
    if (found.length === 0) throw new ProblemError(unreachable('unresolved', 'the name has no dnsaddr record'))
    return anyOf(found.slice(0, MAX_RECORDS).map((each) => this.records(each, signal, budget)))
  }

  /** Each address once for each IP of its host name. It stays as it is where that would gain nothing. */
  hosts(addresses: readonly Multiaddr[]): Promise<Multiaddr[]> {
    return anyOf(addresses.map((address) => this.hostsOf(address)))
  }

  private async hostsOf(address: Multiaddr): Promise<Multiaddr[]> {
    const family = this.familyOf(address)
    const [host, ...rest] = address.getComponents()
    const ips = family === undefined ? undefined : await ipsOf(host?.value ?? '', family)
    if (ips === undefined || (ips.length < 2 && this.options.canDial(address))) return [address]
    const tail = multiaddr(rest)
    const literal = ips.map((ip) => multiaddr(`/${ip.includes(':') ? 'ip6' : 'ip4'}/${ip}`).encapsulate(tail))
    // A proxy in front of a WebSocket may need the name.
    return hasProtocol(address, 'ws') ? [address, ...literal] : literal
  }

  /** A certificate is for a name, and a relay is dialled by libp2p, so those names stay. */
  private familyOf(address: Multiaddr): 0 | 4 | 6 | undefined {
    if (hasProtocol(address, 'tls', 'wss', 'https', 'webtransport') || namesRelay(address)) return undefined
    return FAMILIES[address.getComponents()[0]?.name ?? '']
  }
}

/** All that were found. One name that fails spoils nothing, unless they all do. */
async function anyOf(searches: Array<Promise<Multiaddr[]>>): Promise<Multiaddr[]> {
  const results = await Promise.allSettled(searches)
  const found = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
  if (found.length === 0 && results[0]?.status === 'rejected') throw results[0].reason
  return found.slice(0, MAX_RECORDS)
}
