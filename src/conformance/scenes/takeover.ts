/** Section 8.8 of SPEC.md: D, which holds `11`, is lost. */
import { sameBytes } from '../../core/entry.ts'
import { anyOverlap, within } from '../../core/zone.ts'
import { type Entry, Fault, type Fetch } from '../../wire/gen/cup_pb.ts'
import { keyOf } from '../player.ts'
import { ask, copy, demandEntries, demandFault, firstAnswer, publishOnce, sendQuery } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import { demand } from '../verdict.ts'
import { caughtUp, quarters, thirds } from './moves.ts'

/** Each heir's turn, less what two clocks may differ by. */
const TURN = 1950
/** Long enough for a first heir that does not listen to witnesses to have taken the zone. */
const VOUCHED = 3000

export const INHERITING: Scene = {
  name: 'inheriting',
  set: quarters,
  steps() {
    let copied: Entry
    let surviving: Entry
    let fetch: Fetch
    return [
      step('8.8b 8.8a', 'claims nothing while another vouches for the owner, and keeps greeting it', async (stage) => {
        const { b, d, session } = stage
        copied = await session.entry(stage.key('11'))
        surviving = await session.entry(stage.key('11'))
        b.entries.push(surviving)
        d.heirs = [stage.peer, b.peer]
        stage.announce()
        demandFault(await copy(d.link, copied), Fault.UNSPECIFIED, "a member's Copy")
        await caughtUp(d)
        const before = d.links
        d.greetings = 'reset'
        d.link.end()
        await stage.never(VOUCHED, 'it claimed a zone that B vouches for', () => anyOverlap(stage.zones, ['11']))
        await stage.until('greet the owner again after a failed greeting', () => d.links >= before + 2)
      }),

      step('8.8c', 'claims the zone of a lost member whose first heir it is', async (stage) => {
        stage.b.manual.add('fetch')
        await stage.d.crash()
        stage.announce()
        await stage.until('claim the zone', () => within(stage.zones, '11'), 2 * stage.patience)
      }),

      step('8.8d 8.1e', 'does not serve the zone before it has fetched from the survivors', async (stage) => {
        const { b, session } = stage
        const [asker, key] = [await session.asker(), keyOf(surviving)]
        await sendQuery(asker, key)
        fetch = await stage.until('fetch from the other heir', () => {
          demand(firstAnswer(asker, key) === undefined, 'it answered a Query before it had fetched from the other heir')
          return b.links > 0 && b.link.take('fetch')
        })
        await stage.never(QUIET, 'it answered a Query before its fetch was complete', () => firstAnswer(asker, key))
        demand(within(stage.state?.arriving ?? [], '11'), 'it did not list the zone in `arriving`')
      }),

      step('8.8e', 'then serves its own copy and what the survivors held', async (stage) => {
        const { b, session } = stage
        b.manual.delete('fetch')
        b.answer({ case: 'fetch', value: fetch })
        await stage.until('serve the zone', () => stage.serves('1'), 2 * stage.patience)
        for (const entry of [copied, surviving]) {
          demandEntries(await ask(await session.provider(), keyOf(entry)), [entry], 'the answer after the takeover')
        }
      })
    ]
  }
}

export const FILLING: Scene = {
  name: 'filling',
  set: thirds,
  steps() {
    let lostAt: number
    let claimedAt: Promise<number>
    return [
      step('7.2b', 'accepts no Publish while it has a gap and too few heirs', async (stage) => {
        const { a, d, session } = stage
        const [provider, entry] = [await session.provider(), await session.entry(stage.key('10'))]
        d.heirs = [a.peer, stage.peer]
        stage.announce()
        await caughtUp(d)
        lostAt = performance.now()
        await d.crash()
        stage.announce()
        const claim = stage.until('claim the zone', () => within(stage.zones, '11'), 2 * stage.patience)
        claimedAt = claim.then(() => performance.now())
        claimedAt.catch(() => {})
        const named = (peer: Uint8Array): boolean => sameBytes(peer, d.peer)
        await stage.until('drop a lost heir', () => stage.state?.holdings.every(({ heirs }) => !heirs.some(named)))
        const ack = await publishOnce(provider, entry)
        await caughtUp(a)
        if (!within(stage.zones, '11')) demandFault(ack, Fault.UNAVAILABLE, 'a Publish beside a gap, with one heir,')
      }),

      step('8.8b 8.8c', 'leaves the heir ahead of it a turn, and then claims the zone', async (stage) => {
        const waited = Math.round((await claimedAt) - lostAt)
        demand(waited >= TURN, `it claimed the zone after ${waited} ms, although the first heir is alive`)
        await stage.until('serve the zone', () => stage.serves('1'), 2 * stage.patience)
      }),

      step('8.8f 8.8c', 'searches a gap, and claims it if no one owns it', async (stage) => {
        const { a } = stage
        const before = a.heard('find').length
        a.zones = ['00']
        stage.announce()
        await stage.until('claim the gap', () => within(stage.zones, '01'), 2 * stage.patience)
        const points = a.heard('find').slice(before)
        demand(
          points.some(({ point }) => point.startsWith('01')),
          'it claimed the gap without a Find'
        )
      })
    ]
  }
}
