import { once } from 'node:events'
import { createServer, type Server } from 'node:net'
import type { Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager } from '@libp2p/interface-internal'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { namesRelay } from '../../libp2p/api/address-kinds.ts'
import { ownAddresses } from '../../libp2p/reachability/own-addresses.ts'
import { endpointOf, isWildcard, shapeOf, withPort } from '../addresses.ts'
import { portError } from '../ports.ts'
import { say } from '../terminal/output.ts'
import type { Settings } from './settings.ts'

/**
 * The addresses to listen on. One that takes any port gets its last one back, if that is free, so that peers find the
 * member where they left it. Each is tried first, as libp2p would fail only after beginning to join on the others.
 */
export async function chooseAddresses({ listen, ports }: Settings): Promise<Multiaddr[]> {
  const held: Server[] = []
  const hold = async (address: Multiaddr): Promise<Multiaddr> => {
    const server = createServer((socket) => socket.destroy())
    await once(server.listen({ ...endpointOf(address), ipv6Only: shapeOf(address).startsWith('ip6') }), 'listening')
    held.push(server)
    return address
  }
  const choose = (address: Multiaddr, last: number | undefined): Promise<Multiaddr> => {
    if (endpointOf(address).port !== 0 || last === undefined) return hold(address)
    return hold(withPort(address, last)).catch(() => {
      say(`port ${last}, which this member had last time, is not free; taking another`)
      return hold(address)
    })
  }
  try {
    const chosen: Multiaddr[] = []
    for (const [index, text] of listen.entries()) {
      const refuse = (error: unknown): Promise<never> => Promise.reject(portError(error, text, '--listen'))
      chosen.push(await choose(multiaddr(text), ports[index]).catch(refuse))
    }
    return chosen
  } finally {
    await Promise.all(held.map((server) => once(server.close(), 'close')))
  }
}

/** A libp2p service that learns which addresses the listeners got. */
export class Listeners {
  private readonly addressManager: AddressManager
  private readonly bound: Multiaddr[] = []

  constructor({ events, addressManager }: { events: TypedEventTarget<Libp2pEvents>; addressManager: AddressManager }) {
    this.addressManager = addressManager
    events.addEventListener('transport:listening', ({ detail }) =>
      this.bound.push(...detail.getAddrs().filter((address) => !namesRelay(address)))
    )
  }

  /** What the member tells its peers. libp2p's `getMultiaddrs` would leave out the public addresses. */
  announced(): string[] {
    return ownAddresses(this.addressManager)
  }

  /** The port of each address that was listened on, or none at all if one of them has no interface. */
  portsOf(addresses: readonly Multiaddr[]): number[] {
    const ports = addresses.map((address) => endpointOf(address).port)
    for (const [index, address] of addresses.entries()) {
      const match = this.bound.find((bound) => {
        const { host, port } = endpointOf(bound)
        const here = isWildcard(address) || host === endpointOf(address).host
        return here && shapeOf(bound) === shapeOf(address) && !ports.includes(port)
      })
      if (ports[index] === 0 && match !== undefined) ports[index] = endpointOf(match).port
    }
    return ports.includes(0) ? [] : ports
  }
}
