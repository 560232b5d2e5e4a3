import type { Peer } from '../../core/overlay.ts'
import type { Point } from '../../core/zone.ts'
import type { Link, Table } from '../links/index.ts'
import type { Member } from '../terms/messages.ts'
import type { Space } from '../terms/space.ts'

type Avoid = (peer: Peer) => boolean
type Cost = (link: Link) => number
type Hop = { readonly peer: Peer; readonly distance: number }

/** The greedy rule: the member whose zones are nearest to the target. A tie goes to the lower peer id. */
export function nearest(space: Space, among: Iterable<Member>, target: number[], avoid?: Avoid): Hop | undefined {
  let best: Hop | undefined
  for (const { peer, zones } of among) {
    const distance = space.distance(zones, target)
    if (distance === Infinity) continue
    const better = best === undefined || distance < best.distance || (distance === best.distance && peer < best.peer)
    if (better && avoid?.(peer) !== true) best = { peer, distance }
  }
  return best
}

/**
 * A member that sends through one that is no nearer counts on a step that makes up for it. The nearest member of a loop
 * would have to do without one, so where every member keeps to this there is no loop.
 */
export function turnsBack({ space, links, zones }: Table, from: Peer, to: Peer, point: Point): boolean {
  const sender = links.get(from)?.zones ?? []
  if (from === to || sender.length === 0) return from === to
  const target = space.coordinates(point)
  const reached = space.distance(sender, target)
  return reached <= space.distance(zones, target) && reached <= space.distance(links.get(to)?.zones ?? [], target)
}

/** The links that are nearer to the target than `own` and cost the least. */
function cheapest(table: Table, target: number[], own: number, cost: Cost, avoid: Avoid): Link[] {
  const steps = [...table.links.values()].filter(
    ({ peer, zones }) => table.space.distance(zones, target) < own && !avoid(peer)
  )
  const costs = steps.map(cost)
  const least = Math.min(...costs)
  return steps.filter((_, index) => costs[index] === least)
}

/**
 * A link that is nearer to the target than we are: the target's owner, or else the cheapest, or without costs the
 * nearest. Whichever each member picks, the distance falls at every hop, so no route has a loop. Failing that, our link
 * with a neighbour is down, and we go through a link that vouches for a nearer member.
 */
export function nextHop(table: Table, target: number[], avoid?: Avoid, cost?: Cost): Peer | undefined {
  const { space } = table
  const own = space.distance(table.zones, target)
  // A link that neither end needs is about to close, and no new tree should grow along it.
  const unfit = (peer: Peer): boolean => table.links.get(peer)?.idleSince !== undefined || avoid?.(peer) === true
  const direct = nearest(space, table.links.values(), target, unfit)
  if (direct !== undefined && direct.distance < own) {
    if (cost === undefined || direct.distance === 0) return direct.peer
    return nearest(space, cheapest(table, target, own, cost, unfit), target)?.peer
  }

  const relays = table.members().map(({ peer, state }) => ({
    peer,
    zones: (state?.contacts ?? []).flatMap((contact) => (table.links.get(contact.peer)?.state ? [] : contact.zones))
  }))
  const relay = nearest(space, relays, target, avoid)
  return relay !== undefined && relay.distance < own ? relay.peer : undefined
}
