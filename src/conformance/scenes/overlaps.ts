/** Section 8.9 of SPEC.md: C claims what the member holds. */
import { sameBytes } from '../../core/entry.ts'
import { sameList, sibling, type Zone } from '../../core/zone.ts'
import { Need } from '../../wire/gen/can_pb.ts'
import { type Entry, Fault } from '../../wire/gen/cup_pb.ts'
import { type Scene, step } from '../scene.ts'
import { type Stage, zonesOf } from '../stage.ts'
import { demand } from '../verdict.ts'
import { caughtUp, give, halves, provide, quarters } from './moves.ts'

/** How long an overlap is left alone, less what two clocks may differ by. */
const SETTLE = 950

/** The half of a zone that the member keeps when both have the same right to it. */
function halfOf(stage: Stage, zone: Zone): Zone {
  return zone + (stage.id < stage.c.id ? '0' : '1')
}

/** The member, which claims `before`, must come to claim `after`. */
async function demandYield(stage: Stage, before: Zone[], after: Zone[]): Promise<void> {
  const claim = (): Zone[] => zonesOf(stage.c.link.state)
  await stage.until('give up anything', () => !sameList(claim(), before))
  demand(sameList(claim(), after), `it must keep ${JSON.stringify(after)}, but kept ${JSON.stringify(claim())}`)
}

export const MEETING: Scene = {
  name: 'meeting',
  async set(stage) {
    await halves(stage)
    stage.a.says = { leaving: true }
    give(stage, stage.a, '0')
    await stage.until("take a leaver's zone", () => stage.serves(''))
    await stage.a.crash()
  },
  steps() {
    let entry: Entry
    return [
      step('8.9c 8.9b', 'gives up the right half to a lone rival, after a second', async (stage) => {
        const { c } = stage
        const kept = halfOf(stage, '')
        entry = await provide(stage, sibling(kept))
        await c.connect(stage.address)
        c.zones = ['']
        c.manual.add('publish')
        const since = performance.now()
        await c.greet(stage.address)
        await demandYield(stage, [''], [kept])
        const waited = Math.round(performance.now() - since)
        demand(waited >= SETTLE, `it gave way after ${waited} ms`)
        c.zones = [sibling(kept)]
        stage.announce()
      }),

      step('8.9d', 'publishes the records that it gave up, and again after a passing fault', async (stage) => {
        const { c } = stage
        const look = (): { id: number } | undefined =>
          c.link.take('publish', (each) => each.entry !== undefined && sameBytes(each.entry.record, entry.record))
        const { id } = await stage.until('send the record to its new authority', look)
        c.post('update', { case: 'ack', value: { id, fault: Fault.UNAVAILABLE } })
        await stage.until('send the record again after FAULT_UNAVAILABLE', look)
      })
    ]
  }
}

export const DISPUTING: Scene = {
  name: 'disputing',
  set: quarters,
  steps: () => [
    step('8.9a', 'greets the members that a rival vouches for', async (stage) => {
      const { b, c } = stage
      stage.rival = { player: c, backers: [] }
      c.zones = ['10']
      const { contacts = [] } = stage.stateOf(c)
      c.says = { contacts: [...contacts, { peer: b.peer, addresses: stage.stateOf(b).addresses, zones: b.zones }] }
      await c.greet(stage.address)
      await stage.until('greet B with NEED_CONTACTS', () => b.linked?.state?.need === Need.CONTACTS)
      c.says = {}
    }),

    step('8.9c', 'gives up nothing to a rival that no one backs', async (stage) => {
      await stage.never(2 * SETTLE, 'it gave way', () => !sameList(stage.zones, ['10']))
    }),

    step('8.9c', 'gives up the right half when both are backed', async (stage) => {
      const { a, c, d } = stage
      const kept = halfOf(stage, '10')
      stage.rival = { player: c, backers: [d] }
      stage.announce()
      await demandYield(stage, ['10'], [kept])
      c.zones = [sibling(kept)]
      stage.rival = undefined
      stage.announce()
      await caughtUp(a, c, d)
    }),

    step('8.9c 8.3b', 'gives up all to a rival that alone is backed, and joins anew', async (stage) => {
      const { a, b, c, d, players } = stage
      // The witnesses go first, so that the member never sees both claims backed.
      c.frozen = true
      c.zones = ['10']
      stage.rival = { player: c, backers: [a, b, d] }
      stage.announce()
      await caughtUp(a, d)
      const joins = (): number => players.flatMap((player) => player.heard('join')).length
      const before = joins()
      c.frozen = false
      stage.announce()
      await demandYield(stage, [halfOf(stage, '10')], [])
      await stage.until('send a Join', () => joins() > before, 2 * stage.patience)
    })
  ]
}
