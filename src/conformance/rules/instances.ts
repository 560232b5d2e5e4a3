/** Sections 7.7 and 7.8 of SPEC.md. Each rule is skipped for a peer that does not announce FEATURE_INSTANCES. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { sameBytes } from '../../core/entry.ts'
import { keyToBytes } from '../../core/key.ts'
import { CLOCK_TOLERANCE, OLDER_MAX_ENTRIES } from '../../core/limits.ts'
import { CATALOG, INSTANCES } from '../../core/slots.ts'
import { Feature } from '../../wire/gen/can_pb.ts'
import { Fault, UpdateKind } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import { ask, demandEntries, demandFault, publish, pushed, queryOnce, settle, store, subscribe } from '../requests.ts'
import { type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import { TTL } from '../signing.ts'
import { demand } from '../verdict.ts'
import { linkWith, needsFeature } from './additions.ts'

const [A, B] = [keyToBytes('a'), keyToBytes('b')]
/** How many publishes are open at once. */
const BATCH = 50

const idOf = (key: PrivateKey): Uint8Array => peerIdFromPrivateKey(key).toMultihash().bytes

/** A new identity, and its link with the feature. */
async function newProvider(session: Session): Promise<{ signer: PrivateKey; probe: Probe }> {
  await needsFeature(session, 'INSTANCES')
  const [signer, features] = [await generateKeyPair('Ed25519'), [Feature.INSTANCES]]
  const probe = await session.stranger(signer)
  demand((await session.greet(probe, { features })) === undefined, 'it declined the greeting')
  return { signer, probe }
}

async function ownedKey(session: Session): Promise<{ owner: PrivateKey; scope: Uint8Array; key: Uint8Array }> {
  const owner = await generateKeyPair('Ed25519')
  const head = `owned:${peerIdFromPrivateKey(owner)}/`
  return { owner, scope: keyToBytes(head), key: session.key('own', head) }
}

export const INSTANCE_RULES: Rule[] = [
  rule('7.7a', 'rejects an instance in the wrong place', async (session) => {
    const { signer, probe } = await newProvider(session)
    for (const [what, head, instance] of [
      ['an instance under a key that is not derived', '', A],
      ['no instance under a derived key', INSTANCES, undefined],
      ['a name with a slash', CATALOG, keyToBytes('a/b')]
    ] as const) {
      const entry = await session.signing.entry(signer, session.key('own', head), { instance })
      demandFault(await publish(probe, entry), Fault.INVALID, `a Publish of ${what}`)
    }
  }),

  rule('7.7b', "keeps a provider's instances apart", async (session) => {
    const { signer, probe } = await newProvider(session)
    const key = session.key('own', INSTANCES)
    const first = await session.entry(key, { signer, instance: A })
    const second = await session.entry(key, { signer, instance: B })
    for (const entry of [second, first]) await store(probe, entry)
    demandEntries(await subscribe(probe, key), [first, second], 'the answer after two instances')
    await store(probe, { ...(await session.entry(key, { signer, instance: B })), remainingMs: 0 })
    const [lapse] = (await pushed(probe, key, UpdateKind.DELETE)).lapses
    demand(sameBytes(lapse?.instance, B), 'the delete held no lapse that names the instance')
    demandEntries(await ask(probe, key), [first], 'the answer after one has ended')
  }),

  rule('7.7d', 'tells of one witness for each name in a catalog', async (session) => {
    const [one, two] = [await newProvider(session), await newProvider(session)]
    const key = session.key('own', CATALOG)
    const list = async ({ signer, probe }: typeof one, ttlMs = TTL) =>
      store(probe, await session.entry(key, { signer, instance: A, ttlMs }))
    const watcher = await linkWith(session, 'INSTANCES')
    await list(one)
    await subscribe(watcher, key)
    const second = await list(two)
    await settle(watcher, session.key())
    demand(watcher.take('update') === undefined, "it pushed an update for a name's second provider")
    demand((await ask(two.probe, key)).entries.length === 1, 'the answer did not hold one entry for the name')
    await list(one, 0)
    demandEntries(await pushed(watcher, key, UpdateKind.APPEND), [second], 'the update after the witness has gone')
    await list(two, 0)
    demand((await pushed(watcher, key, UpdateKind.DELETE)).lapses.length === 1, 'the last delete held no lapse')
  }),

  rule('7.7e', 'refuses an older link a key of over 1,000 entries', async (session) => {
    const { signer, probe } = await newProvider(session)
    const key = session.key('own', INSTANCES)
    const provide = async (index: number) =>
      store(probe, await session.entry(key, { signer, instance: keyToBytes(`${index}`) }))
    let count = 0
    while (count <= OLDER_MAX_ENTRIES) await Promise.all(Array.from({ length: BATCH }, () => provide(count++)))
    const { length } = (await ask(probe, key, { reach: 0 })).entries
    demand(length === count, `the answer must hold ${count} entries, but held ${length}`)
    demandFault(await queryOnce(await session.link(), key), Fault.LIMIT, "an older link's Query")
  }),

  rule('7.7f', 'confirms an instance to an older link', async (session) => {
    await needsFeature(session, 'INSTANCES')
    const entry = await session.entry(session.key('own', INSTANCES), { instance: A })
    const ack = await publish(await session.provider(), entry)
    demandFault(ack, Fault.UNSPECIFIED, 'a valid Publish')
    demand(ack.supersededBy === 1n, `superseded_by must be 1, but was ${ack.supersededBy}`)
  }),

  rule('7.8a', 'takes an entry under an owned key only with a valid grant', async (session) => {
    const { signer, probe } = await newProvider(session)
    const { owner, scope, key } = await ownedKey(session)
    const { signing } = session
    const terms = { scope, grantee: idOf(signer) }
    for (const [what, grant] of Object.entries({
      'no grant': undefined,
      'a grant that the owner has not signed': await signing.grant(signer, terms),
      'a grant to another peer': await signing.grant(owner, { ...terms, grantee: idOf(owner) }),
      'a grant for another key': await signing.grant(owner, { ...terms, scope: key.subarray(0, scope.length + 1) }),
      'a grant that has ended': await signing.grant(owner, {
        ...terms,
        expiresMs: BigInt(Date.now() - CLOCK_TOLERANCE)
      })
    })) {
      demandFault(
        await publish(probe, await signing.entry(signer, key, { grant })),
        Fault.INVALID,
        `a Publish with ${what}`
      )
    }
    const entry = await store(probe, await session.entry(key, { signer, grant: await signing.grant(owner, terms) }))
    demandEntries(await ask(probe, key), [entry], 'the answer after a Publish with a valid grant')
  }),

  rule('7.8b', 'ends an entry with its grant', async (session) => {
    const { signer, probe } = await newProvider(session)
    const { owner, scope, key } = await ownedKey(session)
    // By the peer's own clock, if it tells it.
    const expiresMs = (probe.reading?.timeMs ?? BigInt(Date.now())) + BigInt(TTL / 2)
    const grant = await session.signing.grant(owner, { scope, grantee: idOf(signer), expiresMs })
    await store(probe, await session.entry(key, { signer, grant }))
    const left = (await ask(probe, key)).entries[0]?.remainingMs
    demand(left !== undefined && left < 0.75 * TTL, `an entry whose grant ends in ${TTL / 2} ms had ${left} left`)
  })
]
