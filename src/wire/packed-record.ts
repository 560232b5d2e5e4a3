import type { SignedRecord } from '../core/entry.ts'
import { type Key, keyFromBytes } from '../core/key.ts'
import { MAX_NETWORK_BYTES } from '../core/limits.ts'
import { sameList } from '../core/zone.ts'
import { MEMORY } from './identity.ts'
import { remembering } from './remembering.ts'

/** The end of a record's body, where its sequence number and its time are, has at most so many bytes. */
const VARYING = 32
/** The key follows the network's name, each with its tag and length. */
const LATEST_KEY = MAX_NETWORK_BYTES + 5
/** How many kinds of record of one provider are recognised. */
const KINDS = 8

/** What many records of one provider have in common. Bytes are held as text, one character a byte. */
interface Terms extends Pick<SignedRecord, 'provider' | 'addresses' | 'ttl' | 'ephemeral' | 'incarnation'> {
  readonly beforeKey: string
  readonly afterKey: string
}

const termsOf = remembering(MEMORY, (): Terms[] => [])

/**
 * A record with no value, in a quarter of the memory: an array of bytes costs more than its contents, and most of those
 * are the same in all of a provider's records.
 */
class PackedRecord implements SignedRecord {
  readonly key: Key
  readonly sequence: number
  private readonly terms: Terms
  /** The end of the body, and the signature. */
  private readonly rest: string

  constructor({ key, sequence }: SignedRecord, terms: Terms, rest: string) {
    this.key = key
    this.sequence = sequence
    this.terms = terms
    this.rest = rest
  }

  get value(): undefined {
    return undefined
  }

  get provider(): Terms['provider'] {
    return this.terms.provider
  }

  get addresses(): Terms['addresses'] {
    return this.terms.addresses
  }

  get ttl(): number {
    return this.terms.ttl
  }

  get ephemeral(): boolean {
    return this.terms.ephemeral === true
  }

  get incarnation(): number | undefined {
    return this.terms.incarnation
  }

  get size(): number {
    return this.signatureAt - VARYING + this.rest.length
  }

  get signatureAt(): number {
    return this.terms.beforeKey.length + this.key.length + this.terms.afterKey.length + VARYING
  }

  get bytes(): Uint8Array {
    const bytes = new Uint8Array(this.size)
    let at = 0
    for (const part of [this.terms.beforeKey, this.key, this.terms.afterKey, this.rest]) {
      for (let index = 0; index < part.length; index++) bytes[at++] = part.charCodeAt(index)
    }
    return bytes
  }
}

function holds(bytes: Uint8Array, at: number, text: string): boolean {
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false
  return true
}

/** The same record, packed if it can be. It must have none of the fields that only some records have. */
export function pack(record: SignedRecord): SignedRecord {
  const { key, value, provider, addresses, ttl, ephemeral = false, incarnation, bytes, signatureAt } = record
  if (value !== undefined) return record
  let keyAt = 0
  while (keyAt <= LATEST_KEY && !holds(bytes, keyAt, key)) keyAt++
  const [keyEnd, restAt] = [keyAt + key.length, signatureAt - VARYING]
  if (keyAt > LATEST_KEY || keyEnd > restAt) return record

  const kinds = termsOf(provider)
  let terms = kinds.find(
    (each) =>
      each.ttl === ttl &&
      each.ephemeral === ephemeral &&
      each.incarnation === incarnation &&
      each.beforeKey.length === keyAt &&
      each.afterKey.length === restAt - keyEnd &&
      holds(bytes, 0, each.beforeKey) &&
      holds(bytes, keyEnd, each.afterKey) &&
      sameList(each.addresses, addresses)
  )
  if (terms === undefined) {
    const [beforeKey, afterKey] = [keyFromBytes(bytes.subarray(0, keyAt)), keyFromBytes(bytes.subarray(keyEnd, restAt))]
    terms = { provider, addresses, ttl, ephemeral, incarnation, beforeKey, afterKey }
    if (kinds.unshift(terms) > KINDS) kinds.pop()
  }
  return new PackedRecord(record, terms, keyFromBytes(bytes.subarray(restAt)))
}
