import { utf8ToBytes } from '@noble/hashes/utils.js'
import type { CanMessage, Contact, DeclineReason, DialOutcome, Need, Options, State } from '../can/index.ts'
import { AXIS_BITS } from '../can/index.ts'
import {
  MAX_CONTACTS,
  MAX_DIMENSIONS,
  MAX_FAILURE_TIMEOUT,
  MAX_HEIRS,
  MAX_HOPS,
  MAX_NETWORK_BYTES,
  MAX_ZONES,
  MIN_FAILURE_TIMEOUT
} from '../core/limits.ts'
import type { Feature } from '../core/overlay.ts'
import {
  check,
  checkList,
  checkPoint,
  checkSequence,
  checkZone,
  checkZones,
  nameOf,
  parse,
  printable
} from './checks.ts'
import {
  decodeInquiry,
  decodeRun,
  decodeSighting,
  encodeInquiry,
  encodeRun,
  encodeSighting
} from './duplicate-codec.ts'
import * as pb from './gen/can_tables.ts'
import { decodeAddresses, decodePeer, encodeAddresses, encodePeer } from './identity.ts'
import { decodeNotice, noticeBody } from './notice-codec.ts'
import { decode, encode, type Init } from './protobuf.ts'

const NEEDS: Record<Need, pb.Need> = { nothing: pb.Need.UNSPECIFIED, zones: pb.Need.ZONES, contacts: pb.Need.CONTACTS }

const FEATURES: Record<Feature, pb.Feature> = {
  notices: pb.Feature.NOTICES,
  multicast: pb.Feature.MULTICAST,
  receipts: pb.Feature.RECEIPTS,
  'dial-back': pb.Feature.DIAL_BACK,
  instances: pb.Feature.INSTANCES
}

const REASONS: Record<DeclineReason, pb.DeclineReason> = {
  busy: pb.DeclineReason.BUSY,
  mismatch: pb.DeclineReason.MISMATCH,
  denied: pb.DeclineReason.DENIED,
  full: pb.DeclineReason.FULL,
  clock: pb.DeclineReason.CLOCK,
  duplicate: pb.DeclineReason.DUPLICATE
}

const OUTCOMES: Record<DialOutcome, pb.DialOutcome> = {
  unknown: pb.DialOutcome.UNSPECIFIED,
  reached: pb.DialOutcome.REACHED,
  failed: pb.DialOutcome.FAILED
}

function encodeContact({ peer, addresses, zones }: Contact): Init<pb.Contact> {
  return { peer: encodePeer(peer), addresses: encodeAddresses(addresses), zones: [...zones] }
}

function bodyOf(message: CanMessage): Init<pb.CanMessage['body']> {
  switch (message.type) {
    case 'state':
      return {
        case: 'state',
        value: {
          ...message,
          addresses: encodeAddresses(message.addresses),
          holdings: message.holdings.map(({ zone, heirs, behind }) => ({
            zone,
            heirs: heirs.map(encodePeer),
            behind: behind?.map(encodePeer)
          })),
          features: message.features?.map((name) => FEATURES[name]),
          epoch: BigInt(message.epoch ?? 0),
          need: NEEDS[message.need],
          run: message.run && encodeRun(message.run),
          options: message.options && { ...message.options, failureTimeoutMs: message.options.failureTimeout },
          arriving: [...message.arriving],
          contacts: message.contacts.map(encodeContact)
        }
      }
    case 'ping':
      return { case: 'ping', value: {} }
    case 'pong':
      return { case: 'pong', value: { troubled: message.troubled } }
    case 'find':
      return {
        case: 'find',
        value: {
          ...message,
          trail: message.trail.map(encodePeer),
          inquiry: message.inquiry && encodeInquiry(message.inquiry)
        }
      }
    case 'found':
      return {
        case: 'found',
        value: {
          ...message,
          trail: message.trail.map(encodePeer),
          sighting: message.sighting && encodeSighting(message.sighting),
          owner: message.owner && encodeContact(message.owner),
          neighbours: message.neighbours.map(encodeContact)
        }
      }
    case 'join':
      return { case: 'join', value: message }
    case 'grant':
      return {
        case: 'grant',
        value: { ...message, contacts: message.contacts.map(encodeContact), keepers: message.keepers.map(encodePeer) }
      }
    case 'notice':
      return { case: 'notice', value: { body: noticeBody(message.notice) } }
    case 'dial-back':
      return { case: 'dialBack', value: { id: message.id, addresses: encodeAddresses(message.addresses) } }
    case 'dial-result':
      return { case: 'dialResult', value: { id: message.id, outcome: OUTCOMES[message.outcome] } }
    case 'decline': {
      const { reason, detail, others } = message
      return { case: 'decline', value: { reason: REASONS[reason], detail, others: others?.map(encodeContact) } }
    }
  }
}

export function encodeCanMessage(message: CanMessage): Uint8Array {
  const clock = message.clock && { timeMs: BigInt(message.clock.time), steady: message.clock.steady }
  return encode(pb.CanMessage, { body: bodyOf(message), clock })
}

