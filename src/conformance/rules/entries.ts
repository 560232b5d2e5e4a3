/** Sections 5 and 7 of SPEC.md: records, and publishing them. */
import { setTimeout as sleep } from 'node:timers/promises'
import { fromBinary } from '@bufbuild/protobuf'
import { generateKeyPair } from '@libp2p/crypto/keys'
import {
  CLOCK_TOLERANCE,
  MAX_ADDRESSES,
  MAX_HOPS,
  MAX_RECORD_BYTES,
  MAX_TTL,
  MAX_VALUE_BYTES,
  MIN_TTL
} from '../../core/limits.ts'
import { type Entry, Fault, RecordSchema, UpdateKind } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import {
  ask,
  demandFault,
  demandListed,
  forged,
  lapseOf,
  publish,
  publishOnce,
  pushed,
  settle,
  store,
  subscribe
} from '../requests.ts'
import { inBothPlaces, type Rule, rule } from '../rule.ts'
import type { Session } from '../session.ts'
import { type EntryOptions, TTL } from '../signing.ts'
import { filler, UNKNOWN_FIELD } from '../streams.ts'
import { demand } from '../verdict.ts'

/** Far enough to be outside the tolerance even if the peer's clock is at the edge of it. */
const FAR = 3 * CLOCK_TOLERANCE

/** It is not enough to say no: the entry must not be listed either. */
async function demandRejected(session: Session, from: Probe, entry: Entry, fault: Fault, what: string): Promise<void> {
  demandFault(await publish(from, entry), fault, `a Publish of ${what}`)
  await demandListed(session, fromBinary(RecordSchema, entry.record).key, [], `after a Publish of ${what}`)
}

function rejects(what: string, fault: Fault, options: () => EntryOptions): Rule {
  return rule('5.4a 5.4b', `rejects ${what}`, async (session) => {
    const entry = await session.entry(session.key(), options())
    await demandRejected(session, await session.provider(), entry, fault, what)
  })
}

function verifies(type: 'Ed25519' | 'secp256k1' | 'RSA'): Rule {
  return rule('5.2b', `verifies ${type} signatures`, async (session) => {
    const key = session.key()
    const signer = await (type === 'RSA' ? generateKeyPair(type, 2048) : generateKeyPair(type))
    const probe = await session.shared(signer)
    const entry = await store(probe, await session.entry(key, { signer }))
    demandFault(await publish(probe, forged(await session.entry(key, { signer }))), Fault.INVALID, 'a forged Publish')
    await demandListed(session, key, [entry], 'after a valid Publish and a forged one')
  })
}

