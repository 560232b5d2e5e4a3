/** Sections 8.3, 8.4, 8.6 and 8.7 of SPEC.md from the side of the member that gives a zone. */
import { setTimeout as sleep } from 'node:timers/promises'
import { sameBytes } from '../../core/entry.ts'
import { MAX_VALUE_BYTES, PAGE_BYTES } from '../../core/limits.ts'
import { sameList, within, type Zone } from '../../core/zone.ts'
import { Need } from '../../wire/gen/can_pb.ts'
import { type Entry, Fault } from '../../wire/gen/cup_pb.ts'
import { keyOf } from '../player.ts'
import { ask, copy, demandEntries, demandFault, fetchAll } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import { type Stage, zonesOf } from '../stage.ts'
import { demand, Skip } from '../verdict.ts'
import { askToJoin, caughtUp, halves, obtain, provide, quarters } from './moves.ts'

/** More than a page of entries, and a withdrawal. */
async function fill(stage: Stage, zone: Zone): Promise<Entry[]> {
  const entries = [await provide(stage, zone, { ttlMs: 0 })]
  while (entries.length * MAX_VALUE_BYTES <= 1.2 * PAGE_BYTES) {
    entries.push(await provide(stage, zone, { value: new Uint8Array(MAX_VALUE_BYTES) }))
  }
  return entries
}

export const GRANTING: Scene = {
  name: 'granting',
  set: halves,
  steps() {
    let entries: Entry[]
    return [
      step('8.3c', 'declines a Join from a client, and from a member with a zone', async (stage) => {
        demand((await askToJoin(await stage.session.asker(), '1')) === undefined, 'it granted a client a zone')
        demand((await askToJoin(stage.a.link, '1')) === undefined, 'it granted a zone to a member that has one')
      }),

      step('8.3e 8.4b', 'grants the upper half, before any State that lacks it', async (stage) => {
        const { a, c, d } = stage
        entries = await fill(stage, '11')
        await c.greet(stage.address)
        const { zone, contacts } = await obtain(stage, d, '1')
        demand(zone === '11', `it granted "${zone}" for "1"`)
        demand(
          contacts.some(({ peer }) => sameBytes(peer, a.peer)),
          'the Grant did not name its neighbour among the contacts'
        )
        await stage.until('stop claiming the zone', () => sameList(stage.zones, ['10']), 2000)
      }),

      step('8.4c', 'vouches for the taker, also after a State that crossed the Grant', async (stage) => {
        const { d } = stage
        const vouches = (): boolean =>
          stage.state?.contacts.some(({ peer, zones }) => sameBytes(peer, d.peer) && within(zones, '11')) === true
        await stage.until('vouch for the taker', vouches, 2000)
        d.says = { need: Need.ZONES }
        stage.announce()
        await stage.never(QUIET / 2, 'it stopped vouching for the taker', () => !vouches())
        demand(d.link.state?.need === Need.CONTACTS, 'it did not state NEED_CONTACTS toward the taker')
        d.zones = ['11']
        d.says = { arriving: ['11'] }
        stage.announce()
      }),

      step('8.3d 8.4a', 'declines a Join while a transfer is open', async ({ c }) => {
        demand((await askToJoin(c.link, '10')) === undefined, 'it granted a second zone')
      }),

      step('8.6a 8.6b', 'hands over every record of a zone that it has granted', async ({ d }) => {
        demandEntries(await fetchAll(d.link, '11'), entries, 'the handover')
      }),

      step('8.4b 8.1d', 'no longer answers for a zone that it has granted', async (stage) => {
        const { a, d, session } = stage
        const entry = await session.entry(keyOf(entries.at(-1) as Entry))
        a.entries = [entry]
        d.entries = [entry]
        d.says = {}
        stage.announce()
        demandEntries(await ask(await session.asker(), keyOf(entry)), [entry], "the answer, which is the taker's,")
      }),

      step('8.5g 8.5i', 'keeps a stray until its authority has it', async (stage) => {
        const { a, c, session } = stage
        const entry = await session.entry(stage.key('00'))
        a.manual.add('publish')
        demandFault(await copy(c.link, entry), Fault.UNSPECIFIED, "a member's Copy")
        await sleep(QUIET)
        demandEntries(await fetchAll(c.link, session.locate(keyOf(entry))), [entry], 'the handover')
      })
    ]
  }
}

export const LEAVING: Scene = {
  name: 'leaving',
  async set(stage) {
    if (process.platform === 'win32') throw new Skip('Windows has no SIGTERM')
    await quarters(stage)
    await stage.b.greet(stage.address)
  },
  steps() {
    let entries: Entry[]
    return [
      step('8.7a 8.7c', 'says that it is leaving, and grants its zone to a neighbour that stays', async (stage) => {
        const { a, b, d } = stage
        entries = await fill(stage, '10')
        d.says = { leaving: true }
        stage.announce()
        await caughtUp(d)
        stage.leave()
        const { zone } = await a.link.expect('a Grant after SIGTERM', () => {
          demand(d.link.take('grant') === undefined, 'it granted its zone to a member that is leaving')
          demand(b.link.take('grant') === undefined, 'it granted its zone to a member that does not touch it')
          return a.link.take('grant')
        })
        demand(zone === '10', `it granted "${zone}", and held "10"`)
        a.zones = ['00', '10']
        a.says = { arriving: ['10'] }
        stage.announce()
        await a.link.expect('a State that is `leaving`', () => a.link.state?.leaving)
        await a.link.expect('a State without the zone', () => zonesOf(a.link.state).length === 0)
      }),

      step('8.7b', 'stays until the taker has fetched the zone', async (stage) => {
        const { a } = stage
        await sleep(QUIET)
        demand(a.link.failure === undefined, 'it ended the link while the transfer was open')
        demandEntries(await fetchAll(a.link, '10'), entries, 'the handover')
        a.says = {}
        stage.announce()
      })
    ]
  }
}
