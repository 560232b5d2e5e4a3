/** Section 8 of SPEC.md, as far as it can be checked without taking a zone or reading anyone else's entries. */

import { randomBytes } from 'node:crypto'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { sameBytes } from '../../core/entry.ts'
import { MAX_HOPS } from '../../core/limits.ts'
import { within } from '../../core/zone.ts'
import { DeclineReason } from '../../wire/gen/can_pb.ts'
import { type Ack, Fault, type Handover } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import {
  copy,
  demandEntries,
  demandFault,
  demandListed,
  fetchAll,
  forged,
  requestOnce,
  settle,
  store
} from '../requests.ts'
import { inBothPlaces, type Rule, rule } from '../rule.ts'
import { demand } from '../verdict.ts'

export const MEMBER_RULES: Rule[] = [
  ...inBothPlaces('8.2a | 8.2b 8.2d', 'finds the owner of a point', async (session, key, place) => {
    const probe = await session.member()
    const point = session.locate(key)
    const id = place === 'own' ? 1 : 2
    await probe.send('can', { case: 'find', value: { id, point } })
    const { owner, trail, hops } = await probe.expect('a Found', () => probe.take('found', (found) => found.id === id))
    demand(owner !== undefined && within(owner.zones, point), 'the Found named no owner whose zones hold the point')
    demand(trail.length === 0, 'the Found came back to its origin with a trail')
    const itself = sameBytes(owner.peer, probe.remote.toMultihash().bytes)
    demand(itself === (place === 'own'), `it named ${itself ? 'itself' : 'another'} as the owner`)
    demand(itself ? hops === 1 : hops > 1, `the Found counted ${hops} hops`)
  }),

  rule('8.3c', 'declines a Join for a zone that is not one of its own', async (session) => {
    // One cell, so that next to nothing is at stake if the peer does grant it.
    const zone = session.locate(session.key())
    const probe = await session.link(undefined, false)
    await probe.send('can', { case: 'join', value: { zone } })
    const answer = await probe.expect('a Decline', () => probe.take('decline') ?? probe.take('grant'))
    demand('reason' in answer, 'it granted the zone')
    demand(answer.reason === DeclineReason.BUSY, `it declined with reason ${answer.reason}, not as busy`)
    await probe.send('can', { case: 'ping', value: {} })
    await probe.expect('a Pong on the same link', () => probe.take('pong'))
  }),

  rule('8.5g 8.5h', "merges a member's Copy into its directory", async (session) => {
    const key = session.key()
    const entry = await session.entry(key)
    demandFault(await copy(await session.member(), entry), Fault.UNSPECIFIED, "a member's Copy")
    await demandListed(session, key, [entry], 'after a Copy')
  }),

  rule('8.5f 5.4b 8.5h', "rejects a forged Copy, and a client's", async (session) => {
    const key = session.key()
    const entry = await session.entry(key)
    demandFault(await copy(await session.member(), forged(entry)), Fault.INVALID, 'a forged Copy')
    demandFault(await copy(await session.provider(), entry), Fault.INVALID, "a client's Copy")
    await demandListed(session, key, [], 'after a rejected Copy')
  }),

  rule('8.6a 8.6b', "hands over a zone's entries and withdrawals, and keeps them", async (session) => {
    const key = session.key()
    for (const change of [{}, { ttlMs: 0 }]) {
      const entry = await store(await session.provider(), await session.entry(key, change))
      for (const what of ['the handover', 'a second handover']) {
        demandEntries(await fetchAll(await session.member(), session.locate(key)), [entry], what)
      }
    }
  }),

  rule('8.6c 8.6d', "rejects an unknown cursor, and a client's Fetch", async (session) => {
    const zone = session.locate(session.key())
    const fetch = (probe: Probe, cursor: number): Promise<Ack | Handover> =>
      requestOnce(probe, (id) => ({ case: 'fetch', value: { id, zone, cursor } }))
    demandFault(await fetch(await session.member(), 0xdead_beef), Fault.UNAVAILABLE, 'a Fetch with an unknown cursor')
    demandFault(await fetch(await session.asker(), 0), Fault.INVALID, "a client's Fetch")
  }),

  rule('8.2c', 'names no owner for a Find that has come too far, as a relay', async (session) => {
    const probe = await session.member()
    const trail = Array.from({ length: MAX_HOPS - 1 }, () => Uint8Array.of(0x12, 32, ...randomBytes(32)))
    await probe.send('can', { case: 'find', value: { id: 3, point: session.locate(session.key('other')), trail } })
    const found = await probe.expect('a Found', () => probe.take('found', ({ id }) => id === 3))
    demand(found.owner === undefined, 'the Found named an owner')
    demand(found.trail.length === trail.length, `the Found had a trail of ${found.trail.length}, not ${trail.length}`)
  }),

  rule('8.5i', 'keeps the Copy of an entry that its authority lacks, as a relay', async (session) => {
    const key = session.key('other')
    const [member, entry] = [await session.member(), await session.entry(key)]
    demandFault(await copy(member, entry), Fault.UNSPECIFIED, "a member's Copy")
    try {
      await settle(member, session.key())
      const { entries } = await fetchAll(member, session.locate(key))
      if (entries.length === 0) await demandListed(session, key, [entry], 'after it has dropped a stray')
    } finally {
      // The withdrawal at the end of the run goes to the authority, and may not reach this copy.
      await copy(member, await session.entry(key, { ttlMs: 0 }))
    }
  }),

  rule('8.5a', 'names enough heirs, and no member without a zone', async (session) => {
    session.needZone()
    const identity = await generateKeyPair('Ed25519')
    const probe = await session.link(identity, false)
    const ours = identity.publicKey.toMultihash().bytes
    await probe.expect('a State with as many heirs as its options and its neighbours allow', () => {
      const { detailed, holdings = [], contacts = [], options } = probe.state ?? {}
      const named = holdings.some(({ heirs }) => heirs.some((heir) => sameBytes(heir, ours)))
      demand(!named, 'it named as an heir a member that has no zone')
      // A peer that does not announce its options may be set to keep a single copy.
      const least = Math.min((options?.copies ?? 1) - 1, contacts.filter(({ zones }) => zones.length > 0).length)
      return detailed && holdings.every(({ heirs }) => heirs.length >= least)
    })
  }),

  rule('8.5b', 'lists its heirs among its contacts', async (session) => {
    session.needZone()
    const probe = await session.asker()
    const { holdings, contacts } = await probe.expect('a detailed State', () => probe.state?.detailed && probe.state)
    const listed = (heir: Uint8Array): boolean => contacts.some(({ peer }) => sameBytes(peer, heir))
    demand(
      holdings.every(({ heirs }) => heirs.every(listed)),
      'an heir is not among its contacts'
    )
  })
]
