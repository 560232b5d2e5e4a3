/** The exchanges that rules are made of. */
import { setTimeout as sleep } from 'node:timers/promises'
import { sameBytes } from '../core/entry.ts'
import { printable } from '../wire/checks.ts'
import {
  type Ack,
  type Entry,
  Fault,
  FaultSchema,
  type Handover,
  type Refusal,
  type Update,
  UpdateKind,
  UpdateKindSchema
} from '../wire/gen/cup_pb.ts'
import type { Body, Probe } from './probe.ts'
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

export async function publish(probe: Probe, entry: Entry): Promise<Ack> {
  const reply = await request(probe, (id) => ({ case: 'publish', value: { id, hops: 1, entry } }))
  demand('fault' in reply, 'it answered a Publish with a Handover')
  return reply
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

/** Sends a Query once, and gives the Refusal or the first-time update, its pages joined. */
export async function queryOnce(probe: Probe, key: Uint8Array, options: QueryOptions = {}): Promise<Update | Refusal> {
  await probe.send('query', { case: 'query', value: { key, hops: 1, ...options } })
  const ours = (message: Update | Refusal): boolean => sameBytes(message.key, key)
  const entries: Entry[] = []
  return probe.expect('an answer to the Query', () => {
    for (;;) {
      const page = probe.take('update', (update) => ours(update) && update.kind === UpdateKind.FIRST_TIME)
      if (page === undefined) return probe.take('refusal', ours)
      for (const entry of page.entries) entries.push(entry)
      if (!page.more) return { ...page, entries }
    }
  })
}

/** Sends a Query that must be answered. */
export async function ask(probe: Probe, key: Uint8Array, options?: QueryOptions): Promise<Update> {
  const answer = await persist(probe, () => queryOnce(probe, key, options))
  demand('entries' in answer, `it refused a valid Query with ${outcomeOf(answer)}`)
  return answer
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

/** The entry with one bit of its signature changed. */
export function forged(entry: Entry): Entry {
  return { ...entry, signature: entry.signature.map((byte, index) => (index === 8 ? byte ^ 1 : byte)) }
}
