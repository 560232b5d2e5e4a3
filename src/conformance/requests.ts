/** The exchanges that rules are made of. */
import { setTimeout as sleep } from 'node:timers/promises'
import { fromBinary } from '@bufbuild/protobuf'
import { sameBytes } from '../core/entry.ts'
import { printable } from '../wire/checks.ts'
import {
  type Ack,
  type Entry,
  Fault,
  FaultSchema,
  type Handover,
  RecordSchema,
  type Refusal,
  type Update,
  UpdateKind,
  UpdateKindSchema
} from '../wire/gen/cup_pb.ts'
import { decodePublicKey, encodePeer } from '../wire/identity.ts'
import { type Probe, TurnedAway } from './probe.ts'
import type { Body, Channel } from './streams.ts'
import { demand } from './verdict.ts'

/** How long a message that must not come is given to come. */
const GRACE = 300

let lastId = 0

type Reply = Ack | Handover | Refusal | Update

function outcomeOf(reply: Reply): string {
  if (!('fault' in reply) || reply.fault === Fault.UNSPECIFIED) return 'no fault'
  return `${FaultSchema.value[reply.fault]?.name ?? `fault ${reply.fault}`} (${printable(reply.detail)})`
}

export function demandFault(reply: Reply, fault: Fault, request: string): void {
  const expected = fault === Fault.UNSPECIFIED ? 'no fault' : FaultSchema.value[fault]?.name
  const actual = 'fault' in reply ? reply.fault : Fault.UNSPECIFIED
  demand(actual === fault, `${request} must meet ${expected}, but met ${outcomeOf(reply)}`)
}

/** Any request may meet a passing fault (section 9), so it is repeated for as long as the probe's patience lasts. */
async function persist<R extends Reply>(probe: Probe, request: () => Promise<R>): Promise<R> {
  const deadline = performance.now() + probe.patience
  for (;;) {
    const reply = await request()
    const passing = 'fault' in reply && (reply.fault === Fault.UNAVAILABLE || reply.fault === Fault.BUSY)
    if (!passing || performance.now() > deadline) return reply
    await sleep(100)
  }
}

/** Sends a request under a new id, once, and gives its reply. */
export async function requestOnce(probe: Probe, body: (id: number) => Body<'query'>): Promise<Ack | Handover> {
  const id = ++lastId
  const ours = (reply: Ack | Handover): boolean => reply.id === id
  await probe.send('query', body(id))
  return probe.expect(
    'a reply with the id of the request',
    () => probe.take('ack', ours) ?? probe.take('handover', ours)
  )
}

export function request(probe: Probe, body: (id: number) => Body<'query'>): Promise<Ack | Handover> {
  return persist(probe, () => requestOnce(probe, body))
}

export async function publishOnce(probe: Probe, entry: Entry, hops = 1): Promise<Ack> {
  const reply = await requestOnce(probe, (id) => ({ case: 'publish', value: { id, hops, entry } }))
  demand('fault' in reply, 'it answered a Publish with a Handover')
  return reply
}

export function publish(probe: Probe, entry: Entry): Promise<Ack> {
  return persist(probe, () => publishOnce(probe, entry))
}

export function copy(probe: Probe, ...entries: Entry[]): Promise<Ack | Handover> {
  return request(probe, (id) => ({ case: 'copy', value: { id, entries } }))
}

/** All the pages of a zone. A peer that never ends them runs into the probe's bound on what it receives. */
export async function fetchAll(probe: Probe, zone: string): Promise<Handover> {
  const deadline = performance.now() + probe.patience
  const entries: Entry[] = []
  const wills: Handover['wills'] = []
  let cursor = 0
  for (;;) {
    const page: Ack | Handover = await request(probe, (id) => ({ case: 'fetch', value: { id, zone, cursor } }))
    demandFault(page, Fault.UNSPECIFIED, "a member's Fetch")
    demand('entries' in page, 'it answered a Fetch with a plain Ack')
    for (const entry of page.entries) entries.push(entry)
    for (const will of page.wills) wills.push(will)
    cursor = page.cursor
    if (cursor === 0) return { ...page, entries, wills }
    demand(performance.now() < deadline, `the handover had no last page in ${probe.patience} ms`)
  }
}

/** Publishes an entry that must be accepted. */
export async function store(probe: Probe, entry: Entry): Promise<Entry> {
  const ack = await publish(probe, entry)
  demandFault(ack, Fault.UNSPECIFIED, 'a valid Publish')
  demand(ack.supersededBy === 0n, 'it called the latest record superseded')
  return entry
}

export interface QueryOptions {
  readonly hops?: number
  readonly reach?: number
}

export function sendQuery(probe: Probe, key: Uint8Array, options: QueryOptions = {}): Promise<void> {
  return probe.send('query', { case: 'query', value: { key, hops: 1, ...options } })
}