function decodeContact({ peer, addresses, zones }: pb.Contact, depth: number): Contact {
  return { peer: decodePeer(peer), addresses: decodeAddresses(addresses), zones: checkZones(zones, depth) }
}

function decodeContacts(contacts: pb.Contact[], depth: number): Contact[] {
  const decoded = checkList(contacts, MAX_CONTACTS, 'contacts').map((contact) => decodeContact(contact, depth))
  checkList(
    decoded.flatMap(({ zones }) => zones),
    4 * MAX_ZONES,
    "zones in one message's contacts"
  )
  return decoded
}

function decodeOptions({ copies, failureTimeoutMs, limitedCapacity }: pb.Options): Options {
  return {
    copies: Math.min(Math.max(copies, 1), MAX_HEIRS + 1),
    failureTimeout: Math.min(Math.max(failureTimeoutMs, MIN_FAILURE_TIMEOUT), MAX_FAILURE_TIMEOUT),
    limitedCapacity
  }
}

function decodeState(state: pb.State): State {
  // Zones are read by the sender's own dimensions, so that a mismatch is declined by name and not taken for garbage.
  const depth = Math.min(state.dimensions, MAX_DIMENSIONS) * AXIS_BITS
  check(utf8ToBytes(state.network).length <= MAX_NETWORK_BYTES, `a network name is over ${MAX_NETWORK_BYTES} bytes`)
  const features = (Object.keys(FEATURES) as Feature[]).filter((name) => state.features.includes(FEATURES[name]))
  return {
    type: 'state',
    network: printable(state.network),
    dimensions: state.dimensions,
    client: state.client,
    leaving: state.leaving,
    addresses: decodeAddresses(state.addresses),
    holdings: checkList(state.holdings, MAX_ZONES, 'zones').map(({ zone, heirs, behind }) => ({
      zone: checkZone(zone, depth),
      heirs: checkList(heirs, MAX_HEIRS, 'heirs').map(decodePeer),
      ...(behind.length > 0 && { behind: checkList(behind, MAX_HEIRS, 'heirs').map(decodePeer) })
    })),
    ...(features.length > 0 && { features }),
    ...(state.epoch > 0 && { epoch: checkSequence(state.epoch) }),
    ...(state.survivor && { survivor: true }),
    need: nameOf(NEEDS, state.need) ?? 'contacts',
    detailed: state.detailed,
    arriving: checkZones(state.arriving, depth),
    ...(state.run && { run: decodeRun(state.run) }),
    ...(state.options && { options: decodeOptions(state.options) }),
    contacts: decodeContacts(state.contacts, depth)
  }
}

/** `undefined` for a kind of message that we don't know. `depth` is the length of a point in our overlay. */
export function decodeCanMessage(frame: Uint8Array, depth: number): CanMessage | undefined {
  const { body, clock } = parse('a frame', () => decode(pb.CanMessage, frame))
  const message = decodeBody(body, depth)
  return message && clock ? { ...message, clock: { time: Number(clock.timeMs), steady: clock.steady } } : message
}

function decodeBody(body: pb.CanMessage['body'], depth: number): CanMessage | undefined {
  const decodeTrail = (trail: Uint8Array[]): string[] => checkList(trail, MAX_HOPS, 'hops').map(decodePeer)
  switch (body.case) {
    case 'state':
      return decodeState(body.value)
    case 'ping':
      return { type: 'ping' }
    case 'pong':
      return { type: 'pong', ...(body.value.troubled && { troubled: true }) }
    case 'find': {
      const { id, point, trail, detours, inquiry } = body.value
      const asked = inquiry && { inquiry: decodeInquiry(inquiry, depth) }
      return { type: 'find', id, point: checkPoint(point, depth), trail: decodeTrail(trail), detours, ...asked }
    }
    case 'found': {
      const { id, trail, owner, neighbours, hops, sighting } = body.value
      const seen = sighting && { sighting: decodeSighting(sighting, depth) }
      const contacts = { owner: owner && decodeContact(owner, depth), neighbours: decodeContacts(neighbours, depth) }
      return { type: 'found', id, trail: decodeTrail(trail), hops, ...contacts, ...seen }
    }
    case 'join':
      return { type: 'join', zone: checkZone(body.value.zone, depth) }
    case 'grant':
      return {
        type: 'grant',
        zone: checkZone(body.value.zone, depth),
        contacts: decodeContacts(body.value.contacts, depth),
        keepers: checkList(body.value.keepers, MAX_CONTACTS, 'keepers').map(decodePeer)
      }
    case 'decline':
      return {
        type: 'decline',
        reason: nameOf(REASONS, body.value.reason) ?? 'denied',
        detail: printable(body.value.detail),
        ...(body.value.others.length > 0 && { others: decodeContacts(body.value.others, depth) })
      }
    case 'notice': {
      const notice = decodeNotice(body.value, depth)
      return notice && { type: 'notice', notice }
    }
    case 'dialBack':
      return { type: 'dial-back', id: body.value.id, addresses: decodeAddresses(body.value.addresses) }
    case 'dialResult':
      return { type: 'dial-result', id: body.value.id, outcome: nameOf(OUTCOMES, body.value.outcome) ?? 'unknown' }
    default:
      return undefined
  }
}
