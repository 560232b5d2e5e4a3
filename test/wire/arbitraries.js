import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import fc from 'fast-check'
import { Space } from '../../src/can/index.ts'
import { keyFromBytes } from '../../src/core/key.ts'
import { MAX_TTL, MIN_TTL } from '../../src/core/limits.ts'
import { signRecord } from '../../src/wire/records.ts'
import { signWill } from '../../src/wire/wills.ts'

const DEPTH = Space.of(2).depth
const { array, boolean, constant, constantFrom, integer, oneof, option, uint8Array } = fc
const record = (model) => fc.record(model, { noNullPrototype: true })
const some = (item) => array(item, { minLength: 1, maxLength: 3 })
const few = (item, maxLength = 3) => array(item, { maxLength })
const maybe = (item) => option(item, { nil: undefined })
const message = (type, fields = {}) => record({ type: constant(type), ...fields })

const signers = await Promise.all(['Ed25519', 'Ed25519', 'secp256k1', 'RSA'].map((type) => generateKeyPair(type)))
const peerOf = (signer) => peerIdFromPrivateKey(signer).toString()
const uint32 = integer({ min: 0, max: 0xffff_ffff }).map(Number)
const positive = uint32.filter((number) => number > 0)
const sequence = oneof(fc.maxSafeNat(), constantFrom(1, 2 ** 31, 2 ** 32 - 1, Number.MAX_SAFE_INTEGER))
const digits = (limits) => fc.string({ unit: constantFrom('0', '1'), ...limits })
const zone = oneof(digits({ maxLength: 3 }), digits({ maxLength: DEPTH, size: 'max' }))
const point = digits({ minLength: DEPTH, maxLength: DEPTH })
const run = record({ id: uint32, since: fc.maxSafeNat() })
const detail = fc.string({ maxLength: 20 })
const failure = record({ fault: constantFrom('unavailable', 'busy', 'limit', 'invalid'), detail })
// A few keys recur, so that messages in a row concern each other.
const key = oneof(constantFrom('a', 'b'), uint8Array({ minLength: 1, maxLength: 1024 }).map(keyFromBytes))
// RSA signs asynchronously.
const signer = constantFrom(...signers.slice(0, 3))
const will = fc
  .tuple(record({ sequence, alive: boolean(), incarnation: positive, scope: few(zone), places: few(zone) }), signer)
  .map(([testimony, key]) => signWill(testimony, { network: 'cup', peer: peerOf(key), key, addresses: [] }))
  .map((signed) => ({ ...signed, signature: Uint8Array.from(signed.signature) }))
const recall = { id: uint32, zones: few(zone), age: uint32, awaited: boolean() }

/**
 * Valid messages of every kind on each channel, timed on a clock that stands at zero. `addresses` are those that
 * contacts and entries may hold.
 */
