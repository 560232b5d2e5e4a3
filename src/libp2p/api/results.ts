import { base64url } from 'multiformats/bases/base64'
import type { Contact } from '../../can/index.ts'
import type { Entry as IndexEntry } from '../../core/entry.ts'
import type { Failure } from '../../core/failure.ts'
import { type Key, keyFromBytes, keyToBytes } from '../../core/key.ts'
import { splitInstance } from '../../core/slots.ts'
import { LimitError, RejectedError, UnavailableError } from '../../errors.ts'
import type { Offer } from '../../provider/provider.ts'
import { dialAddress, peerIdOf } from '../../wire/identity.ts'
import { textBytes } from './arguments.ts'
import type { Entry, Member, Provided } from './types.ts'

const decoder = new TextDecoder('utf-8', { ignoreBOM: true })

export const toText = (bytes: Key): string => decoder.decode(keyToBytes(bytes))

/** The key as text, if a caller could have given it so. */
function asText(key: Key): string | undefined {
  const text = toText(key)
  return text === text.normalize('NFC') && keyFromBytes(textBytes('key', text)) === key ? text : undefined
}

/** The keys that a catalog's witnesses stand for, in order. */
export function toNames(prefix: Key, witnesses: readonly IndexEntry[]): string[] {
  return witnesses.flatMap(({ record }) => asText(prefix + record.instance) ?? []).sort()
}

export function toProvided(
  id: string,
  { value, ttl, ephemeral = false, catalog = false, persist = true, grant }: Offer
): Provided {
  const [key, instance] = splitInstance(id)
  return {
    key: asText(key) ?? keyToBytes(key),
    ...(instance !== undefined && { instance: toText(instance) }),
    ...(value !== undefined && { value: value.slice() }),
    ...(grant !== undefined && { grant: base64url.baseEncode(grant.bytes) }),
    ttl,
    ephemeral,
    catalog,
    persist
  }
}

/** The core's entries as callers get them: their own to change, and with expiry on the wall clock. */
export function toEntries(entries: readonly IndexEntry[]): Entry[] {
  const offset = Date.now() - performance.now()
  return entries.map(({ record: { provider, addresses, value, instance }, expires }) => {
    const entry: Entry = {
      id: peerIdOf(provider),
      multiaddrs: addresses.map((address) => dialAddress(address, provider)),
      expires: Math.round(expires + offset)
    }
    if (value !== undefined) entry.value = value.slice()
    if (instance !== undefined) entry.instance = toText(instance)
    return entry
  })
}

export function memberOf({ peer, addresses, zones }: Contact): Member {
  return { id: peerIdOf(peer), multiaddrs: addresses.map((address) => dialAddress(address, peer)), zones: [...zones] }
}

/** `action` is what failed, as in "look up the key". */
export function toError(action: string, { fault, detail }: Failure): Error {
  const message = `Cannot ${action}: ${detail}`
  if (fault === 'unavailable') return new UnavailableError(message)
  return fault === 'invalid' ? new RejectedError(message) : new LimitError(message)
}
