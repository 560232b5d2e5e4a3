import { CAN_DEFAULTS, Space } from '../../can/index.ts'
import type { Peer } from '../../core/overlay.ts'
import { type Point, sibling, type Zone } from '../../core/zone.ts'
import { Lru } from '../../wire/lru.ts'
import { Chance } from '../chance.ts'
import { Network } from '../network.ts'
import type { Settings } from '../settings.ts'
import { SimNode } from '../sim-node.ts'
import { VirtualClock } from '../virtual-clock.ts'
import { drawPeer } from './identities.ts'

/** Who owns which zone. The zones tile the space, one to a peer. */
export type Layout = ReadonlyMap<Zone, Peer>

export const space = Space.of(CAN_DEFAULTS.dimensions)

export function drawPoint(chance: Chance): Point {
  return Array.from({ length: space.depth }, () => chance.below(2)).join('')
}

export function zoneAt(layout: Layout, point: Point): Zone {
  let depth = 0
  while (depth < point.length && !layout.has(point.slice(0, depth))) depth++
  return point.slice(0, depth)
}

/** The zones that share a face with this one. */
export function zonesAround(layout: Layout, zone: Zone, under: Zone = ''): Zone[] {
  if (under === zone || !space.touches(zone, under)) return []
  return layout.has(under) ? [under] : ['0', '1'].flatMap((bit) => zonesAround(layout, zone, under + bit))
}

/** Gives a peer one half of a zone. Its owner keeps the other. */
function split(layout: Map<Zone, Peer>, half: Zone, taker: Peer): void {
  const whole = half.slice(0, -1)
  const giver = layout.get(whole)
  if (giver !== undefined) layout.set(sibling(half), giver)
  layout.delete(whole)
  layout.set(half, taker)
}

/** The CAN paper's join: each peer splits the zone that a random point falls in. */
function splitAtRandom([founder, ...joiners]: readonly Peer[], seed: number): Layout {
  const chance = new Chance(seed, 'layout')
  const layout = new Map([['', founder as Peer]])
  for (const peer of joiners) split(layout, `${zoneAt(layout, drawPoint(chance))}1`, peer)
  return layout
}

/**
 * The product's join, run for one peer after another. Which zone a joiner gets depends only on the owner of its point
 * and that owner's neighbours, so the joiner starts there, and long links and copies are left out.
 */
function growByJoins(peers: readonly Peer[], seed: number): Layout {
  const clock = new VirtualClock(seed)
  const network = new Network(clock)
  const layout = new Map<Zone, Peer>()
  for (const peer of peers) {
    const owner = layout.get(zoneAt(layout, space.locate(peer)))
    const bootstrap = owner === undefined ? [] : [owner]
    const { can } = new SimNode(peer, clock, network, {
      can: { bootstrap, longLinks: false, copies: 1, failureTimeout: Infinity }
    })
    if (!clock.runUntil(() => can.joined, 60_000)) throw new Error(`node ${layout.size + 1} could not join the overlay`)
    split(layout, can.zones[0] as Zone, peer)
    clock.advance(100)
  }
  return layout
}

const recent = new Lru<string, Layout>(8)

/** Runs that differ only in their workload or policy share one. */
export function layoutFor({ preset, nodes, seed }: Pick<Settings, 'preset' | 'nodes' | 'seed'>): Layout {
  const name = `${preset} ${nodes} ${seed}`
  const known = recent.get(name)
  if (known !== undefined) return known
  const chance = new Chance(seed, 'identities')
  const peers = Array.from({ length: nodes }, () => drawPeer(chance))
  const layout = (preset === 'paper' ? splitAtRandom : growByJoins)(peers, seed)
  recent.set(name, layout)
  return layout
}
