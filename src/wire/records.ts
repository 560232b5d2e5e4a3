import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { concatBytes } from '@noble/hashes/utils.js'
import { type Entry, type SignedRecord, type Statement, sameBytes } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import { type Key, keyFromBytes, keyToBytes } from '../core/key.ts'
import {
  CLOCK_TOLERANCE,
  MAX_KEY_BYTES,
  MAX_RECORD_BYTES,
  MAX_TTL,
  MAX_VALUE_BYTES,
  MIN_TTL,
  REPLAY_WINDOW
} from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { isCatalog, isDerived, type Place } from '../core/slots.ts'
import type { DropCause } from '../cup/terms/counters.ts'
import { subjectOf } from '../offer/keys.ts'
import { check, checkSequence, MalformedError, nameOf, parse, remaining } from './checks.ts'
import * as pb from './gen/cup_tables.ts'
import { decodeGrant, grantProblem } from './grants.ts'
import { decodeAddresses, decodePublicKey, encodeAddresses } from './identity.ts'
import { pack } from './packed-record.ts'
import { decode, encode } from './protobuf.ts'
import { andThen, type Eventually, type SigningKey, sign, verify } from './signatures.ts'

/** Keeps a signature on a record from being of use in any other protocol. */
const DOMAIN = new TextEncoder().encode('libp2p-cup-record:')
export const MAX_SIGNATURE_BYTES = 1024
const UNTIMELY: Failure = {
  fault: 'invalid',
  detail: `the entry is replayed, or its signer's clock is over ${CLOCK_TOLERANCE / 1000} s from ours`
}

const INSTANCES = { beside: pb.Instances.BESIDE, only: pb.Instances.ONLY }

/** The entry is signed well, by a peer that may not provide its key. An older member takes such entries. */
interface Stranger extends Failure {
  readonly stranger: true
}

/** Most records have none of them, and can be packed. */
function withAdditions(
  record: SignedRecord,
  additions: Pick<Statement, 'instance' | 'instances' | 'grant'>
): SignedRecord {
  const { instance, instances, grant } = additions
  return (instance ?? instances ?? grant) === undefined ? pack(record) : { ...record, ...additions }
}

export interface Author {
  readonly network: string
  readonly peer: Peer
  readonly key: SigningKey
  readonly addresses: readonly string[]
}

/** `time` is the wall clock, in ms since 1970. */
export function signRecord(statement: Statement, author: Author, time: number): Eventually<SignedRecord> {
  const { key, sequence, ttl, value, ephemeral = false, incarnation, instance, instances, grant } = statement
  const addresses = ttl === 0 || isCatalog(key) ? [] : author.addresses
  const body = encode(pb.Record, {
    network: author.network,
    key: keyToBytes(key),
    publicKey: publicKeyToProtobuf(author.key.publicKey),
    addresses: encodeAddresses(addresses),
    value,
    sequence: BigInt(sequence),
    timeMs: BigInt(Math.floor(time)),
    ttlMs: ttl,
    ephemeral,
    incarnation,
    instance: keyToBytes(instance ?? ''),
    instances: instances && INSTANCES[instances],
    grant: grant?.bytes
  })
  return andThen(sign(author.key, concatBytes(DOMAIN, body)), (signature) => {
    const bytes = concatBytes(body, signature)
    const record = {
      key,
      sequence,
      ttl,
      value,
      ephemeral,
      incarnation,
      provider: author.peer,
      addresses,
      bytes,
      signatureAt: body.length
    }
    return withAdditions(record, { instance, instances, grant })
  })
}

/** `remember` is for entries that go to a directory. */
export function encodeEntry(
  { record, expires, forgotten, hiddenUntil = -Infinity }: Entry,
  now: number,
  remember: boolean
): pb.Entry {
  const { bytes, signatureAt } = record
  return {
    record: bytes.subarray(0, signatureAt),
    signature: bytes.subarray(signatureAt),
    remainingMs: Math.min(remaining(expires, now), record.ttl),
    hiddenMs: Math.min(remaining(hiddenUntil, now), record.ttl),
    rememberMs: remember ? remaining(forgotten, now) : 0
  }
}

/** What an entry is checked against. */
export interface Inspector {
  readonly network: string
  /** The monotonic clock. */
  now(): number
  /** The wall clock, in ms since 1970. */
  time(): number
  /** A record that has been checked before. */
  known(place: Place): SignedRecord | undefined
  onDropped(cause: DropCause): void
}

function objection(entry: pb.Entry, fields: pb.Record, inspector: Inspector): [DropCause, Failure] | undefined {
  const limit = (detail: string): [DropCause, Failure] => ['overflow', { fault: 'limit', detail }]
  const { key, value, ttlMs } = fields
  if (fields.network !== inspector.network) {
    return ['foreign', { fault: 'invalid', detail: 'the entry was signed for another network' }]
  }
  if (key.length === 0 || key.length > MAX_KEY_BYTES) return limit(`a key has 1 to ${MAX_KEY_BYTES} bytes`)
  if ((value?.length ?? 0) > MAX_VALUE_BYTES) return limit(`a value has at most ${MAX_VALUE_BYTES} bytes`)
  if (ttlMs !== 0 && (ttlMs < MIN_TTL || ttlMs > MAX_TTL)) return limit(`a lifetime is ${MIN_TTL} to ${MAX_TTL} ms`)
  const { length } = fields.instance
  if (length > MAX_KEY_BYTES) return limit(`an instance has at most ${MAX_KEY_BYTES} bytes`)

  const age = inspector.time() - Number(fields.timeMs)
  const left = Math.max(entry.remainingMs, entry.hiddenMs)
  const overstays = left > 0 && left > Math.min(ttlMs, ttlMs - age + CLOCK_TOLERANCE)
  if (age >= -CLOCK_TOLERANCE && !overstays) return undefined
  return ['replayed', UNTIMELY]
}

