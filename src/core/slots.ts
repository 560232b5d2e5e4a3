/** Where an entry goes under its key. Under a derived key, a provider can have several. */
import type { Key } from './key.ts'
import type { Peer } from './overlay.ts'

/** No text and no multihash begins like this. */
const DERIVED = '\xffcup'
/** Before a key: the instances of its providers. */
export const INSTANCES = `${DERIVED}i`
/** Before a prefix: the names below it. Each record's `instance` is a name. */
export const CATALOG = `${DERIVED}c`
/** No key has this character, since it is no byte. */
const SEPARATOR = '\u0100'

export interface Place {
  readonly key: Key
  readonly provider: Peer
  /** Bytes, one character a byte. A record has it if and only if its key is derived. */
  readonly instance?: string | undefined
}

/** Tells the entries of one key apart in a directory. */
export type Slot = string
/** Tells them apart in an answer. It is the slot, but a catalog's answer has one row for each name. */
export type Row = string

export function isDerived(key: Key): boolean {
  return key.startsWith(INSTANCES) || isCatalog(key)
}

export function isCatalog(key: Key): boolean {
  return key.startsWith(CATALOG)
}

/** One string for a key or a provider together with an instance. */
export function withInstance(name: string, instance: string | undefined): string {
  return instance === undefined ? name : name + SEPARATOR + instance
}

export function splitInstance(id: string): [name: string, instance?: string] {
  return id.split(SEPARATOR) as [string, string?]
}

export function slotOf({ provider, instance }: Omit<Place, 'key'>): Slot {
  return withInstance(provider, instance)
}

export function rowOf(place: Place): Row {
  return place.instance !== undefined && isCatalog(place.key) ? place.instance : slotOf(place)
}
