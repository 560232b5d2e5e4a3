import { isDeepStrictEqual } from 'node:util'
import { SIDE, Space } from '../can/index.ts'
import type { KeyStatus } from '../index.ts'
import type { Network } from './network.ts'
import type { NodeView, Rectangle, View } from './page/contract.ts'

const space = Space.of(2)

function rectangle(zone: string): Rectangle {
  const { low, size } = space.box(zone)
  const [x = 0, y = 0, width = 1, height = 1] = [...low, ...size].map((cells) => cells / SIDE)
  return { x, y, width, height }
}

/** Asks every node what it holds of the key. This sends nothing, and counts as no query. */
export function viewOf(network: Network, key: string, last?: View): View {
  const members = [...network.members.values()].map((member) => ({
    ...member,
    status: member.node.services.cup.inspect(key)
  }))
  // While the key's zone changes hands, its entries have not ended.
  const directory = network.directory(key) ?? last?.directory ?? []
  const roleOf = ({ role, entries }: KeyStatus): NodeView['role'] =>
    role === 'cache' && !isDeepStrictEqual(entries && network.listings(entries), directory) ? 'stale' : role
  const { x, y } = rectangle(members[0]?.node.services.can.locate(key) ?? '')
  const nodes = members.map(({ id, node: { services }, status, provided, capacity }) => ({
    id,
    zones: services.can
      .zones()
      .toSorted((a, b) => a.length - b.length)
      .map(rectangle),
    role: roleOf(status),
    holds: status.entries?.length ?? 0,
    upstream: status.upstream && network.numberOf(status.upstream),
    interested: status.interested.map((peer) => network.numberOf(peer)),
    provides: provided.has(key),
    capacity,
    queued: capacity === 'full' ? 0 : services.cup.stats().queuedUpdates
  }))
  return { key, point: { x, y }, nodes, directory, keys: network.providedKeys() }
}
