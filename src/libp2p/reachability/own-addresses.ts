import type { AddressManager } from '@libp2p/interface-internal'
import { isLinkLocal, isLoopback, isPrivate } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { MAX_ADDRESSES } from '../../core/limits.ts'
import { announceable, multiaddrOf } from '../../wire/identity.ts'
import { isRelayed, namesRelay } from '../api/address-kinds.ts'
import { hostOf } from '../shims/host.ts'

/** From how far away an address can be dialled, the farthest first. */
const REACH = { chosen: 0, public: 1, network: 2, bridge: 3, loopback: 4 }

function reachOf(address: Multiaddr): number {
  if (isLoopback(address)) return REACH.loopback
  if (isLinkLocal(address)) return REACH.bridge
  if (!isPrivate(address)) return REACH.public
  // A host has the first address of a private network where it has made that network, as for its containers.
  return hostOf(address)?.endsWith('.1') === true ? REACH.bridge : REACH.network
}

/**
 * The most useful addresses first, and no more than fit in a message. All that the user chose are kept; then the first
 * of each kind and transport, so that a host with many interfaces of one kind still names its others.
 */
function ranked(addresses: readonly string[], chosen: readonly string[]): string[] {
  const seen = new Map<string, number>()
  return [...new Set(addresses)]
    .map((text, index) => {
      const address = multiaddrOf(text)
      if (chosen.includes(text)) return { text, index, rank: REACH.chosen, turn: 0 }
      const rank = reachOf(address) + (isRelayed(address) ? 0.5 : namesRelay(address) ? 0.25 : 0)
      const kind = `${rank} ${address.getComponents().map(({ name }) => name)}`
      const turn = seen.get(kind) ?? 0
      seen.set(kind, turn + 1)
      return { text, index, rank, turn: Math.min(turn, 1) }
    })
    .sort((a, b) => a.turn - b.turn || a.rank - b.rank)
    .slice(0, MAX_ADDRESSES)
    .sort((a, b) => a.rank - b.rank || a.index - b.index)
    .map(({ text }) => text)
}

/**
 * The addresses at which peers are told to dial us. libp2p holds back a public address that it listens on until AutoNAT
 * has confirmed it, so a server without that service would announce nothing that others can reach. Those are added, as
 * far as the node's `announceFilter` lets them through. With `addresses.announce` set there are none.
 */
export function ownAddresses(manager: AddressManager): string[] {
  const { announceFilter } = manager as { announceFilter?: (addresses: Multiaddr[]) => Multiaddr[] }
  const all = manager.getAddressesWithMetadata()
  const unconfirmed = all
    .filter(({ type, verified }) => type === 'transport' && !verified)
    .map(({ multiaddr }) => multiaddr)
  const chosen = all.filter(({ type }) => type === 'announce').map(({ multiaddr }) => multiaddr)
  const texts = (list: Multiaddr[]): string[] => list.flatMap((address) => announceable([address]))
  return ranked(texts([...(announceFilter?.(unconfirmed) ?? unconfirmed), ...manager.getAddresses()]), texts(chosen))
}

/** Whether libp2p itself, as through AutoNAT, has lately seen a stranger reach a public address of ours. */
export function isConfirmedPublic(manager: AddressManager): boolean {
  return manager.getAddressesWithMetadata().some(({ multiaddr, type, verified, expires }) => {
    const tested = verified && type !== 'announce' && expires > Date.now()
    return tested && /^\/ip[46]\//.test(`${multiaddr}`) && !namesRelay(multiaddr) && !isPrivate(multiaddr)
  })
}