/** Takes a page of a first-time update, if one has come. */
export function firstAnswer(probe: Probe, key: Uint8Array): Update | undefined {
  return probe.take('update', (update) => update.kind === UpdateKind.FIRST_TIME && sameBytes(update.key, key))
}

/** The next Refusal or first-time update for the key, its pages joined. */
function replyTo(probe: Probe, key: Uint8Array): Promise<Update | Refusal> {
  const ours = (message: Update | Refusal): boolean => sameBytes(message.key, key)
  const entries: Entry[] = []
  return probe.expect('an answer to the Query', () => {
    for (;;) {
      const page = firstAnswer(probe, key)
      if (page === undefined) return probe.take('refusal', ours)
      for (const entry of page.entries) entries.push(entry)
      if (!page.more) return { ...page, entries }
    }
  })
}

function demandUpdate(answer: Update | Refusal): Update {
  demand('entries' in answer, `it refused a valid Query with ${outcomeOf(answer)}`)
  return answer
}

/** The answer to a Query that has been sent, and must not be refused. */
export async function answerTo(probe: Probe, key: Uint8Array): Promise<Update> {
  return demandUpdate(await replyTo(probe, key))
}

export async function queryOnce(probe: Probe, key: Uint8Array, options?: QueryOptions): Promise<Update | Refusal> {
  await sendQuery(probe, key, options)
  return replyTo(probe, key)
}

/** Sends a Query that must be answered. */
export async function ask(probe: Probe, key: Uint8Array, options?: QueryOptions): Promise<Update> {
  return demandUpdate(await persist(probe, () => queryOnce(probe, key, options)))
}

export async function subscribe(probe: Probe, key: Uint8Array): Promise<Update> {
  const answer = await ask(probe, key)
  demand(answer.supplied, 'it answered a Query without a reach, but did not set `supplied`')
  return answer
}

/** The next pushed update for the key, which must be of that kind. */
export async function pushed(probe: Probe, key: Uint8Array, kind: UpdateKind): Promise<Update> {
  const nameOf = (value: UpdateKind): string => UpdateKindSchema.value[value]?.name ?? `kind ${value}`
  const update = await probe.expect(`an ${nameOf(kind)}`, () => probe.take('update', (u) => sameBytes(u.key, key)))
  demand(update.kind === kind, `expected an ${nameOf(kind)}, but it pushed an ${nameOf(update.kind)}`)
  return update
}

/** Gives what is on its way the time to arrive. The answer to a query then shows that the streams still flow. */
export async function settle(probe: Probe, unusedKey: Uint8Array): Promise<void> {
  await sleep(GRACE)
  await ask(probe, unusedKey, { reach: 0 })
}

/** The message must hold these entries, byte for byte, and no others. */
export function demandEntries({ entries }: Update | Handover, expected: readonly Entry[], what: string): void {
  const among = (entry: Entry): boolean =>
    entries.some(({ record, signature }) => sameBytes(record, entry.record) && sameBytes(signature, entry.signature))
  demand(entries.length === expected.length, `${what} must hold ${expected.length} entries, but held ${entries.length}`)
  demand(expected.every(among), `${what} did not hold the bytes of the latest record and its signature`)
}

export function lapseOf(entry: Entry): { provider: Uint8Array; sequence: bigint } {
  const { publicKey, sequence } = fromBinary(RecordSchema, entry.record)
  return { provider: encodePeer(decodePublicKey(publicKey).peer), sequence }
}

/** The entry or will with one bit of its signature changed. */
export function forged<Signed extends { signature: Uint8Array }>(signed: Signed): Signed {
  return { ...signed, signature: signed.signature.map((byte, index) => (index === 8 ? byte ^ 1 : byte)) }
}

/** Another client's answer for the key must hold these entries. */
export async function demandListed(
  clients: { asker(): Promise<Probe> },
  key: Uint8Array,
  entries: Entry[],
  when: string
): Promise<void> {
  demandEntries(await ask(await clients.asker(), key), entries, `the answer ${when}`)
}

export async function pongs(probe: Probe, count: number): Promise<void> {
  for (let pong = 1; pong <= count; pong++) await probe.expect(`Pong ${pong} of ${count}`, () => probe.take('pong'))
}

/** The bytes must cost us the stream, which the peer may reset before we have written. `answered` must find nothing. */
export async function demandReset(
  probe: Probe,
  channel: Channel,
  bytes: Uint8Array,
  answered?: () => unknown
): Promise<void> {
  try {
    await probe.write(channel, bytes)
  } catch (error) {
    if (error instanceof TurnedAway) return
    throw error
  }
  await probe.ended(channel, 'out', () => demand(!answered?.(), 'it took the frame for a valid one'))
}
