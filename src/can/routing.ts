import type { Peer } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import type { Space } from './space.ts'
import type { Table } from './table.ts'

interface Candidate {
  readonly peer: Peer
  readonly zones: readonly Zone[]
}

export interface Hop {
  readonly peer: Peer
  readonly distance: number
}

/** The greedy rule: the candidate whose zones are nearest to the target. A tie goes to the lower peer id. */
export function nearest(
  space: Space,
  candidates: Iterable<Candidate>,
  target: readonly number[],
  avoid?: (peer: Peer) => boolean
): Hop | undefined {
  let best: Hop | undefined
  for (const { peer, zones } of candidates) {
    const distance = space.distance(zones, target)
    if (distance === Infinity) continue
    const better = best === undefined || distance < best.distance || (distance === best.distance && peer < best.peer)
    if (better && avoid?.(peer) !== true) best = { peer, distance }
  }
  return best
}

/**
 * The link that is nearest to the target, if it is nearer than we are. Failing that, our link with a neighbour is
 * down, and we go through a link that vouches for a nearer member.
 */
export function nextHop(
  space: Space,
  table: Table,
  target: readonly number[],
  avoid?: (peer: Peer) => boolean
): Peer | undefined {
  const own = space.distance(table.zones, target)
  // A link that neither end needs is about to close, and no new tree should grow along it.
  const unfit = (peer: Peer): boolean => table.links.get(peer)?.idleSince !== undefined || avoid?.(peer) === true
  const direct = nearest(space, table.links.values(), target, unfit)
  if (direct !== undefined && direct.distance < own) return direct.peer

  const relays = table.members().map(({ peer, state }) => ({
    peer,
    zones: (state?.contacts ?? []).flatMap((contact) => (table.links.get(contact.peer)?.state ? [] : contact.zones))
  }))
  const relay = nearest(space, relays, target, avoid)
  return relay !== undefined && relay.distance < own ? relay.peer : undefined
}
