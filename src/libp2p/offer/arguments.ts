/** The arguments of the calls that provide, list and withdraw. */
import { base64url } from 'multiformats/bases/base64'
import { type Key, keyFromBytes } from '../../core/key.ts'
import { MAX_INSTANCE_BYTES, MAX_TTL, MAX_VALUE_BYTES, MIN_TTL } from '../../core/limits.ts'
import { isDerived, withInstance } from '../../core/slots.ts'
import type { Offer } from '../../provider/provider.ts'
import { decodeGrant, type ReadGrant } from '../../wire/grants.ts'
import { checkChoice, checkInteger, checkSize, invalid, textBytes, toKey } from '../api/arguments.ts'
import type { ProvideOptions } from '../api/types.ts'

export function toOwnKey(key: unknown): Key {
  const id = toKey(key)
  if (isDerived(id)) throw invalid('key', 'free of the reserved beginning ff 63 75 70', key)
  return id
}

/** The key together with the instance. */
export function toId(key: unknown, instance: unknown): string {
  if (instance === undefined) return toOwnKey(key)
  if (typeof instance !== 'string') throw invalid('instance', 'a string', instance)
  const bytes = textBytes('instance', instance.normalize('NFC'))
  checkSize('instance', bytes.length, 1, MAX_INSTANCE_BYTES)
  return withInstance(toOwnKey(key), keyFromBytes(bytes))
}

export function toPrefix(prefix: unknown): Key {
  if (prefix === '') return prefix
  if (typeof prefix === 'string' && prefix.endsWith('/')) return toKey(prefix)
  throw invalid('prefix', 'a string that is empty or ends in a slash', prefix)
}

export function toValue(value: unknown): Uint8Array | undefined {
  if (value !== undefined && typeof value !== 'string' && !(value instanceof Uint8Array)) {
    throw invalid('value', 'a string or a Uint8Array', value)
  }
  // A copy, since it is signed again at every refresh.
  const bytes = typeof value === 'string' ? textBytes('value', value) : value && new Uint8Array(value)
  checkSize('value', bytes?.length ?? 0, 0, MAX_VALUE_BYTES)
  return bytes
}

export function toGrant(grant: unknown): ReadGrant {
  try {
    return decodeGrant(base64url.baseDecode((grant as string).trim()))
  } catch {
    throw invalid('grant', 'the text that createGrant() gave', grant)
  }
}

export type Defaults = Required<Pick<ProvideOptions, 'ttl' | 'ephemeral' | 'persist'>>

export function toOffer(key: unknown, options: ProvideOptions, defaults: Defaults): Offer {
  const { ttl = defaults.ttl, grant } = options
  const flag = (name: 'ephemeral' | 'persist' | 'catalog', byDefault: boolean): boolean =>
    checkChoice(name, options[name] ?? byDefault, [true, false])
  const catalog = flag('catalog', false)
  if (catalog && (typeof key !== 'string' || key.endsWith('/'))) {
    throw invalid('a key in a catalog', 'a string that does not end in a slash', key)
  }
  return {
    value: toValue(options.value),
    ttl: checkInteger('ttl', ttl, MIN_TTL, MAX_TTL),
    ephemeral: flag('ephemeral', defaults.ephemeral),
    ...(catalog && { catalog }),
    ...(!flag('persist', defaults.persist) && { persist: false }),
    ...(grant !== undefined && { grant: toGrant(grant) })
  }
}