/** Checks an entry's limits, network, time and signature; in an update, also that it is for the update's `key`. */
export function inspectEntry(entry: pb.Entry, inspector: Inspector, key?: Key): Eventually<Entry | Failure> {
  const drop = (cause: DropCause, failure: Failure): Failure => {
    inspector.onDropped(cause)
    return failure
  }
  if (entry.record.length > MAX_RECORD_BYTES || entry.signature.length > MAX_SIGNATURE_BYTES) {
    return drop('overflow', { fault: 'limit', detail: `a record has at most ${MAX_RECORD_BYTES} bytes` })
  }
  try {
    // A copy, so that what we keep doesn't pin the whole frame in memory.
    const signed = concatBytes(DOMAIN, entry.record, entry.signature)
    const bytes = signed.subarray(DOMAIN.length)
    const signatureAt = entry.record.length
    const body = bytes.subarray(0, signatureAt)
    const fields = parse('a record', () => decode(pb.Record, body))
    const problem = objection(entry, fields, inspector)
    if (problem !== undefined) return drop(...problem)
    const signedKey = keyFromBytes(fields.key)
    if (key !== undefined && key !== signedKey) throw new MalformedError('the entry is for another key')

    const { publicKey, peer } = decodePublicKey(fields.publicKey)
    const now = inspector.now()
    const instance = fields.instance.length > 0 ? keyFromBytes(fields.instance) : undefined
    check(isDerived(signedKey) === (instance !== undefined), 'a record has an instance only under a derived key')
    check(!isCatalog(signedKey) || instance?.includes('/') === false, 'a name in a catalog has no slash')
    const grant = fields.grant.length > 0 ? decodeGrant(fields.grant) : undefined
    const timed = (record: SignedRecord): Eventually<Entry | Failure> => {
      const left = entry.remainingMs || entry.hiddenMs
      // What has ended needs its grant only to keep strangers from filling the key.
      const time = grant !== undefined && left > 0 ? inspector.time() : 0
      const end = now + Math.min(left, (grant?.expires ?? Infinity) - time)
      const forgotten = now + Math.min(entry.rememberMs, MAX_TTL + REPLAY_WINDOW)
      return andThen(grantProblem(subjectOf(record), peer, grant, time), (detail) => {
        if (detail !== undefined) return drop('forged', { fault: 'invalid', detail, stranger: true } as Stranger)
        if (left > entry.remainingMs) return { record, expires: now, forgotten, hiddenUntil: end }
        return { record, expires: end, forgotten }
      })
    }
    const known = inspector.known({ key: signedKey, provider: peer, instance })
    if (known?.signatureAt === signatureAt && sameBytes(known.bytes, bytes)) return timed(known)
    const record: SignedRecord = {
      key: key ?? known?.key ?? signedKey,
      sequence: checkSequence(fields.sequence),
      ttl: fields.ttlMs,
      value: fields.value,
      ephemeral: fields.ephemeral,
      incarnation: fields.incarnation || undefined,
      provider: peer,
      addresses: decodeAddresses(fields.addresses),
      bytes,
      signatureAt
    }
    return andThen(verify(publicKey, signed.subarray(0, DOMAIN.length + signatureAt), entry.signature), (valid) =>
      valid
        ? timed(withAdditions(record, { instance, instances: nameOf(INSTANCES, fields.instances), grant }))
        : drop('forged', { fault: 'invalid', detail: 'the signature does not match' })
    )
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error
    return drop('forged', { fault: 'invalid', detail: error.message })
  }
}

/**
 * The entries that pass. Of the others, if there are any: how many were `dropped` for their time, and may be live and
 * true, and in an update how many are of `strangers`, and known not to count.
 */
export function inspectEntries(
  entries: readonly pb.Entry[],
  inspector: Inspector,
  key?: Key
): Eventually<{ entries: Entry[]; dropped?: number; strangers?: number }> {
  const results = entries.map((entry) => inspectEntry(entry, inspector, key))
  const all = results.some((result) => result instanceof Promise)
    ? Promise.all(results)
    : (results as Array<Entry | Failure>)
  return andThen(all, (settled) => {
    const dropped = settled.filter((result) => result === UNTIMELY).length
    const strangers = key === undefined ? 0 : settled.filter((result) => 'stranger' in result).length
    const passed = settled.filter((result) => 'record' in result)
    return { entries: passed, ...(dropped > 0 && { dropped }), ...(strangers > 0 && { strangers }) }
  })
}
