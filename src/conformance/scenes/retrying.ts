/** Sections 6.7 and 7.1 of SPEC.md: the member passes requests on to A, which fails some. */
import { setTimeout as sleep } from 'node:timers/promises'
import { sameBytes } from '../../core/entry.ts'
import { Fault } from '../../wire/gen/cup_pb.ts'
import { demandFault, firstAnswer, forged, publishOnce, sendQuery } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import { demand } from '../verdict.ts'
import { manually, thirds } from './moves.ts'

import { Path, relays } from './path.ts'

export const RETRYING: Scene = {
  name: 'retrying',
  independent: true,
  set: thirds,
  steps: () => [
    relays('4.4a 6.7b', 'passes a query to a nearer link, and asks for a supply', async (path) => {
      const { hops, reach } = await path.open()
      demand(hops === 2, `it passed on a Query of 1 hop with ${hops}`)
      demand(reach !== 0, 'it asked for no supply')
      path.answer([])
      await path.demandAnswer([], 'from upstream')
    }),

    relays('6.1b', 'answers each of several queries that wait together', async (path) => {
      const entry = await path.entry()
      await path.open()
      for (const _ of [2, 3]) await sendQuery(path.asker, path.key)
      await sleep(QUIET / 2)
      path.answer([entry])
      path.hold(entry)
      for (const count of [1, 2, 3]) {
        await path.asker.expect(`answer ${count} of 3`, () => firstAnswer(path.asker, path.key))
      }
    }),

    ...(['UNAVAILABLE', 'BUSY'] as const).map((fault) =>
      relays('6.7e 6.7a 9a', `asks again after FAULT_${fault}`, async (path) => {
        const entry = await path.entry()
        await path.open()
        path.refuse(Fault[fault])
        await path.retried('a passing fault')
        path.answer([entry])
        await path.demandAnswer([entry], 'to the second try')
      })
    ),

    relays('6.7e 3.7b', 'asks again when its query stream ends', async (path, { a }) => {
      const entry = await path.entry()
      await path.open()
      a.link.reset('query', 'in')
      await path.retried('the end of the stream')
      path.answer([entry])
      await path.demandAnswer([entry], 'to the second try')
    }),

    relays('5.4d 5.4a', 'does not take an answer of forged entries for an empty one', async (path) => {
      const entry = await path.entry()
      await path.open()
      path.answer([forged(entry)])
      await path.retried('an answer of forged entries')
      path.answer([forged(await path.entry(true)), entry])
      await path.demandAnswer([entry], 'from which a forged entry is dropped')
    }),

    relays('6.7f 2.4d', 'passes on a final fault, and an unknown one as invalid', async (first, stage) => {
      const cases = [
        [first, Fault.LIMIT, Fault.LIMIT],
        [new Path(stage, first.asker), 99 as Fault, Fault.INVALID]
      ] as const
      for (const [path, sent, expected] of cases) {
        await path.open()
        path.refuse(sent)
        const refusal = await path.asker.expect('a Refusal', () => path.asker.take('refusal', path.isOurs))
        demandFault(refusal, expected, `a Query that upstream refused with fault ${sent}`)
      }
    }),

    step('7.1c', 'passes a Publish on and its Ack back, and does not retry', (stage) =>
      manually(stage.a, 'publish', async () => {
        const { a, session } = stage
        for (const fields of [{ supersededBy: 7n, refreshInMs: 0 }, { refreshInMs: 1234 }, { fault: Fault.BUSY }]) {
          const entry = await session.entry(stage.key('00'))
          const ours = (): ReturnType<typeof a.link.take<'publish'>> =>
            a.link.take('publish', (each) => sameBytes(each.entry?.record ?? new Uint8Array(), entry.record))
          const publishing = publishOnce(await session.provider(), entry)
          publishing.catch(() => {})
          const { id, hops } = await stage.until('pass the Publish on to the one nearer link', ours)
          demand(hops === 2, `it passed on a Publish of 1 hop with ${hops}`)
          a.post('update', { case: 'ack', value: { id, ...fields } })
          if ('fault' in fields) await stage.never(QUIET, 'it sent the Publish again', ours)
          const ack = await publishing
          for (const [name, value] of Object.entries(fields)) {
            demand(ack[name as keyof typeof ack] === value, `it did not pass back the Ack's ${name}`)
          }
        }
      })
    ),

    step('7.1d 7.1e', 'does not send a Publish back to its sender', async (stage) => {
      const entry = await stage.session.entry(stage.key('00'))
      const ack = await publishOnce(stage.a.link, entry)
      demand(!stage.a.holds(entry), 'it sent the entry back')
      demandFault(ack, Fault.UNAVAILABLE, 'a Publish with no route but its sender')
    })
  ]
}
