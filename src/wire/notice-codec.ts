import { MAX_LISTED } from '../core/limits.ts'
import type { Notice } from '../core/notice.ts'
import { check, checkList, checkPoints, checkZones, remaining } from './checks.ts'
import type * as pb from './gen/can_tables.ts'
import { decodePeer, encodePeer } from './identity.ts'
import type { Init } from './protobuf.ts'
import { decodeWill } from './wills.ts'

export function noticeBody(notice: Notice): Init<pb.Notice['body']> {
  switch (notice.type) {
    case 'recall':
      return { case: 'recall', value: { ...notice, zones: [...notice.zones], ageMs: remaining(notice.age, 0) } }
    case 'republished':
      return { case: 'relisted', value: notice }
    case 'backlog':
      return {
        case: 'backlog',
        value: { ...notice, provider: encodePeer(notice.provider), settled: [...notice.settled] }
      }
    case 'catch-up':
      return { case: 'catchUp', value: { known: [...notice.known], providers: notice.providers.map(encodePeer) } }
    case 'deposit':
      return { case: 'deposit', value: notice }
    case 'will':
      return { case: 'release', value: { will: notice.will, ageMs: remaining(notice.age, 0), local: notice.local } }
  }
}

/** `undefined` for a kind of notice that we don't know. */
export function decodeNotice({ body }: pb.Notice, depth: number): Notice | undefined {
  switch (body.case) {
    case 'recall': {
      const { id, zones, ageMs, awaited, local } = body.value
      return { type: 'recall', id, zones: checkZones(zones, depth), age: ageMs, awaited, ...(local && { local }) }
    }
    case 'relisted':
      return { type: 'republished', id: body.value.id, ...(body.value.partial && { partial: true }) }
    case 'backlog': {
      const { id, provider, more, settled } = body.value
      return { type: 'backlog', id, provider: decodePeer(provider), more, settled: checkPoints(settled) }
    }
    case 'catchUp':
      return {
        type: 'catch-up',
        known: checkList(body.value.known, MAX_LISTED, 'recalls'),
        providers: checkList(body.value.providers, MAX_LISTED, 'providers').map(decodePeer)
      }
    case 'deposit':
      return { type: 'deposit', will: body.value.will && decodeWill(body.value.will) }
    case 'release':
      check(body.value.will !== undefined, 'a Release has no will')
      return {
        type: 'will',
        will: decodeWill(body.value.will),
        age: body.value.ageMs,
        ...(body.value.local && { local: true })
      }
    default:
      return undefined
  }
}
