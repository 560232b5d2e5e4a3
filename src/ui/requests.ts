/** Reads what a page sends. */
import { MAX_TTL, MIN_TTL } from '../core/limits.ts'
import { checkChoice, checkInteger, invalid, toKey } from '../libp2p/api/arguments.ts'
import { toValue } from '../libp2p/offer/arguments.ts'
import type { Action, Cursor, Place, Posts } from './page/contract.ts'

const TYPES = ['provide', 'withdraw', 'lookup', 'crowd', 'add', 'leave', 'crash', 'capacity'] as const

/** In the form that the nodes use, so that it equals the key in their events. */
export function parseKey(key: unknown): string {
  if (typeof key !== 'string') throw invalid('key', 'text', key)
  toKey(key)
  return key.normalize('NFC')
}

function fieldsOf(what: string, body: unknown): Record<string, unknown> {
  if (typeof body !== 'object' || body === null) throw invalid(what, 'an object', body)
  return body as Record<string, unknown>
}

export function parsePlace(body: unknown): Place {
  const { key, node } = fieldsOf('a place', body)
  return { key: parseKey(key), node: checkInteger('node', node, 0) }
}

export function parseStep(body: unknown): Posts['tour'] {
  const { key, step } = fieldsOf('a step', body)
  return { key: parseKey(key), step: checkInteger('step', step, 0) }
}

export function parseCursor(query: URLSearchParams): Cursor | undefined {
  const field = (name: string): number => checkInteger(name, Number(query.get(name)), 0)
  return query.has('take') ? { take: field('take'), sample: field('sample') } : undefined
}

export function parseAction(body: unknown): Action {
  const given = fieldsOf('an action', body)
  const type = checkChoice('type', given.type, TYPES)
  if (type === 'add') return { type }
  if (type === 'crowd') return { type, key: parseKey(given.key) }
  const node = checkInteger('node', given.node, 1)
  if (type === 'leave' || type === 'crash') return { type, node }
  if (type === 'capacity') return { type, node, level: checkChoice('level', given.level, ['full', 'low', 'zero']) }
  const key = parseKey(given.key)
  if (type !== 'provide') return { type, key, node }
  const { value } = given
  if (typeof value !== 'string') throw invalid('value', 'text', value)
  toValue(value)
  return { type, key, node, value, ttl: checkInteger('ttl', given.ttl, MIN_TTL, MAX_TTL) }
}
