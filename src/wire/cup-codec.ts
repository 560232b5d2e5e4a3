import { type Failure, unavailable } from '../core/failure.ts'
import { type Key, keyFromBytes, keyToBytes } from '../core/key.ts'
import { MAX_HOPS, MAX_KEY_BYTES, MAX_LISTED, MAX_MESSAGE_ENTRIES, MAX_MESSAGE_LAPSES } from '../core/limits.ts'
import type { Will } from '../core/notice.ts'
import { CUP_DEFAULTS } from '../cup/terms/config.ts'
import type { QueryMessage, UpdateKind, UpdateMessage } from '../cup/terms/messages.ts'
import type { Page } from '../directory/messages.ts'
import {
  check,
  checkList,
  checkPoints,
  checkSequence,
  checkZone,
  checkZones,
  MAX_DEPTH,
  nameOf,
  parse,
  printable,
  remaining
} from './checks.ts'
import * as pb from './gen/cup_tables.ts'
import { decodePeer, encodePeer } from './identity.ts'
import { decodeNotice, noticeBody } from './notice-codec.ts'
import { decode, encode, type Init } from './protobuf.ts'
import { encodeEntry, type Inspector, inspectEntries, inspectEntry } from './records.ts'
import { andThen, type Eventually } from './signatures.ts'
import { decodeWill, inspectWills, verifyWill } from './wills.ts'

const KINDS: Record<UpdateKind, pb.UpdateKind> = {
  'first-time': pb.UpdateKind.FIRST_TIME,
  append: pb.UpdateKind.APPEND,
  refresh: pb.UpdateKind.REFRESH,
  delete: pb.UpdateKind.DELETE
}

const FAULTS: Record<Failure['fault'], pb.Fault> = {
  unavailable: pb.Fault.UNAVAILABLE,
  busy: pb.Fault.BUSY,
  limit: pb.Fault.LIMIT,
  invalid: pb.Fault.INVALID
}

/** A key that is too long is refused by name, and so echoed, up to this size. Beyond it the frame is malformed. */
const MAX_ECHOED_KEY_BYTES = 8 * MAX_KEY_BYTES

/** A well-formed request that is turned down before the core sees it. */
export interface Rejected {
  readonly type: 'rejected'
  readonly request: { readonly key: Key } | { readonly id: number }
  readonly failure: Failure
}

function encodePage({ entries, wills = [] }: Page, now: number): { entries: pb.Entry[]; wills: Will[] } {
  return { entries: entries.map((entry) => encodeEntry(entry, now, true)), wills: [...wills] }
}

function decodePage(page: pb.Copy | pb.Handover, inspector: Inspector): Eventually<Page> {
  const sent = checkList(page.wills, MAX_LISTED, 'wills').map(decodeWill)
  const entries = inspectEntries(checkList(page.entries, MAX_MESSAGE_ENTRIES, 'entries'), inspector)
  if (sent.length === 0) return entries
  const wills = inspectWills(sent, inspector.network)
  const join = ([passed, valid]: [Page, Will[]]): Page => ({ ...passed, wills: valid })
  const later = entries instanceof Promise || wills instanceof Promise
  return later ? Promise.all([entries, wills]).then(join) : join([entries, wills])
}

function queryBody(message: QueryMessage, now: number): Init<pb.QueryMessage['body']> {
  switch (message.type) {
    case 'query': {
      const reach = message.reach > MAX_HOPS ? undefined : message.reach
      return { case: 'query', value: { key: keyToBytes(message.key), hops: message.hops, reach } }
    }
    case 'clear-bit':
      return { case: 'clearBit', value: { key: keyToBytes(message.key) } }
    case 'publish':
      return {
        case: 'publish',
        value: { id: message.id, hops: message.hops, entry: encodeEntry(message.entry, now, true) }
      }
    case 'copy':
      return { case: 'copy', value: { id: message.id, ...encodePage(message, now) } }
    case 'multicast': {
      const { id, hops, scope, notice } = message
      return { case: 'multicast', value: { id, hops, scope: [...scope], notice: { body: noticeBody(notice) } } }
    }
    case 'fetch':
      return { case: 'fetch', value: message }
  }
}

