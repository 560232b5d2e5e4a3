/** Section 3 of SPEC.md: streams and links. */
import { MAX_DIMENSIONS } from '../../core/limits.ts'
import { normalise, sameList } from '../../core/zone.ts'
import { DeclineReason, Need } from '../../wire/gen/can_pb.ts'
import { demandReset, pongs, subscribe } from '../requests.ts'
import { type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import { encode, framed, PING } from '../streams.ts'
import { demand, poll, Skip } from '../verdict.ts'

/** The 4 s of rule 3.2a, and some time for the way. */
const GREETING = 5000
/** The longest silence that the check sits through, and how late a link may end. */
const LONGEST_SILENCE = 15_000
const LATE = 5000

async function demandMismatch(session: Session, fields: { network: string } | { dimensions: number }): Promise<void> {
  const decline = await session.greet(await session.stranger(), fields)
  demand(decline !== undefined, 'it answered with its State')
  demand(decline.reason === DeclineReason.MISMATCH, `it declined with reason ${decline.reason}, not as a mismatch`)
}

export const LINK_RULES: Rule[] = [
  rule('3.2a', 'answers a greeting with its own State', async (session) => {
    const probe = await session.stranger()
    await probe.send('can', { case: 'state', value: session.greeting })
    const state = await probe.expect('a State', () => probe.take('state'), GREETING)
    const same = state.network === session.network && state.dimensions === session.dimensions
    demand(same, 'it accepted the greeting, but its State names another network or number of dimensions')
  }),

  rule('3.2c', 'resets /cup/can if it does not begin with a State', async (session) => {
    const probe = await session.stranger()
    await demandReset(probe, 'can', framed(PING))
    demand(probe.take('pong') === undefined, 'it answered a Ping that came before any State')
  }),

  rule('3.2e', 'resets /cup/query from a peer that has not greeted', async (session) => {
    const query = encode('query', { case: 'query', value: { key: session.key(), hops: 1 } })
    await demandReset(await session.stranger(), 'query', framed(query))
  }),

  rule('3.3a', 'declines another network', (session) => demandMismatch(session, { network: session.elsewhere })),

  rule('3.3a', 'declines another number of dimensions', (session) =>
    demandMismatch(session, { dimensions: (session.dimensions % MAX_DIMENSIONS) + 1 })
  ),

  rule('3.4b', 'gives a peer that needs contacts a detailed State', async (session) => {
    const probe = await session.asker()
    if (probe.state?.client === true) throw new Skip('it is a client')
    const state = await probe.expect('a detailed State', () => (probe.state?.detailed ? probe.state : undefined))
    const zones = state.holdings.map(({ zone }) => zone)
    demand(sameList(zones, normalise(zones)), 'its zones are not normalised')
    demand(state.addresses.length > 0, 'it names no address')
  }),

  rule('3.4a 3.4b', 'sends a new State to a peer that comes to need contacts', async (session) => {
    const probe = await session.stranger()
    await session.greet(probe, { need: Need.ZONES })
    if (probe.state?.client === true) throw new Skip('it is a client')
    await probe.send('can', { case: 'state', value: session.greeting })
    await probe.expect('a detailed State', () => probe.state?.detailed)
  }),

  rule('3.5a', 'answers a Ping', async (session) => {
    const probe = await session.asker()
    await probe.write('can', framed(PING))
    await pongs(probe, 1)
  }),

  rule('3.6a', 'resets all its streams when the link ends', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await subscribe(probe, key)
    probe.reset('can', 'out')
    await Promise.all([probe.ended('can', 'in'), probe.ended('query', 'out'), probe.ended('update', 'in')])
  }),

  rule('3.7c 3.1c', 'resets the query stream when its update stream ends', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await subscribe(probe, key)
    probe.reset('update', 'in')
    await probe.ended('query', 'out')
    await subscribe(probe, key)
  }),

  rule('3.1b', 'resets a stream that its writer has closed', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await subscribe(probe, key)
    await probe.detach('query')?.close()
    await probe.ended('query', 'out')
  }),

  rule('3.1d 3.1e', 'takes a second /cup/can stream for a new link', async (session) => {
    const probe = await session.link()
    const first = probe.detach('can')
    while (probe.take('state') !== undefined);
    const answered = probe.incoming.get('can')
    await probe.send('can', { case: 'state', value: session.greeting })
    await probe.ended('can', 'in')
    first?.abort(new Error('it has been replaced'))
    await probe.ended('can', 'out')
    probe.failure = undefined
    await probe.expect('a State on a new stream', () => probe.incoming.get('can') !== answered && probe.take('state'))
    await probe.write('can', framed(PING))
    await pongs(probe, 1)
  }),

  rule('3.3a 2.3c', 'declines a State that no overlay could have, as a mismatch', async (session) => {
    await demandMismatch(session, { dimensions: 0 })
    await demandMismatch(session, { network: '' })
  }),

  rule('3.3c 2.4d', 'ends the link on a Decline, also for an unknown reason', async (session) => {
    for (const reason of [DeclineReason.DENIED, 99 as DeclineReason]) {
      const probe = await session.link()
      await probe.send('can', { case: 'decline', value: { reason } })
      await probe.ended('can', 'in')
    }
  }),

  rule('3.3d', 'ends the link on a State that changes the role or the network', async (session) => {
    for (const change of [{ client: false }, { network: session.elsewhere }]) {
      const probe = await session.link()
      await probe.send('can', { case: 'state', value: { ...session.greeting, ...change } })
      if ((await poll(300, () => probe.take('decline'))) === undefined) await probe.ended('can', 'in')
    }
  }),

  {
    ...rule('3.5b 3.5c', 'pings a silent link, and then ends it', async (session) => {
      const probe = await session.link()
      if (probe.state?.client === true) throw new Skip('it is a client')
      const timeout = probe.state?.options?.failureTimeoutMs
      if ((timeout ?? 0) > LONGEST_SILENCE) throw new Skip('its failure timeout is too long to wait for')
      probe.answersPings = false
      const ended = await poll((timeout ?? LONGEST_SILENCE) + LATE, () => probe.failure)
      if (ended === undefined && timeout === undefined)
        throw new Skip('its failure timeout may be too long to wait for')
      demand(ended !== undefined, `the link outlived its failure timeout of ${timeout} ms`)
      demand(probe.take('ping') !== undefined, 'it ended the link without a Ping')
    }),
    slow: true
  }
]
