import type { AddressManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { announceable } from '../wire/identity.ts'

/**
 * The addresses at which peers are told to dial us. libp2p holds back a public address that it listens on until AutoNAT
 * has confirmed it, so a server without that service would announce nothing that others can reach. Those are added, as
 * far as the node's `announceFilter` lets them through. With `addresses.announce` set there are none.
 */
export function ownAddresses(manager: AddressManager): string[] {
  const { announceFilter } = manager as { announceFilter?: (addresses: Multiaddr[]) => Multiaddr[] }
  const unconfirmed = manager
    .getAddressesWithMetadata()
    .filter(({ type, verified }) => type === 'transport' && !verified)
    .map(({ multiaddr }) => multiaddr)
  return announceable([...(announceFilter?.(unconfirmed) ?? unconfirmed), ...manager.getAddresses()])
}