export function encodeQueryMessage(message: QueryMessage, now: number): Uint8Array {
  return encode(pb.QueryMessage, { body: queryBody(message, now) })
}

function updateBody(message: UpdateMessage, now: number): Init<pb.UpdateMessage['body']> {
  switch (message.type) {
    case 'update': {
      const value: pb.Update = {
        kind: KINDS[message.kind],
        key: keyToBytes(message.key),
        entries: message.entries.map((entry) => encodeEntry(entry, now, false)),
        distance: message.distance,
        partial: message.partial,
        lapses: [],
        supplied: false,
        more: false,
        emptyMs: 0
      }
      if (message.kind === 'first-time') {
        value.supplied = message.supplied
        value.more = message.more
        if (message.entries.length === 0) value.emptyMs = remaining(message.emptyUntil, now)
      } else {
        value.lapses = message.lapses.map(({ provider, instance = '', sequence }) => ({
          provider: encodePeer(provider),
          instance: keyToBytes(instance),
          sequence: BigInt(sequence)
        }))
      }
      return { case: 'update', value }
    }
    case 'refusal': {
      const { fault, detail } = message.failure
      return { case: 'refusal', value: { key: keyToBytes(message.key), fault: FAULTS[fault], detail } }
    }
    case 'progress':
      return { case: 'progress', value: { key: keyToBytes(message.key) } }
    case 'ack': {
      const { id, failure, refreshIn, supersededBy, missed = [], blocked, wanted = [] } = message
      const fault = failure && FAULTS[failure.fault]
      const value = {
        id,
        fault,
        detail: failure?.detail,
        refreshInMs: refreshIn,
        supersededBy: BigInt(supersededBy ?? 0),
        missed: [...missed],
        blocked,
        wanted: [...wanted]
      }
      return { case: 'ack', value }
    }
    case 'handover': {
      const { id, cursor, whole } = message
      return { case: 'handover', value: { id, ...encodePage(message, now), cursor, whole } }
    }
  }
}

export function encodeUpdateMessage(message: UpdateMessage, now: number): Uint8Array {
  return encode(pb.UpdateMessage, { body: updateBody(message, now) })
}

function decodeKey(bytes: Uint8Array): Key {
  check(bytes.length <= MAX_ECHOED_KEY_BYTES, `a key is over ${MAX_KEY_BYTES} bytes`)
  return keyFromBytes(bytes)
}

/** A fault that we don't know is taken as final. */
function decodeFailure({ fault, detail }: pb.Ack | pb.Refusal): Failure {
  return { fault: nameOf(FAULTS, fault) ?? 'invalid', detail: printable(detail) }
}

/**
 * `undefined` for a kind of message that we don't know. With `overload`, a request is rejected with that before any
 * signature is checked.
 */
export function decodeQueryMessage(
  frame: Uint8Array,
  inspector: Inspector,
  overload?: Failure
): Eventually<QueryMessage | Rejected | undefined> {
  const { body } = parse('a frame', () => decode(pb.QueryMessage, frame))
  if (body.case === undefined) return undefined
  if (body.case === 'clearBit') return { type: 'clear-bit', key: decodeKey(body.value.key) }
  if (body.case === 'query') {
    const key = decodeKey(body.value.key)
    const fits = key.length > 0 && key.length <= MAX_KEY_BYTES
    const failure: Failure | undefined = fits
      ? overload
      : { fault: 'limit', detail: `a key has 1 to ${MAX_KEY_BYTES} bytes` }
    if (failure !== undefined) return { type: 'rejected', request: { key }, failure }
    return { type: 'query', key, hops: body.value.hops, reach: body.value.reach ?? Infinity }
  }

  const { id } = body.value
  const reject = (failure: Failure): Rejected => ({ type: 'rejected', request: { id }, failure })
  if (overload !== undefined) return reject(overload)
  switch (body.case) {
    case 'publish': {
      const { hops, entry } = body.value
      check(entry !== undefined, 'a Publish has no entry')
      return andThen(inspectEntry(entry, inspector), (result) =>
        'fault' in result ? reject(result) : { type: 'publish', id, hops, entry: result }
      )
    }
    case 'copy': {
      const sent = body.value.entries
      return andThen(decodePage(body.value, inspector), (passed) =>
        // A write counts only if the heir really holds it.
        sent.length === 1 && passed.entries.length === 0
          ? reject({ fault: 'invalid', detail: 'an heir rejected the entry' })
          : { type: 'copy', id, ...passed }
      )
    }
    case 'multicast': {
      const notice = body.value.notice && decodeNotice(body.value.notice, MAX_DEPTH)
      const rest = {
        type: 'multicast',
        id,
        hops: body.value.hops,
        scope: checkZones(body.value.scope, MAX_DEPTH)
      } as const
      if (notice?.type === 'recall' || notice?.type === 'backlog') return { ...rest, notice }
      if (notice?.type !== 'will') return reject({ fault: 'invalid', detail: 'this notice cannot be multicast' })
      return andThen(verifyWill(notice.will, inspector.network), (valid) =>
        valid ? { ...rest, notice } : reject({ fault: 'invalid', detail: "the will's signature does not match" })
      )
    }
    case 'fetch':
      return {
        type: 'fetch',
        id,
        zone: checkZone(body.value.zone, MAX_DEPTH),
        cursor: body.value.cursor
      }
  }
}

