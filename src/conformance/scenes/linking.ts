/** Sections 3 and 8.1 of SPEC.md, where it is the member that greets. */
import { sameBytes } from '../../core/entry.ts'
import { Need } from '../../wire/gen/can_pb.ts'
import { firstAnswer, sendQuery } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import type { Stage } from '../stage.ts'
import { demand } from '../verdict.ts'
import { halves } from './moves.ts'

/** The default failure timeout, and as much again. */
const SILENCE = 18_000

function vouchesForB({ state, b }: Stage): boolean {
  return state?.contacts.some(({ peer, zones }) => sameBytes(peer, b.peer) && zones.length > 0) === true
}

export const LINKING: Scene = {
  name: 'linking',
  set: halves,
  steps: () => [
    step('3.8a', 'does not greet a peer that has merely connected', async (stage) => {
      await stage.c.connect(stage.address)
      await stage.never(QUIET, 'it opened /cup/can', () => stage.c.links > 0)
    }),

    step('8.1c', 'greets a neighbour that is vouched for', async (stage) => {
      const { a, b, session } = stage
      await session.asker()
      b.greetings = 'ignore'
      a.zones = ['00']
      b.zones = ['01']
      stage.announce()
      await stage.until('greet B with NEED_CONTACTS', () => b.links > 0 && b.link.state?.need === Need.CONTACTS)
    }),

    step(
      '8.1a 8.1b 3.2d 3.8b',
      'neither vouches for nor routes through a peer that has sent no State',
      async (stage) => {
        await sendQuery(await stage.session.asker(), stage.key('01'))
        await stage.never(QUIET, "it vouched for B on A's word", () => vouchesForB(stage))
        demand(!stage.b.link.incoming.has('query'), 'it opened /cup/query')
      }
    ),

    step('3.2f', 'accepts a query stream that overtakes the answer to its greeting', async (stage) => {
      const { b } = stage
      const key = stage.key('1')
      await sendQuery(b.link, key)
      await stage.never(QUIET / 2, 'it reset the stream', () => b.link.take('end'))
      b.greetings = 'answer'
      b.tell()
      await b.link.expect('an answer to the Query', () => firstAnswer(b.link, key) ?? b.link.take('refusal'))
    }),

    step('3.6b', 'greets a neighbour again when the link breaks', async (stage) => {
      const { b } = stage
      const before = b.links
      b.link.end()
      await stage.until('greet B again', () => b.links > before && b.linked, 2 * stage.patience)
    }),

    step('3.5b 3.5c', 'pings a silent neighbour, and then ends the link', async (stage) => {
      const { link } = stage.b
      stage.b.says = { ...stage.stateOf(stage.b), network: 'elsewhere' }
      stage.b.frozen = true
      link.answersPings = false
      await stage.until('end the link', () => link.failure, SILENCE)
      demand(link.take('ping') !== undefined, 'it ended the link without a Ping')
    }),

    step('3.3b', 'ends a link whose answering State is of another overlay', async (stage) => {
      const { b } = stage
      b.frozen = false
      const link = await stage.until(
        'greet B again',
        () => b.links > 0 && b.link.failure === undefined && b.link,
        SILENCE
      )
      b.tell()
      await stage.until('decline the answer or end the link', () => link.failure)
    })
  ]
}
