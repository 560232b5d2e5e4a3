/** Section 2 of SPEC.md: frames, the malformed vectors, and what must be skipped. */
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { create, fromBinary, toBinary } from '@bufbuild/protobuf'
import { Space } from '../../can/index.ts'
import { MAX_FRAME_BYTES, MAX_MESSAGE_ENTRIES } from '../../core/limits.ts'
import { type CanMessage, CanMessageSchema, DeclineReason, FeatureSchema, type Need } from '../../wire/gen/can_pb.ts'
import { EntrySchema } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import { ask, demandListed, demandReset, firstAnswer, forged, pongs, settle, store } from '../requests.ts'
import { type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import { CHANNELS, type Channel, encode, filler, framed, PING, UNKNOWN_FIELD } from '../streams.ts'
import { demand, Skip } from '../verdict.ts'

interface Vector {
  readonly name: string
  readonly bytes: string
  readonly protocol?: string
  readonly outcome?: string
  readonly feature?: string
  readonly malformed?: boolean
}

function load(file: string, list: string): Vector[] {
  return JSON.parse(readFileSync(new URL(`../../../protocols/vectors/${file}.json`, import.meta.url), 'utf8'))[list]
}

const MESSAGES = load('messages', 'messages')
const MALFORMED_ADDITIONS = load('additions/messages', 'messages').filter(({ outcome }) => outcome === 'malformed')
const ALL_CHANNELS = Object.keys(CHANNELS) as Channel[]
/** Of a transport that has no such code. */
const UNKNOWN_ADDRESS = Uint8Array.of(0xff, 0xff, 0x7f, 0x01)

function vectors(channel: Channel, outcome: string): Array<{ name: string; frame: Uint8Array }> {
  return MESSAGES.filter((vector) => vector.protocol === CHANNELS[channel].protocol && vector.outcome === outcome).map(
    ({ name, bytes }) => ({ name, frame: Buffer.from(bytes, 'hex') })
  )
}

function bodyOf(frame: Uint8Array): CanMessage['body'] | undefined {
  try {
    return fromBinary(CanMessageSchema, frame).body
  } catch {
    return undefined
  }
}

/** Makes a vector fit the peer's overlay, harmless there if it is accepted, and such that accepting it shows. */
function adapt(frame: Uint8Array, session: Session): Uint8Array {
  const body = bodyOf(frame)
  if (body?.case === 'state' && body.value.holdings.length > 0) body.value.network = session.elsewhere
  else if (body?.case === 'grant' && body.value.zone.length > Space.of(2).depth) {
    body.value.zone = '0'.repeat(Space.of(session.dimensions).depth + 1)
  } else {
    // Any other Decline would end the link, whether or not it is taken for malformed.
    const busy = encode('can', { case: 'decline', value: { reason: DeclineReason.BUSY } })
    return frame[0] === busy[0] ? Buffer.concat([frame, busy]) : frame
  }
  return toBinary(CanMessageSchema, create(CanMessageSchema, { body }))
}

/** A valid request follows the frame, so that a peer that reads on is caught at once. */
async function demandMalformed(session: Session, channel: Channel, frame: Uint8Array): Promise<void> {
  if (channel === 'can') {
    // As a later State, it would end the link for its network alone.
    const greeting = bodyOf(frame)?.case === 'state'
    const probe = await (greeting ? session.stranger() : session.link())
    const next = greeting ? encode('can', { case: 'state', value: session.greeting }) : PING
    const answered = (): unknown => probe.take('pong') ?? (greeting && (probe.take('state') ?? probe.take('decline')))
    return demandReset(probe, 'can', framed(adapt(frame, session), next), answered)
  }
  const key = session.key()
  const probe = await session.link(undefined, false)
  if (channel === 'update') return demandReset(probe, 'update', framed(frame))
  const query = encode('query', { case: 'query', value: { key, hops: 1, reach: 0 } })
  await demandReset(probe, 'query', framed(frame, query), () => firstAnswer(probe, key))
}

async function demandKept(session: Session, probe: Probe, otherwise: string): Promise<void> {
  await sleep(100)
  demand(probe.take('end') === undefined, otherwise)
  await settle(probe, session.key())
  demand(probe.take('end') === undefined, otherwise)
}

export const FRAME_RULES: Rule[] = [
  rule('2.1c', 'reads frames that share a write, or are spread over several', async (session) => {
    const probe = await session.asker()
    await probe.write('can', framed(PING, PING))
    await pongs(probe, 2)
    // A Pong of ours between the pieces would spoil the frame, but a peer that has just heard from us sends no Ping.
    for (const byte of framed(PING)) {
      await probe.write('can', Uint8Array.of(byte))
      await sleep(5)
    }
    await pongs(probe, 1)
  }),

  ...load('frames', 'streams')
    .filter(({ malformed }) => malformed)
    .map(({ name, bytes }) =>
      rule('2.1a', `resets a stream on ${name}`, async (session) => {
        await demandReset(await session.link(), 'can', Buffer.from(bytes, 'hex'))
      })
    ),

  rule('2.1 10b', 'reads a frame of the greatest length', async (session) => {
    const probe = await session.link()
    await probe.write('can', framed(filler(MAX_FRAME_BYTES), PING))
    await pongs(probe, 1)
  }),

  rule('2.2a', 'skips an address of an unknown transport', async (session) => {
    const key = session.key()
    const addresses = [UNKNOWN_ADDRESS]
    const decline = await session.greet(await session.stranger(), { client: false, addresses })
    demand(decline === undefined, 'it declined a State with such an address')
    const entry = await store(await session.provider(), await session.entry(key, { addresses }))
    await demandListed(session, key, [entry], 'for a record with such an address')
  }),

  ...ALL_CHANNELS.flatMap((channel) =>
    vectors(channel, 'malformed').map(({ name, frame }) =>
      rule('2.3a', `resets /cup/${channel} on a malformed frame (${name})`, (session) =>
        demandMalformed(session, channel, frame)
      )
    )
  ),

  ...[...new Set(MALFORMED_ADDITIONS.map(({ feature }) => feature))].map((feature) =>
    rule('2.3a', `resets a stream on a malformed frame of ${feature}`, async (session) => {
      const announced = (await session.asker()).state?.features.map((number) => FeatureSchema.value[number]?.name)
      if (!announced?.includes(feature)) throw new Skip(`it does not announce ${feature}`)
      for (const { name, protocol, bytes } of MALFORMED_ADDITIONS.filter((each) => each.feature === feature)) {
        const channel = ALL_CHANNELS.find((each) => CHANNELS[each].protocol === protocol) ?? 'can'
        await demandMalformed(session, channel, Buffer.from(bytes, 'hex')).catch((error: Error) => {
          throw error instanceof Skip ? error : new Error(`${error.message} (${name})`)
        })
        await session.closeStrangers()
      }
    })
  ),

  rule('2.3b', 'stores nothing from a Copy with too many entries', async (session) => {
    const key = session.key()
    const entries = [
      await session.entry(key),
      ...Array.from({ length: MAX_MESSAGE_ENTRIES }, () => create(EntrySchema))
    ]
    const probe = await session.link(undefined, false)
    await probe.send('query', { case: 'copy', value: { id: 1, entries } })
    await probe.expect('a reset', () => probe.take('end') ?? probe.take('ack'))
    await demandListed(session, key, [], 'after a malformed Copy')
  }),

  rule('2.3c 5.4c 9b', 'keeps the stream, and the other entries, when one entry is bad', async (session) => {
    const key = session.key()
    const probe = await session.link(undefined, false)
    const [good, bad] = [await session.entry(key), forged(await session.entry(session.key()))]
    const unreadable = { ...bad, record: Uint8Array.of(0xff) }
    for (const entry of [bad, unreadable]) await probe.send('query', { case: 'publish', value: { hops: 1, entry } })
    await probe.send('query', { case: 'copy', value: { id: 1, entries: [bad, good, unreadable] } })
    await probe.send('update', { case: 'handover', value: { id: 1, entries: [bad, unreadable] } })
    await demandKept(session, probe, 'it ended a stream over a bad entry')
    await demandListed(session, key, [good], 'after a Copy with one good entry')
  }),

  rule('2.4a 2.4b', 'skips unknown fields and messages on /cup/can', async (session) => {
    const probe = await session.link()
    const skipped = vectors('can', 'skip').map(({ frame }) => frame)
    await probe.write('can', framed(...skipped, Buffer.concat([PING, UNKNOWN_FIELD])))
    await pongs(probe, 1)
  }),

  ...(['query', 'update'] as const).map((channel) =>
    rule(channel === 'query' ? '2.4b' : '2.4b 2.4c', `skips unknown messages on /cup/${channel}`, async (session) => {
      const key = session.key()
      const probe = await session.link(undefined, false)
      await ask(probe, key, { reach: 0 })
      await probe.write(channel, framed(...vectors(channel, 'skip').map(({ frame }) => frame)))
      await demandKept(session, probe, 'it ended the stream')
    })
  ),

  rule('2.4d', 'reads an unknown need as a need for contacts', async (session) => {
    const probe = await session.stranger()
    await session.greet(probe, { need: 99 as Need })
    if (probe.state?.client === true) throw new Skip('it is a client')
    await probe.expect('a detailed State', () => probe.state?.detailed)
  })
]
