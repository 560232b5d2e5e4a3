/** Sections 2 and 3 of SPEC.md: frames, streams and links. */
import { setTimeout as sleep } from 'node:timers/promises'
import { encode as encodeVarint } from 'uint8-varint'
import { MAX_DIMENSIONS, MAX_FRAME_BYTES } from '../../core/limits.ts'
import { normalise, sameList } from '../../core/zone.ts'
import { DeclineReason } from '../../wire/gen/can_pb.ts'
import { encode, framed, type Probe } from '../probe.ts'
import { ask, subscribe } from '../requests.ts'
import { type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import { demand, Skip } from '../verdict.ts'

const PING = encode('can', { case: 'ping', value: {} })
/** Field 100, which no message has: as the only field it is an unknown kind of message. */
export const UNKNOWN_FIELD = Uint8Array.of(0xa2, 0x06, 0x02, 0x08, 0x01)
/** A field that announces more bytes than follow. */
const CUT_SHORT = Uint8Array.of(0x0a, 0x05, 0x0a)

async function pongs(probe: Probe, count: number): Promise<void> {
  for (let pong = 1; pong <= count; pong++) await probe.expect(`Pong ${pong} of ${count}`, () => probe.take('pong'))
}

async function demandMismatch(session: Session, fields: { network: string } | { dimensions: number }): Promise<void> {
  const decline = await session.greet(await session.stranger(), fields)
  demand(decline !== undefined, 'it answered with its State')
  demand(decline.reason === DeclineReason.MISMATCH, `it declined with reason ${decline.reason}, not as a mismatch`)
}

/** The peer may reset the stream before we have written to it. */
async function demandReset(probe: Probe, channel: 'can' | 'query', bytes: Uint8Array): Promise<void> {
  try {
    await probe.write(channel, bytes)
  } catch (error) {
    if (/^(StreamReset|StreamState|UnexpectedEOF)Error$/.test((error as Error).name)) return
    throw error
  }
  await probe.ended(channel, 'out')
}

export const LINK_RULES: Rule[] = [
  rule('2.1', 'reads frames that share a write, or are spread over several', async (session) => {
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

  rule('2.1', 'resets a stream on a length over the limit', async (session) => {
    await demandReset(await session.link(), 'can', encodeVarint(MAX_FRAME_BYTES + 1))
  }),

  rule('2.3', 'resets /cup/can on a malformed frame', async (session) => {
    await demandReset(await session.link(), 'can', framed(CUT_SHORT))
  }),

  rule('2.3', 'resets /cup/query on a malformed frame', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await ask(probe, key)
    await demandReset(probe, 'query', framed(CUT_SHORT))
  }),

  rule('2.4', 'skips unknown fields and messages on /cup/can', async (session) => {
    const probe = await session.link()
    await probe.write('can', framed(new Uint8Array(), UNKNOWN_FIELD, Buffer.concat([PING, UNKNOWN_FIELD])))
    await pongs(probe, 1)
  }),

  rule('2.4', 'skips unknown messages on /cup/query', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await probe.write('query', framed(new Uint8Array(), UNKNOWN_FIELD))
    await ask(probe, key)
    demand(probe.take('end') === undefined, 'it ended the stream')
  }),

  rule('3.2', 'answers a greeting with its own State', async (session) => {
    const { state } = await session.asker()
    const same = state?.network === session.network && state.dimensions === session.dimensions
    demand(same, 'it accepted the greeting, but its State names another network or number of dimensions')
  }),

  rule('3.2', 'resets /cup/can if it does not begin with a State', async (session) => {
    const probe = await session.stranger()
    await demandReset(probe, 'can', framed(PING))
    demand(probe.take('pong') === undefined, 'it answered a Ping that came before any State')
  }),

  rule('3.2', 'resets /cup/query from a peer that has not greeted', async (session) => {
    const query = encode('query', { case: 'query', value: { key: session.key(), hops: 1 } })
    await demandReset(await session.stranger(), 'query', framed(query))
  }),

  rule('3.3', 'declines another network', (session) =>
    demandMismatch(session, { network: session.network === 'elsewhere' ? 'yonder' : 'elsewhere' })
  ),

  rule('3.3', 'declines another number of dimensions', (session) =>
    demandMismatch(session, { dimensions: (session.dimensions % MAX_DIMENSIONS) + 1 })
  ),

  rule('3.4', 'gives a peer that needs contacts a detailed State', async (session) => {
    const probe = await session.asker()
    if (probe.state?.client === true) throw new Skip('it is a client')
    const state = await probe.expect('a detailed State', () => (probe.state?.detailed ? probe.state : undefined))
    const zones = state.holdings.map(({ zone }) => zone)
    demand(sameList(zones, normalise(zones)), 'its zones are not normalised')
    demand(state.addresses.length > 0, 'it names no address')
  }),

  rule('3.5', 'answers a Ping', async (session) => {
    const probe = await session.asker()
    await probe.write('can', framed(PING))
    await pongs(probe, 1)
  }),

  rule('3.6', 'resets all its streams when the link ends', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await subscribe(probe, key)
    probe.reset('can', 'out')
    await Promise.all([probe.ended('can', 'in'), probe.ended('query', 'out'), probe.ended('update', 'in')])
  }),

  rule('3.7', 'resets the query stream when its update stream ends', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await subscribe(probe, key)
    probe.reset('update', 'in')
    await probe.ended('query', 'out')
    await subscribe(probe, key)
  })
]