function decodeUpdate(update: pb.Update, inspector: Inspector): Eventually<UpdateMessage | undefined> {
  const kind = nameOf(KINDS, update.kind)
  if (kind === undefined) return undefined
  const key = decodeKey(update.key)
  const { distance, partial, supplied, more } = update
  const lapses = checkList(update.lapses, MAX_MESSAGE_LAPSES, 'lapses').map(({ provider, instance, sequence }) => ({
    provider: decodePeer(provider),
    ...(instance.length > 0 && { instance: decodeKey(instance) }),
    sequence: checkSequence(sequence)
  }))
  const sent = checkList(update.entries, MAX_MESSAGE_ENTRIES, 'entries')
  return andThen(inspectEntries(sent, inspector, key), ({ strangers = 0, ...passed }): UpdateMessage => {
    if (kind !== 'first-time') return { type: 'update', kind, key, ...passed, lapses, distance, partial }
    // To believe what is left would be to say that the key has no provider.
    if (sent.length > strangers && passed.entries.length === 0 && !(more && passed.dropped)) {
      return { type: 'refusal', key, failure: unavailable('the answer held no valid entry') }
    }
    // An older authority that holds only strangers' entries doesn't know that its answer is empty.
    const emptyUntil = inspector.now() + (strangers > 0 ? CUP_DEFAULTS.emptyTtl : update.emptyMs)
    return { type: 'update', kind, key, ...passed, distance, partial, supplied, more, emptyUntil }
  })
}

/** `undefined` for a kind of message or of update that we don't know. */
export function decodeUpdateMessage(frame: Uint8Array, inspector: Inspector): Eventually<UpdateMessage | undefined> {
  const { body } = parse('a frame', () => decode(pb.UpdateMessage, frame))
  switch (body.case) {
    case 'update':
      return decodeUpdate(body.value, inspector)
    case 'refusal':
      return { type: 'refusal', key: decodeKey(body.value.key), failure: decodeFailure(body.value) }
    case 'progress':
      return { type: 'progress', key: decodeKey(body.value.key) }
    case 'ack':
      return {
        type: 'ack',
        id: body.value.id,
        failure: body.value.fault === pb.Fault.UNSPECIFIED ? undefined : decodeFailure(body.value),
        refreshIn: body.value.refreshInMs || undefined,
        supersededBy: checkSequence(body.value.supersededBy) || undefined,
        ...(body.value.missed.length > 0 && { missed: checkZones(body.value.missed, MAX_DEPTH) }),
        ...(body.value.blocked && { blocked: true }),
        ...(body.value.wanted.length > 0 && { wanted: checkPoints(body.value.wanted) })
      }
    case 'handover': {
      const { id, cursor, whole } = body.value
      return andThen(decodePage(body.value, inspector), (passed) => ({
        type: 'handover',
        id,
        ...passed,
        cursor,
        ...(whole !== undefined && { whole })
      }))
    }
    default:
      return undefined
  }
}
