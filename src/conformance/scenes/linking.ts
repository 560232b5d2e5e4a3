/** Sections 3 and 8.1 of SPEC.md, where it is the member that greets. */
import { sameBytes } from '../../core/entry.ts'
import { Need } from '../../wire/gen/can_pb.ts'
import type { Probe } from '../probe.ts'
import { firstAnswer, sendQuery } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import type { Stage } from '../stage.ts'
import { demand, poll } from '../verdict.ts'
import { halves } from './moves.ts'

/** The default failure timeout, and as much again. */
const SILENCE = 18_000
/** How many greetings B tries to overtake. */
const GREETINGS = 3

function vouchesForB({ state, b }: Stage): boolean {
  return state?.contacts.some(({ peer, zones }) => sameBytes(peer, b.peer) && zones.length > 0) === true
}

/** The link on which the member is greeting B, now or next. */
function nextGreeting(stage: Stage): Promise<Probe> {
  const { b } = stage
  return stage.until('greet B again', () => b.link.failure === undefined && b.link.state && b.link, SILENCE)
}

/** B sends a Query, and only then answers the greeting. */
async function overtake(stage: Stage, link: Probe): Promise<void> {
  const key = stage.key('1')
  await sendQuery(link, key)
  await stage.never(QUIET / 2, 'it reset the stream', () => link.take('end'))
  stage.b.greetings = 'answer'
  stage.b.tell()
  await link.expect('an answer to the Query', () => firstAnswer(link, key) ?? link.take('refusal'))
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
      for (let greetings = 1; ; greetings++) {
        const link = await nextGreeting(stage)
        try {
          return await overtake(stage, link)
        } catch (error) {
          // On a busy machine, a greeting may run out before B answers it. That ends the link, and not just the stream.
          if (greetings === GREETINGS || (await poll(QUIET, () => link.failure)) === undefined) throw error
          b.greetings = 'ignore'
        }
      }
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
      const link = await nextGreeting(stage)
      b.tell()
      await stage.until('decline the answer or end the link', () => link.failure)
    })
  ]
}
