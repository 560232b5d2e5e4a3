import type { CapacityLevel, HopKind, NodeView, Sign, View } from './contract.ts'

/** What travels on the map: the hops, and a provider's word to the authority, whose route isn't observed. */
export type Traveller = HopKind | 'publish'

export const TRAVELLERS: Record<Traveller, { sign: string; name: string; one: string; many: string }> = {
  query: { sign: '?', name: 'query', one: 'A query goes up', many: 'queries go up' },
  'first-time': { sign: '✓', name: 'answer', one: 'The answer comes down', many: 'answers come down' },
  append: { sign: '+', name: 'append', one: 'An append is pushed down', many: 'appends are pushed down' },
  delete: { sign: '−', name: 'delete', one: 'A delete is pushed down', many: 'deletes are pushed down' },
  refresh: { sign: '↻', name: 'refresh', one: 'A refresh is pushed down', many: 'refreshes are pushed down' },
  'clear-bit': { sign: '×', name: 'clear-bit', one: '“No more updates” goes up', many: 'clear-bits go up' },
  publish: { sign: '!', name: 'provider’s word', one: 'The provider tells the authority', many: '' }
}

export function symbolOf(sign: Sign): string {
  return sign === 'overlay' ? '•' : sign === 'stale' ? '≠' : TRAVELLERS[sign].sign
}

export const CAPACITY_WORDS: Record<CapacityLevel, string> = {
  full: 'pushes every update at once',
  low: 'pushes one update every five seconds',
  zero: 'pushes no updates'
}

export function count(number: number, one: string, many = `${one}s`): string {
  return `${number} ${number === 1 ? one : many}`
}

/** Such as "node 3" or "nodes 3, 5 and 8"; beyond four, only how many. */
export function nodeList(ids: readonly number[]): string {
  if (ids.length > 4) return count(ids.length, 'node')
  const sorted = ids.toSorted((a, b) => a - b).map(String)
  return `${ids.length === 1 ? 'node' : 'nodes'} ${new Intl.ListFormat('en-GB').format(sorted)}`
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1)
}

export function authorityOf(view: View): number | undefined {
  return view.nodes.find(({ role }) => role === 'authority')?.id
}

export function describeNode({ role, holds, interested, provides, capacity, queued }: NodeView): string {
  const roles = {
    authority: `Is the key’s authority, and lists ${count(holds, 'provider')}.`,
    cache: `Has a fresh cache with ${count(holds, 'provider')}.`,
    stale: 'Has a cache that is out of date.',
    none: 'Has no cache of the key.'
  }
  const sentences = [roles[role]]
  if (provides) sentences.push('Provides it.')
  if (interested.length > 0) sentences.push(`Supplies ${nodeList(interested)}.`)
  if (capacity !== 'full') sentences.push(`It ${CAPACITY_WORDS[capacity]}; ${queued} waiting.`)
  return sentences.join(' ')
}
