/** Sections 8.3, 8.4 and 8.6 of SPEC.md from the side of the member that gets a zone. */
import { setTimeout as sleep } from 'node:timers/promises'
import { sameList } from '../../core/zone.ts'
import type { Join } from '../../wire/gen/can_pb.ts'
import { type Entry, Fault } from '../../wire/gen/cup_pb.ts'
import { keyOf } from '../player.ts'
import { ask, demandEntries, demandFault, fetchAll, firstAnswer, publishOnce, sendQuery } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import { zonesOf } from '../stage.ts'
import { demand } from '../verdict.ts'
import { admit, askToJoin, caughtUp, give } from './moves.ts'

/** How long the bootstrap peer turns the member away. */
const SHUT_OUT = 3000
/** The longest that a member is taken to rest between two tries. The specification advises 8 s at most. */
const REST = 20_000

export const INSISTING: Scene = {
  name: 'insisting',
  async set() {},
  steps: () => [
    step('8.3a', 'founds no overlay while its bootstrap peer does not answer', async (stage) => {
      const { a, b } = stage
      a.greetings = 'reset'
      a.link.end()
      await b.greet(stage.address)
      await stage.never(SHUT_OUT, 'it claimed a zone', () => zonesOf(b.link.state).length > 0)
      await b.crash()
    }),

    step('8.3b 3.6b', 'starts over after no owner, a busy owner and no Grant', async (stage) => {
      const { a } = stage
      a.greetings = 'answer'
      a.manual.add('find').add('join')
      const { id } = await stage.until(
        'greet its bootstrap peer again and send a Find',
        () => a.link.take('find'),
        REST
      )
      a.post('can', { case: 'found', value: { id, hops: 1 } })
      a.catchUp('find')
      const join = (): Join | undefined => a.link.take('join')
      a.answer({ case: 'join', value: await stage.until('send a Join after a Find without an owner', join, REST) })
      await stage.until('send another Join after DECLINE_REASON_BUSY', join, REST)
      await stage.until('send another Join after one that had no answer', join, REST)
    })
  ]
}

export const JOINING: Scene = {
  name: 'joining',
  set: admit,
  steps() {
    let older: Entry
    let newer: Entry
    let withdrawal: Entry
    let outside: Entry
    let fetchId: number
    return [
      step('8.4e 8.1e 3.4a', 'claims a granted zone as arriving, and fetches it from the giver', async (stage) => {
        const { a, session } = stage
        older = await session.entry(stage.key('1'))
        newer = await session.entry(keyOf(older))
        withdrawal = await session.entry(stage.key('1'), { ttlMs: 0 })
        outside = await session.entry(stage.key('0'))
        await Promise.all([session.asker(), session.provider(), stage.b.greet(stage.address)])
        a.manual.add('fetch')
        give(stage, a, '1')
        await stage.until('claim the zone', () => sameList(stage.zones, ['1']))
        const first = await stage.until('send a Fetch for the zone', () => a.link.take('fetch', (f) => f.zone === '1'))
        a.post('update', { case: 'handover', value: { id: first.id, entries: [newer, outside], cursor: 7 } })
        fetchId = (await stage.until('ask for the next page', () => a.link.take('fetch', (f) => f.cursor === 7))).id
        await stage.until('list the zone in `arriving`', () => sameList(stage.state?.arriving ?? [], ['1']), 2000)
      }),

      step('8.4f 8.1d 7.2a', 'serves nothing before the last page of the handover', async (stage) => {
        const { session } = stage
        const [asker, key] = [await session.asker(), keyOf(newer)]
        await sendQuery(asker, key)
        const ack = await publishOnce(await session.provider(), await session.entry(stage.key('1')))
        demandFault(ack, Fault.UNAVAILABLE, 'a Publish in a zone that is arriving')
        await stage.never(QUIET, 'it answered a Query in a zone that is arriving', () => firstAnswer(asker, key))
      }),

      step('8.3d 8.4a', 'declines a Join while it has a zone to fetch', async ({ b }) => {
        demand((await askToJoin(b.link, '1')) === undefined, 'it granted a zone')
      }),

      step('8.6e', 'merges the pages by sequence number, and drops what is outside the zone', async (stage) => {
        const { a, session } = stage
        a.post('update', { case: 'handover', value: { id: fetchId, entries: [older, withdrawal] } })
        a.manual.delete('fetch')
        await stage.until('take the zone out of `arriving`', () => stage.serves('1'))
        demandEntries(await ask(await session.provider(), keyOf(newer)), [newer], 'the answer')
        demandEntries(await fetchAll(a.link, '0'), [], 'a handover of the other half')
      }),

      step('8.5c', 'sends its heir a whole copy, withdrawals included', async (stage) => {
        await stage.until('copy its records to A', () => stage.a.holds(newer) && stage.a.holds(withdrawal))
      }),

      step('8.4d', 'ignores a Grant that is not in order', async (stage) => {
        stage.b.post('can', { case: 'grant', value: { zone: '01' } })
        await caughtUp(stage.b)
        await stage.never(QUIET, 'it took a zone from a peer that did not hold it', () => !sameList(stage.zones, ['1']))
      }),

      step('8.4e', 'takes an unasked Grant, and turns to survivors if the giver is lost', async (stage) => {
        const { a, b, session } = stage
        const entry = await session.entry(stage.key('01'))
        a.zones = ['00']
        a.entries.push(entry)
        b.zones = ['01']
        b.heirs = [a.peer]
        b.manual.add('fetch')
        stage.announce()
        await caughtUp(a, b)
        give(stage, b, '01')
        await stage.until('send the giver a Fetch', () => b.link.take('fetch'))
        await b.crash()
        stage.announce()
        const fetched = (): boolean => a.heard('fetch').some(({ zone }) => '01'.startsWith(zone))
        await stage.until("fetch from the giver's heir", fetched, 2 * stage.patience)
        // It may pass the zone on to A, so it is asked what it holds, and not for an answer.
        await sleep(QUIET)
        demandEntries(await fetchAll(a.link, '01'), [entry], 'a handover of the zone')
      })
    ]
  }
}