export const ENTRY_RULES: Rule[] = [
  verifies('Ed25519'),
  verifies('secp256k1'),
  verifies('RSA'),

  ...inBothPlaces('5.2a 2.4a', 'passes a record on byte for byte, unknown fields included', async (session, key) => {
    const entry = await store(await session.provider(), await session.entry(key, { extra: UNKNOWN_FIELD }))
    await demandListed(session, key, [entry], 'after a Publish')
  }),

  rule('5.3 6.1a', 'counts the remaining lifetime down', async (session) => {
    const key = session.key()
    await store(await session.provider(), await session.entry(key))
    await sleep(300)
    const [entry] = (await ask(await session.asker(), key)).entries
    demand(entry !== undefined, 'the answer held no entry')
    const { remainingMs, rememberMs } = entry
    demand(remainingMs > 0 && remainingMs <= TTL - 250, `300 ms into a life of ${TTL}, remaining_ms was ${remainingMs}`)
    demand(rememberMs === 0, `remember_ms was ${rememberMs} in an Update`)
  }),

  ...inBothPlaces('5.4a 5.4b', 'rejects a forged entry', async (session, key) => {
    const entry = forged(await session.entry(key))
    await demandRejected(session, await session.provider(), entry, Fault.INVALID, 'a forged entry')
  }),

  rule('5.4a 5.4b', 'rejects an entry for another network', async (session) => {
    const entry = await session.entry(session.key(), { network: `${session.network}?` })
    await demandRejected(session, await session.provider(), entry, Fault.INVALID, 'an entry for another network')
  }),
  rejects('a value over the limit', Fault.LIMIT, () => ({ value: new Uint8Array(MAX_VALUE_BYTES + 1) })),
  rejects('a record over the limit', Fault.LIMIT, () => ({ extra: filler(2 * MAX_RECORD_BYTES) })),
  rejects('too many addresses', Fault.INVALID, () => ({
    addresses: Array(MAX_ADDRESSES + 1).fill(Uint8Array.of(4, 127, 0, 0, 1))
  })),
  rejects('too short a lifetime', Fault.LIMIT, () => ({ ttlMs: MIN_TTL - 1 })),
  rejects('too long a lifetime', Fault.LIMIT, () => ({ ttlMs: MAX_TTL + 1 })),
  rejects('an entry signed in the future', Fault.INVALID, () => ({ timeMs: BigInt(Date.now() + FAR) })),
  rejects('an entry replayed after its end', Fault.INVALID, () => ({ timeMs: BigInt(Date.now() - TTL - FAR) })),

  rule('5.5a 5.5b', 'keeps the record with the highest sequence number', async (session) => {
    const key = session.key()
    const provider = await session.provider()
    const [first, second, third] = [await session.entry(key), await session.entry(key), await session.entry(key)]
    await store(provider, first)
    await store(provider, third)
    await publish(provider, second)
    await demandListed(session, key, [third], 'after an older record has followed a newer')
  }),

  rule('7.1b', "rejects a client's Publish of another's entry", async (session) => {
    const entry = await session.entry(session.key())
    await demandRejected(session, await session.asker(), entry, Fault.INVALID, "another's entry by a client")
  }),

  rule('7.2d 6.2a', 'remembers a withdrawal, so that the entry cannot come back', async (session) => {
    const key = session.key()
    const provider = await session.provider()
    const entry = await store(provider, await session.entry(key))
    await store(provider, await session.entry(key, { ttlMs: 0 }))
    await publish(provider, entry)
    await demandListed(session, key, [], 'after a withdrawn entry is replayed')
  }),

  ...inBothPlaces('7.3a | 7.1c', 'acknowledges a repeat, and reports a superseded record', async (session, key) => {
    const provider = await session.provider()
    const [older, newer] = [await session.entry(key), await session.entry(key)]
    await store(provider, await store(provider, newer))
    const { sequence } = fromBinary(RecordSchema, newer.record)
    const rival = await session.entry(key, { sequence, value: Uint8Array.of(1) })
    for (const [what, entry] of Object.entries({ 'an older record': older, 'another with the same number': rival })) {
      const ack = await publish(provider, entry)
      demandFault(ack, Fault.UNSPECIFIED, `a Publish of ${what}`)
      demand(
        ack.supersededBy === sequence,
        `for ${what}, superseded_by must be ${sequence}, but was ${ack.supersededBy}`
      )
    }
  }),

  rule('5.5a', 'lets a newer record that has already expired end an entry', async (session) => {
    const key = session.key()
    const [provider, asker] = [await session.provider(), await session.asker()]
    await store(provider, await session.entry(key))
    await subscribe(asker, key)
    const expired = await store(provider, { ...(await session.entry(key)), remainingMs: 0 })
    const { lapses } = await pushed(asker, key, UpdateKind.DELETE)
    demand(
      lapses[0]?.sequence === lapseOf(expired).sequence,
      "the delete held no lapse with the expired record's number"
    )
    await demandListed(session, key, [], 'after an expired record')
  }),

  rule('5.5b', 'does not let a repeat prolong an entry', async (session) => {
    const key = session.key()
    const [provider, entry] = [await session.provider(), await session.entry(key)]
    await store(provider, { ...entry, remainingMs: TTL / 2 })
    await store(provider, entry)
    const left = (await ask(await session.asker(), key)).entries[0]?.remainingMs
    demand(left !== undefined && left <= TTL / 2, `an entry with ${TTL / 2} ms left had ${left} after a repeat`)
  }),

  ...inBothPlaces('7.1a', 'sends one Ack for a Publish', async (session, key) => {
    const provider = await session.provider()
    const { id } = await publish(provider, await session.entry(key))
    await settle(provider, session.key())
    demand(provider.take('ack', (ack) => ack.id === id) === undefined, 'it sent a second Ack')
  }),

  rule('7.1e', 'refuses a Publish that has come too far, as a relay', async (session) => {
    const ack = await publishOnce(await session.provider(), await session.entry(session.key('other')), MAX_HOPS)
    demandFault(ack, Fault.UNAVAILABLE, `a Publish after ${MAX_HOPS} hops`)
  })
]
