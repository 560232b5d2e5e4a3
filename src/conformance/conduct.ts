/** The rules that hold for all that a peer sends, whichever check provoked it. */
import { fromBinary } from '@bufbuild/protobuf'
import { sameBytes } from '../core/entry.ts'
import { MAX_MESSAGE_ENTRIES, MAX_MESSAGE_LAPSES } from '../core/limits.ts'
import { parse } from '../wire/checks.ts'
import { type CanMessage, Feature, type State } from '../wire/gen/can_pb.ts'
import { type QueryMessage, RecordSchema, UpdateKind, type UpdateMessage } from '../wire/gen/cup_pb.ts'
import type { Channel } from './streams.ts'

export type Message = Exclude<(CanMessage | QueryMessage | UpdateMessage)['body'], { case: undefined }>

export const WATCHED = '2.1b 1.2a 2.4e 3.1a 3.2b 3.2d 6.2a 6.2e 10a'

/** What the peer did at its first breach of each rule, by the rule's id. */
export class Breaches extends Map<string, string> {
  note(id: string, what: string): void {
    if (!this.has(id)) this.set(id, what)
  }

  demandNone(): void {
    const found = [...this].map(([id, what]) => `${what} (${id})`)
    if (found.length > 0) throw new Error(found.join('; '))
  }
}

const FEATURE_OF: Partial<Record<Message['case'], Feature>> = {
  notice: Feature.NOTICES,
  multicast: Feature.MULTICAST,
  dialBack: Feature.DIAL_BACK,
  dialResult: Feature.DIAL_BACK
}

/** Watches what comes on one link. */
export class Conduct {
  /** Our latest State. */
  told: Partial<Pick<State, 'client' | 'features'>> | undefined
  /** Whether we have sent a request. */
  asked = false
  private readonly breaches: Breaches
  private greeted = false
  /** The key of an answer whose last page is still to come. */
  private paging: Uint8Array | undefined

  constructor(breaches: Breaches) {
    this.breaches = breaches
  }

  lists(feature: Feature): boolean {
    return this.told?.features?.includes(feature) === true
  }

  onStream(channel: Channel): void {
    if (channel === 'update') this.paging = undefined
    if (channel !== 'can' && this.told === undefined && !(channel === 'update' && this.asked)) {
      this.breaches.note('3.2d', `it opened /cup/${channel} before it had our State`)
    }
  }

  onMessage(channel: Channel, message: Message): void {
    const { breaches } = this
    const kind = message.case.replace(/^./, (letter) => letter.toUpperCase())
    if (channel === 'can' && !this.greeted && message.case !== 'state' && message.case !== 'decline') {
      breaches.note('3.2b', `its first message on /cup/can was a ${kind}`)
    }
    this.greeted ||= channel === 'can'
    if (this.told?.client === true && (channel === 'query' || ['find', 'join', 'grant'].includes(message.case))) {
      breaches.note('1.2a', `it sent a client a ${kind}`)
    }
    const feature = FEATURE_OF[message.case]
    if (feature !== undefined && !this.lists(feature)) {
      breaches.note('2.4e', `it sent a ${kind} to a peer that had not listed the feature`)
    }
    const { value } = message
    if ('entries' in value && value.entries.length > MAX_MESSAGE_ENTRIES) {
      breaches.note('10a', `it sent ${value.entries.length} entries in one ${kind}`)
    }
    if ('lapses' in value && value.lapses.length > MAX_MESSAGE_LAPSES) {
      breaches.note('10a', `it sent ${value.lapses.length} lapses in one Update`)
    }
    if (channel === 'update') this.onReply(message, kind)
  }

  private onReply(message: Message, kind: string): void {
    const page = message.case === 'update' && message.value.kind === UpdateKind.FIRST_TIME ? message.value : undefined
    if (this.paging !== undefined && (page === undefined || !sameBytes(page.key, this.paging))) {
      this.breaches.note('6.2e', `it sent another ${kind} between the pages of an answer`)
    }
    this.paging = page?.more === true ? page.key : undefined
    if (page?.entries.some(({ record }) => parse('a record', () => fromBinary(RecordSchema, record)).ttlMs === 0)) {
      this.breaches.note('6.2a', 'a first-time update held a withdrawal')
    }
  }
}
