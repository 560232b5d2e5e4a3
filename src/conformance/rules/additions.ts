/** The optional additions of section 2.4 of SPEC.md. Each rule is skipped for a peer that does not announce its own. */
import { create, toBinary } from '@bufbuild/protobuf'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { sameBytes } from '../../core/entry.ts'
import { CLOCK_TOLERANCE, MAX_LISTED } from '../../core/limits.ts'
import { CanMessageSchema, type CatchUp, DeclineReason, Feature } from '../../wire/gen/can_pb.ts'
import type { Probe } from '../probe.ts'
import { lapseOf, pongs, store } from '../requests.ts'
import { type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import { filler, framed, PING } from '../streams.ts'
import { demand, Skip } from '../verdict.ts'

const RECEIPT_BYTES = 65_536

async function needs(session: Session, addition: string, announces: (probe: Probe) => unknown): Promise<void> {
  if (!announces(await session.asker())) throw new Skip(`it does not announce ${addition}`)
}

export function needsFeature(session: Session, name: keyof typeof Feature): Promise<void> {
  return needs(session, `FEATURE_${name}`, ({ state }) => state?.features.includes(Feature[name]))
}

/** A new link that has the feature at both ends. */
export async function linkWith(session: Session, name: keyof typeof Feature, client = true): Promise<Probe> {
  await needsFeature(session, name)
  const probe = await session.stranger()
  demand((await session.greet(probe, { client, features: [Feature[name]] })) === undefined, 'it declined the greeting')
  return probe
}

async function catchUpOf(session: Session): Promise<CatchUp> {
  const probe = await linkWith(session, 'NOTICES', false)
  return probe.expect('a CatchUp', () => {
    const { body } = probe.take('notice', ({ body }) => body.case === 'catchUp') ?? {}
    return body?.case === 'catchUp' && body.value
  })
}

export const ADDITION_RULES: Rule[] = [
  rule('3.9b 3.9a', 'declines a peer whose clock is far off, and admits one that tells no time', async (session) => {
    await needs(session, 'clocks', ({ reading }) => reading)
    const probe = await session.stranger()
    const clock = { timeMs: BigInt(Date.now() + 3 * CLOCK_TOLERANCE) }
    const greeting = create(CanMessageSchema, { body: { case: 'state', value: session.greeting }, clock })
    await probe.write('can', framed(toBinary(CanMessageSchema, greeting)))
    const answer = await probe.expect('an answer to the greeting', () => probe.take('decline') ?? probe.take('state'))
    demand('reason' in answer && answer.reason === DeclineReason.CLOCK, 'it did not decline for the clock')
  }),

  rule('3.11b 3.11a', 'declines a junior duplicate, and lets a senior one replace the link', async (session) => {
    await needs(session, 'duplicate identities', ({ state }) => state?.run)
    const identity = await generateKeyPair('Ed25519')
    const greet = async (id: number): Promise<[Probe, DeclineReason | undefined]> => {
      const probe = await session.stranger(identity)
      return [probe, (await session.greet(probe, { run: { id, sinceMs: BigInt(id) } }))?.reason]
    }
    const [first] = await greet(2)
    demand((await greet(3))[1] === DeclineReason.DUPLICATE, 'it did not decline the junior one as a duplicate')
    await first.write('can', framed(PING))
    await pongs(first, 1)
    demand((await greet(1))[1] === undefined, 'it declined the senior one')
  }),

  rule('3.12a', 'writes a receipt for each 64 KiB that it has read', async (session) => {
    const probe = await linkWith(session, 'RECEIPTS')
    await probe.write('can', framed(filler(2.5 * RECEIPT_BYTES), PING))
    await pongs(probe, 1)
    await probe.expect('two receipts', () => probe.receipts >= 2)
    demand(probe.receipts === 2, `it wrote ${probe.receipts} receipts for 160 KiB`)
  }),

  rule('3.12b', 'resets a stream that confirms more than was sent', async (session) => {
    const probe = await linkWith(session, 'RECEIPTS')
    probe.incoming.get('can')?.send(new Uint8Array(64))
    await probe.ended('can', 'in')
  }),

  rule('3.12c 3.1a', 'writes no receipt to a peer without the feature', async (session) => {
    const probe = await session.link()
    await probe.write('can', framed(filler(2.5 * RECEIPT_BYTES), PING))
    await pongs(probe, 1)
    await probe.write('can', framed(PING))
    await pongs(probe, 1)
    demand(probe.receipts === 0, 'it wrote on a stream that it did not open')
  }),

  rule('3.13a', 'answers a DialBack', async (session) => {
    session.needZone()
    const probe = await linkWith(session, 'DIAL_BACK')
    await probe.send('can', { case: 'dialBack', value: { id: 7 } })
    await probe.expect('a DialResult with the same id', () => probe.take('dialResult', ({ id }) => id === 7))
  }),

  rule('7.5c', 'lists the provider of an ephemeral entry in its CatchUp', async (session) => {
    const key = session.key()
    await needsFeature(session, 'NOTICES')
    const { provider } = lapseOf(await store(await session.provider(), await session.entry(key, { ephemeral: true })))
    const { providers } = await catchUpOf(session)
    if (providers.length === MAX_LISTED) throw new Skip('it holds the entries of more providers than a CatchUp lists')
    demand(
      providers.some((each) => sameBytes(each, provider)),
      'the CatchUp did not list the provider'
    )
  }),

  rule('8.13c', 'sends a CatchUp on a new link with a member', async (session) => {
    session.needZone()
    await catchUpOf(session)
  })
]
