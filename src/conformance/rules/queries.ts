/** Section 6 of SPEC.md, and what else shows in answers and pushed updates. */
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { sameBytes } from '../../core/entry.ts'
import { MAX_HOPS, MAX_KEY_BYTES, MAX_VALUE_BYTES, PAGE_BYTES } from '../../core/limits.ts'
import { type Entry, Fault, UpdateKind } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import {
  ask,
  demandEntries,
  demandFault,
  demandListed,
  firstAnswer,
  lapseOf,
  pushed,
  queryOnce,
  sendQuery,
  settle,
  store,
  subscribe
} from '../requests.ts'
import { inBothPlaces, type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import type { EntryOptions } from '../signing.ts'
import { encode, framed } from '../streams.ts'
import { demand, Skip } from '../verdict.ts'

/** Short enough to wait for, and long enough to be pushed before it is over. */
const BRIEF_TTL = 2000

/** Publishes a change, which must reach a subscriber as an update of that kind. */
async function demandPush(session: Session, key: Uint8Array, kind: UpdateKind, change?: EntryOptions): Promise<Entry> {
  const entry = await store(await session.provider(), await session.entry(key, change))
  demandEntries(await pushed(await session.asker(), key, kind), [entry], 'the update')
  return entry
}

/** The entry is there before the asker subscribes. */
function pushesChange(name: string, kind: UpdateKind, change: EntryOptions): Rule[] {
  return inBothPlaces('6.3a | 6.4d', name, async (session, key) => {
    await store(await session.provider(), await session.entry(key))
    await subscribe(await session.asker(), key)
    await demandPush(session, key, kind, change)
  })
}

/** A change that reaches an interested peer must not reach this one. */
async function demandNoPush(session: Session, probe: Probe, key: Uint8Array, when: string): Promise<void> {
  // Its answer shows that the peer has read all that we sent before.
  await ask(probe, session.key(), { reach: 0 })
  await subscribe(await session.asker(), key)
  await demandPush(session, key, UpdateKind.APPEND)
  await settle(probe, session.key())
  demand(probe.take('update', (update) => sameBytes(update.key, key)) === undefined, `it pushed an update ${when}`)
}

export const QUERY_RULES: Rule[] = [
  rule('3.7a', 'clears all interest when the query stream ends', async (session) => {
    const key = session.key()
    const probe = await session.link()
    await subscribe(probe, key)
    probe.reset('query', 'out')
    await demandNoPush(session, probe, key, 'after the query stream had ended')
  }),

  ...inBothPlaces('4.1 6.1a', 'maps keys to the right zones', async (session, _key, place) => {
    for (let count = 0; count < 8; count++) {
      const { distance } = await ask(await session.asker(), session.key(place), { reach: 0 })
      const where = place === 'own' ? 'in' : 'outside'
      demand((distance === 0) === (place === 'own'), `it answered a key ${where} its zones with distance ${distance}`)
    }
  }),

  rule('6.1c', 'refuses an empty key and one over the limit', async (session) => {
    session.needZone()
    for (const length of [0, MAX_KEY_BYTES + 1]) {
      const answer = await queryOnce(await session.asker(), new Uint8Array(length))
      demandFault(answer, Fault.LIMIT, `a Query with a key of ${length} bytes`)
    }
  }),

  rule('6.1d', 'refuses a query that has come too far', async (session) => {
    const key = session.key()
    const answer = await queryOnce(await session.asker(), key, { hops: MAX_HOPS })
    demandFault(answer, Fault.UNAVAILABLE, `a Query after ${MAX_HOPS} hops`)
  }),

  ...inBothPlaces(
    '6.2c 6.1a | 6.7b',
    'answers a key without providers, and sets the interest bit',
    async (session, key) => {
      demandEntries(await subscribe(await session.asker(), key), [], 'the answer')
    }
  ),

  ...inBothPlaces('6.2b 6.2e', 'lists every provider of a long answer', async (session, key) => {
    const member = await session.member()
    const entries: Entry[] = []
    while (entries.length * MAX_VALUE_BYTES <= PAGE_BYTES) {
      const options = { signer: await generateKeyPair('Ed25519'), value: new Uint8Array(MAX_VALUE_BYTES) }
      entries.push(await store(member, await session.entry(key, options)))
    }
    await demandListed(session, key, entries, 'for many providers')
  }),

  ...inBothPlaces('6.2d 6.3b', 'sets no interest bit beyond the reach of the query', async (session, key) => {
    const probe = await session.member()
    await subscribe(probe, key)
    demand(!(await ask(probe, key, { reach: 0 })).supplied, 'it set `supplied` for a reach of 0')
    await demandNoPush(session, probe, key, 'to a peer that asked for none')
  }),

  ...inBothPlaces('6.3a | 6.4d', 'pushes a new provider as an append', async (session, key) => {
    await subscribe(await session.asker(), key)
    await demandPush(session, key, UpdateKind.APPEND)
  }),
  ...pushesChange('pushes a new value as an append', UpdateKind.APPEND, { value: Uint8Array.of(1) }),
  ...pushesChange('pushes a refresh', UpdateKind.REFRESH, {}),
  ...pushesChange('pushes a withdrawal as a delete', UpdateKind.DELETE, { ttlMs: 0 }),

  ...inBothPlaces('6.3a | 6.4d', 'pushes an expiry as a delete', async (session, key) => {
    const asker = await session.asker()
    await subscribe(asker, key)
    const entry = await demandPush(session, key, UpdateKind.APPEND, { ttlMs: BRIEF_TTL })
    const { provider, sequence } = lapseOf(entry)
    await sleep(BRIEF_TTL)
    const { lapses } = await pushed(asker, key, UpdateKind.DELETE)
    const named = lapses.some((lapse) => sameBytes(lapse.provider, provider) && lapse.sequence === sequence)
    demand(named, "the delete held no lapse with the entry's provider and sequence number")
    await demandListed(session, key, [], 'after the entry has expired')
  }),

  ...inBothPlaces('6.4a', 'takes no update from a peer that it did not ask', async (session, key) => {
    const member = await session.member()
    await subscribe(await session.asker(), key)
    const entries = [await session.entry(key)]
    await member.send('update', { case: 'update', value: { kind: UpdateKind.APPEND, key, entries } })
    await settle(member, session.key())
    await demandListed(session, key, [], 'after an update that it had not asked for')
  }),

  ...inBothPlaces('6.5a 6.3b', 'stops pushing after a clear-bit', async (session, key) => {
    const probe = await session.member()
    await subscribe(probe, key)
    await probe.send('query', { case: 'clearBit', value: { key } })
    await demandNoPush(session, probe, key, 'after a ClearBit')
  }),

  ...inBothPlaces('6.1b', 'answers each of several queries for one key', async (session, key) => {
    const probe = await session.link()
    const query = encode('query', { case: 'query', value: { key, hops: 1 } })
    for (const when of ['that came together', 'for a key that it supplies']) {
      await probe.write('query', framed(query, query, query))
      for (const count of [1, 2, 3]) {
        const answer = await probe.expect(
          `answer ${count} to 3 queries ${when}`,
          () => firstAnswer(probe, key) ?? probe.take('refusal')
        )
        if ('fault' in answer) throw new Skip('it refused a query for now')
      }
    }
  }),

  ...inBothPlaces(
    '6.3c | 6.8a',
    'pushes nothing older than its last answer, and goes on pushing',
    async (session, key) => {
      const [probe, provider] = [await session.link(), await session.provider()]
      let last = await store(provider, await session.entry(key))
      await subscribe(probe, key)
      for (let round = 0; round < 6; round++) {
        last = await store(provider, await session.entry(key))
        if (round < 3) await sendQuery(probe, key)
      }
      let answered = 0n
      await probe.expect('the last of six refreshes', () => {
        for (let update = probe.take('update'); update !== undefined; update = probe.take('update')) {
          const sequence = update.entries[0] && lapseOf(update.entries[0]).sequence
          if (sequence === undefined) continue
          if (update.kind === UpdateKind.FIRST_TIME) answered = sequence
          demand(sequence >= answered, 'it pushed a record that was older than the answer before it')
          if (sequence === lapseOf(last).sequence) return true
        }
        return false
      })
    }
  ),

  rule('3.1d 3.1e', 'lets a second query stream replace the first', async (session) => {
    const [before, after] = [session.key(), session.key()]
    const probe = await session.link()
    await subscribe(probe, before)
    const first = probe.detach('query')
    await subscribe(probe, after)
    first?.abort(new Error('it has been replaced'))
    await demandNoPush(session, probe, before, 'for a query on the first stream')
    await store(await session.provider(), await session.entry(after))
    await pushed(probe, after, UpdateKind.APPEND)
  })
]
