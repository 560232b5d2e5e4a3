/** What a point writes into the index about one peer in one namespace, and where. protocols/RENDEZVOUS.md has the rules. */
import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js'
import { CLOCK_TOLERANCE, MAX_TTL } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { RENDEZVOUS_PREFIX } from '../offer/keys.ts'
import { decodePeer, encodePeer } from '../wire/identity.ts'
import { encodeFields, Fields } from './fields.ts'
import { openPeerRecord, type PeerRecord } from './peer-record.ts'

export const MAX_NAMESPACE_BYTES = 255
/** For so long a new report may yet be taken back, because its point could not get it acknowledged. */
export const SETTLING = 10_000

/** Of all the points' reports on a peer, the latest decides. Times are in ms since 1970. */
export interface Report {
  readonly namespace: string
  readonly peer: Peer
  /** When the point took the request, or just after the latest report that it had seen then. */
  readonly at: number
  /** Until when the peer is registered. It is 0 if the peer has unregistered. */
  readonly until: number
  /** Until when the report stays in the index: as long as any that it replaces, which would otherwise count again. */
  readonly keep: number
  /** None if the peer has unregistered, and otherwise one of each form that it has given. */
  readonly records: readonly PeerRecord[]
}

export function isNamespace(namespace: unknown): namespace is string {
  if (typeof namespace !== 'string' || !namespace.isWellFormed()) return false
  return namespace !== '' && utf8ToBytes(namespace).length <= MAX_NAMESPACE_BYTES
}

/** By a hash, since a key's text is normalised and is split at its slashes, and a namespace's is not. */
export function keyOf(namespace: string): string {
  return RENDEZVOUS_PREFIX + bytesToHex(sha256(utf8ToBytes(namespace)))
}

/** A peer may have reports from several points. Those that find the namespace's key full go here. */
export function overflowOf(key: string): string {
  return `${key}+`
}

export function encodeReport({ namespace, peer, at, until, keep, records }: Report): Uint8Array {
  const envelopes = records.map(({ envelope }) => envelope)
  return encodeFields({ 1: namespace, 2: encodePeer(peer), 3: at, 4: until, 5: keep, 6: envelopes })
}

/** Throws unless the peer itself has signed each record. */
export async function decodeReport(bytes: Uint8Array | undefined): Promise<Report> {
  const fields = new Fields(bytes)
  const namespace = fields.text(1)
  const peer = decodePeer(fields.bytes(2) ?? new Uint8Array())
  const [at = 0, until = 0, keep = 0] = [3, 4, 5].map((number) => Number(fields.integer(number) ?? 0))
  const envelopes = fields.list(6)
  if (!isNamespace(namespace) || until > keep || envelopes.length > 2 || envelopes.length > 0 !== until > 0) {
    throw new Error('it is no report')
  }
  const records = await Promise.all(envelopes.map(openPeerRecord))
  if (records.some((record) => record.peer !== peer)) throw new Error("it holds another peer's record")
  return { namespace, peer, at, until, keep, records }
}

/**
 * What our report should be, given the other points' on the same peer; `undefined` if it is no longer needed. It lasts
 * as long as those that it replaces. Once replaced itself, it stays only to outlast what its successor would not.
 */
export function reconcile(own: Report, others: readonly Report[], now: number): Report | undefined {
  if (own.keep <= now) return undefined
  const later = others.filter(({ at }) => at > own.at)
  if (later.length === 0) {
    const keep = Math.max(...others.map((other) => other.keep))
    return keep > own.keep ? { ...own, keep } : own
  }
  const settled = later.filter(({ at }) => at + SETTLING <= now)
  if (settled.some(({ keep }) => keep >= own.keep)) return undefined
  return settled.length > 0 && own.until > 0 ? { ...own, until: 0, records: [] } : own
}

/** A report from the future would outrank all that its peer does next. */
export function isPlausible({ at, keep }: Report, now: number): boolean {
  const latest = now + 2 * CLOCK_TOLERANCE
  return at <= latest && keep <= latest + MAX_TTL
}
