/** The keys that instances, catalogs and revocations are kept under, and the form of an owned key. */
import { sha256 } from '@noble/hashes/sha2.js'
import { type Key, keyFromBytes, keyToBytes } from '../core/key.ts'
import { MAX_KEY_BYTES } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { CATALOG, INSTANCES, isCatalog, isDerived, type Place } from '../core/slots.ts'

const ROOM = MAX_KEY_BYTES - INSTANCES.length
const DIGEST_BYTES = 32

/** A long key keeps its beginning, which says who owns it. */
function shorten(key: Key): Key {
  return key.length < ROOM ? key : key.slice(0, ROOM - DIGEST_BYTES) + keyFromBytes(sha256(keyToBytes(key)))
}

export function instancesKey(key: Key): Key {
  return INSTANCES + shorten(key)
}

export function catalogKey(prefix: Key): Key {
  return CATALOG + shorten(prefix)
}

/** Up to its last slash, and the rest. */
export function splitName(key: Key): [prefix: Key, name: string] {
  const at = key.lastIndexOf('/') + 1
  return [key.slice(0, at), key.slice(at)]
}

/** The key that a record speaks of: for one under a derived key, the key that its provider was asked to provide. */
export function subjectOf({ key, instance }: Omit<Place, 'provider'>): Key {
  return instance === undefined ? key : key.slice(INSTANCES.length) + (isCatalog(key) ? instance : '')
}

export function ownerOf(key: Key): Peer | undefined {
  return /^owned:([1-9A-HJ-NP-Za-km-z]{46,53})(?![^/])/.exec(key)?.[1]
}

/** The owner's names begin with this and a slash, so no grant for a name or a prefix covers it. */
export function revocationsKey(owner: Peer): Key {
  return `owned:${owner}`
}

/** Under this, rendezvous points report on other peers. */
export const RENDEZVOUS_PREFIX = '\0rendezvous/'

/** Whether the record does not speak of this node, and so stays in the index when the node stops. */
export function isLasting(id: string): boolean {
  return isRevocationsKey(id) || id.startsWith(RENDEZVOUS_PREFIX, isDerived(id) ? INSTANCES.length : 0)
}

export function isRevocationsKey(key: Key): boolean {
  return ownerOf(key) !== undefined && !key.includes('/')
}
