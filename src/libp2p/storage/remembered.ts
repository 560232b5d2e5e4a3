import type { CanConfig } from '../../can/index.ts'
import type { Saved } from './store.ts'

/** The place and the peer that an address names. Either is enough to recognise a member by. */
function marksOf(address: string): string[] {
  const [, place = address, peer] = /^(.*)\/p2p\/([^/]+)$/.exec(address) ?? []
  return peer === undefined ? [place] : [place, peer]
}

/**
 * What the overlay may make of an earlier incarnation. Its members are a way in, unless the node now has bootstrap
 * addresses of which none is one that it had, or one of those members'.
 */
export function remembered(
  { peers, origin, joined }: Saved,
  bootstrap: readonly string[]
): Pick<CanConfig, 'knownPeers' | 'former' | 'joinedBefore'> {
  const addresses = [...(origin?.bootstrap ?? []), ...peers.flatMap((contact) => contact.addresses)]
  const known = new Set([...addresses.flatMap(marksOf), ...peers.map(({ peer }) => peer)])
  const familiar = bootstrap.length === 0 || bootstrap.flatMap(marksOf).some((mark) => known.has(mark))
  if (origin === undefined || familiar) return { knownPeers: peers, joinedBefore: joined }
  return { knownPeers: [], former: { peers, epoch: origin.epoch }, joinedBefore: joined }
}