export function messages(addresses = []) {
  const peer = constantFrom(...signers.map(peerOf))
  const someAddresses = fc.subarray(addresses)
  const contacts = few(record({ peer, addresses: someAddresses, zones: few(zone) }))
  const entry = (keys, remembered) =>
    record({
      key: keys,
      sequence,
      ttl: oneof(constant(0), integer({ min: MIN_TTL, max: MAX_TTL })),
      value: maybe(uint8Array()),
      ephemeral: boolean(),
      incarnation: maybe(positive),
      signer,
      addresses: someAddresses,
      left: integer({ min: 0, max: MAX_TTL }),
      forgotten: remembered ? integer({ min: 0, max: MAX_TTL }) : constant(0)
    }).map(({ signer, addresses, left, forgotten, ...statement }) => ({
      record: signRecord(statement, { network: 'cup', peer: peerOf(signer), key: signer, addresses }, Date.now()),
      expires: Math.min(left, statement.ttl),
      forgotten
    }))
  const hidden = entry(key, true)
    .filter(({ expires }) => expires > 0)
    .map((shown) => ({ ...shown, expires: 0, hiddenUntil: shown.expires }))
  const page = { id: uint32, entries: few(hidden), wills: some(will) }
  const update = (key) => {
    const base = { key: constant(key), entries: few(entry(constant(key), false)), distance: uint32, partial: boolean() }
    const firstTime = { kind: constant('first-time'), supplied: boolean(), more: boolean(), emptyUntil: uint32 }
    const change = {
      kind: constantFrom('append', 'refresh', 'delete'),
      lapses: few(record({ provider: peer, sequence }))
    }
    return oneof(
      message('update', { ...base, ...firstTime }).map((m) => (m.entries.length > 0 ? { ...m, emptyUntil: 0 } : m)),
      message('update', { ...base, ...change })
    )
  }
  return {
    can: oneof(
      message('state', {
        network: constant('cup'),
        dimensions: constant(2),
        client: boolean(),
        leaving: boolean(),
        addresses: someAddresses,
        holdings: few(record({ zone, heirs: few(peer) })),
        need: constantFrom('nothing', 'zones', 'contacts'),
        detailed: boolean(),
        arriving: few(zone),
        run,
        options: record({
          copies: integer({ min: 1, max: 8 }),
          failureTimeout: integer({ min: 500, max: 3_600_000 }),
          limitedCapacity: boolean()
        }),
        contacts
      }),
      message('notice', {
        notice: oneof(
          message('recall', recall),
          message('recall', { ...recall, local: constant(true) }),
          message('republished', { id: uint32 }),
          message('republished', { id: uint32, partial: constant(true) }),
          message('will', { will, age: uint32, local: constant(true) }),
          message('catch-up', { known: few(uint32), providers: few(peer) }),
          message('deposit', { will: maybe(will) })
        )
      }),
      message('ping'),
      message('pong'),
      message('pong', { clock: record({ time: fc.maxSafeNat(), steady: boolean() }) }),
      message('find', {
        id: uint32,
        point,
        trail: few(peer),
        detours: uint32,
        inquiry: record({ peer, run, at: point })
      }),
      message('found', {
        id: uint32,
        trail: few(peer),
        owner: contacts.map(([first]) => first),
        neighbours: contacts,
        sighting: record({ elsewhere: few(point), duplicate: record({ run, quiet: uint32 }) }),
        hops: uint32
      }),
      message('join', { zone }),
      message('dial-back', { id: uint32, addresses: someAddresses }),
      message('dial-result', { id: uint32, outcome: constantFrom('unknown', 'reached', 'failed') }),
      message('grant', { zone, contacts, keepers: few(peer) }),
      message('decline', { reason: constantFrom('busy', 'mismatch', 'denied', 'full'), detail }),
      message('decline', { reason: constant('full'), detail, others: contacts.filter(({ length }) => length > 0) })
    ),
    query: oneof(
      message('query', { key, hops: uint32, reach: oneof(fc.nat(255), constant(Infinity)) }),
      message('clear-bit', { key }),
      message('publish', { id: uint32, hops: uint32, entry: entry(key, true) }),
      message('copy', { id: uint32, entries: few(entry(key, true)) }),
      message('copy', page),
      message('multicast', {
        id: uint32,
        hops: uint32,
        scope: few(zone),
        notice: oneof(
          message('recall', recall),
          message('will', { will, age: uint32 }),
          message('backlog', { id: uint32, provider: peer, more: boolean(), settled: few(point) })
        )
      }),
      message('fetch', { id: uint32, zone, cursor: uint32 })
    ),
    update: oneof(
      key.chain(update),
      message('refusal', { key, failure }),
      message('progress', { key }),
      message('ack', {
        id: uint32,
        failure: maybe(failure),
        refreshIn: maybe(positive),
        supersededBy: maybe(sequence.filter((number) => number > 0))
      }),
      message('ack', {
        id: uint32,
        failure: constant(undefined),
        refreshIn: constant(undefined),
        supersededBy: constant(undefined),
        missed: some(zone),
        blocked: constant(true),
        wanted: some(point)
      }),
      message('handover', { id: uint32, entries: few(entry(key, true)), cursor: uint32 }),
      message('handover', { ...page, cursor: uint32 })
    )
  }
}

/** Valid frames with a few bytes changed, put in or cut off, and bytes that are pure noise. */
export function damaged(frames) {
  const edit = record({ at: fc.nat(), remove: constantFrom(0, 1, 1, 1, 9999), insert: few(fc.nat(255), 2) })
  const apply = (bytes, { at, remove, insert }) =>
    bytes.toSpliced(at % (bytes.length + 1), remove === 1 ? insert.length : remove, ...insert)
  const edited = fc.tuple(frames, few(fc.noBias(edit))).map(([frame, edits]) => edits.reduce(apply, [...frame]))
  return oneof({ arbitrary: edited.map((bytes) => Uint8Array.from(bytes)), weight: 5 }, uint8Array({ maxLength: 40 }))
}
