import type { Contact } from '../../can/index.ts'
import type { Entry as IndexEntry } from '../../core/entry.ts'
import type { Failure } from '../../core/failure.ts'
import { LimitError, RejectedError, UnavailableError } from '../../errors.ts'
import { dialAddress, peerIdOf } from '../../wire/identity.ts'
import type { Entry, Member } from './types.ts'

/** The core's entries as callers get them: their own to change, and with expiry on the wall clock. */
export function toEntries(entries: readonly IndexEntry[]): Entry[] {
  const offset = Date.now() - performance.now()
  return entries.map(({ record: { provider, addresses, value }, expires }) => {
    const entry: Entry = {
      id: peerIdOf(provider),
      multiaddrs: addresses.map((address) => dialAddress(address, provider)),
      expires: Math.round(expires + offset)
    }
    if (value !== undefined) entry.value = value.slice()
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
