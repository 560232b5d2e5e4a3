/** Section 8 of SPEC.md, as far as it can be checked without taking a zone or reading anyone else's entries. */

import { sameBytes } from '../../core/entry.ts'
import { within } from '../../core/zone.ts'
import { DeclineReason } from '../../wire/gen/can_pb.ts'
import { type Ack, type Entry, Fault, type Handover } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import { demandEntries, demandFault, forged, request, requestOnce, store } from '../requests.ts'
import { inBothPlaces, type Rule, rule } from '../rule.ts'
import { demand } from '../verdict.ts'
import { demandListed } from './entries.ts'

function copy(probe: Probe, entry: Entry): Promise<Ack | Handover> {
  return request(probe, (id) => ({ case: 'copy', value: { id, entries: [entry] } }))
}

/** All the pages of a zone. A peer that never ends them runs into the probe's bound on what it receives. */
async function fetchAll(probe: Probe, zone: string): Promise<Handover> {
  const deadline = performance.now() + probe.patience
  const entries: Entry[] = []
  let cursor = 0
  for (;;) {
    const page: Ack | Handover = await request(probe, (id) => ({ case: 'fetch', value: { id, zone, cursor } }))
    demandFault(page, Fault.UNSPECIFIED, "a member's Fetch")
    demand('entries' in page, 'it answered a Fetch with a plain Ack')
    for (const entry of page.entries) entries.push(entry)
    cursor = page.cursor
    if (cursor === 0) return { ...page, entries }
    demand(performance.now() < deadline, `the handover of one cell had no last page in ${probe.patience} ms`)
  }
}

export const MEMBER_RULES: Rule[] = [
  ...inBothPlaces('8.2', 'finds the owner of a point', async (session, key, place) => {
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

  rule('8.3', 'declines a Join for a zone that is not one of its own', async (session) => {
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

  rule('8.5', "merges a member's Copy into its directory", async (session) => {
    const key = session.key()
    const entry = await session.entry(key)
    demandFault(await copy(await session.member(), entry), Fault.UNSPECIFIED, "a member's Copy")
    await demandListed(session, key, [entry], 'after a Copy')
  }),

  rule('8.5', "rejects a forged Copy, and a client's", async (session) => {
    const key = session.key()
    const entry = await session.entry(key)
    demandFault(await copy(await session.member(), forged(entry)), Fault.INVALID, 'a forged Copy')
    demandFault(await copy(await session.provider(), entry), Fault.INVALID, "a client's Copy")
    await demandListed(session, key, [], 'after a rejected Copy')
  }),

  rule('8.6', "hands over a zone's entries and withdrawals, and keeps them", async (session) => {
    const key = session.key()
    for (const change of [{}, { ttlMs: 0 }]) {
      const entry = await store(await session.provider(), await session.entry(key, change))
      for (const what of ['the handover', 'a second handover']) {
        demandEntries(await fetchAll(await session.member(), session.locate(key)), [entry], what)
      }
    }
  }),

  rule('8.6', "rejects an unknown cursor, and a client's Fetch", async (session) => {
    const zone = session.locate(session.key())
    const fetch = (probe: Probe, cursor: number): Promise<Ack | Handover> =>
      requestOnce(probe, (id) => ({ case: 'fetch', value: { id, zone, cursor } }))
    demandFault(await fetch(await session.member(), 0xdead_beef), Fault.UNAVAILABLE, 'a Fetch with an unknown cursor')
    demandFault(await fetch(await session.asker(), 0), Fault.INVALID, "a client's Fetch")
  })
]
