import { isDeepStrictEqual } from 'node:util'
import { Refusal } from '../http/refusal.ts'
import type { Member, Network } from './network.ts'
import { type Action, CAPACITIES, LOOKUPS_IN_CROWD, MAX_NODES, type Outcome } from './page/contract.ts'

export const MAX_KEYS = 32
const SETTLE_TIMEOUT = 15_000

async function lookUp(network: Network, { id, node }: Member, key: string): Promise<Outcome & { type: 'lookup' }> {
  let hit = false
  const entries = await node.services.cup.lookup(key, {
    onProgress: ({ type }) => {
      if (type === 'cup:lookup:hit') hit = true
    }
  })
  const found = network.listings(entries)
  const stale = !isDeepStrictEqual(found, network.directory(key) ?? found)
  return { type: 'lookup', key, node: id, hit, stale, found }
}

async function crowd(network: Network, key: string): Promise<Outcome> {
  const lookups: Array<{ hit: boolean; stale: boolean }> = []
  const members = [...network.members.values()]
  await Promise.all(
    members.map(async (member) => {
      for (let round = 0; round < LOOKUPS_IN_CROWD; round++) lookups.push(await lookUp(network, member, key))
    })
  )
  const those = (mark: 'hit' | 'stale'): number => lookups.filter((lookup) => lookup[mark]).length
  return { type: 'crowd', key, lookups: lookups.length, hits: those('hit'), stale: those('stale') }
}

/** A repair that takes longer is no failure of the action: later views show how it ends. */
async function repaired({ testnet }: Network): Promise<void> {
  await testnet.settled({ signal: AbortSignal.timeout(SETTLE_TIMEOUT) }).catch(() => {})
}

async function add(network: Network): Promise<Outcome> {
  if (network.members.size >= MAX_NODES) throw new Refusal(409, `The live view runs at most ${MAX_NODES} nodes.`)
  const { id } = network.enrol(await network.testnet.add())
  await repaired(network)
  return { type: 'add', node: id }
}

export async function perform(network: Network, action: Action): Promise<Outcome> {
  if (action.type === 'add') return add(network)
  if (action.type === 'crowd') return crowd(network, action.key)
  const member = network.member(action.node)
  const { id, node, provided } = member
  switch (action.type) {
    case 'lookup':
      return lookUp(network, member, action.key)
    case 'provide': {
      const { key, value, ttl } = action
      if (new Set([...network.providedKeys(), key]).size > MAX_KEYS) {
        throw new Refusal(409, `The live view provides at most ${MAX_KEYS} keys: withdraw one first.`)
      }
      const change = !provided.has(key) ? 'entry' : provided.get(key) === value ? 'none' : 'value'
      await node.services.cup.provide(key, { value, ttl })
      provided.set(key, value)
      return { type: 'provide', key, node: id, change }
    }
    case 'withdraw':
      if (!provided.delete(action.key)) throw new Refusal(409, `Node ${id} does not provide this key.`)
      await node.services.cup.withdraw(action.key)
      return action
    case 'capacity':
      node.services.cup.setCapacity(CAPACITIES[action.level])
      member.capacity = action.level
      return action
    case 'leave':
    case 'crash':
      if (network.members.size === 1) throw new Refusal(409, 'The last node has to stay: add another first.')
      network.members.delete(id)
      await (action.type === 'crash' ? network.testnet.crash(node) : node.stop())
      await repaired(network)
      return action
  }
}
