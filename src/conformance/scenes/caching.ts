/** Sections 6.4 to 6.9 of SPEC.md: the member caches what A supplies. */
import { setTimeout as sleep } from 'node:timers/promises'
import { sameBytes } from '../../core/entry.ts'
import { Fault, UpdateKind } from '../../wire/gen/cup_pb.ts'
import { demandEntries, firstAnswer, forged, lapseOf, pushed, sendQuery } from '../requests.ts'
import { QUIET, type Scene } from '../scene.ts'
import { demand } from '../verdict.ts'
import { thirds } from './moves.ts'

import { relays } from './path.ts'

export const CACHING: Scene = {
  name: 'caching',
  independent: true,
  set: thirds,
  steps: () => [
    relays('6.4c', 'ignores a push that overtakes the answer, and sends no clear-bit', async (path, stage) => {
      await path.open()
      path.push(UpdateKind.APPEND, { entries: [await path.entry()] })
      await stage.never(QUIET + 500, 'it cancelled its query', () => stage.a.link.take('clearBit', path.isOurs))
      path.answer([])
      await path.demandAnswer([], 'after a push that came before it')
    }),

    relays('6.4d 6.8a', 'applies and passes on each push while a link is interested', async (path) => {
      await path.supply(await path.entry())
      let entry = await path.entry()
      for (let count = 0; count < 4; count++) {
        entry = await path.entry()
        path.push(UpdateKind.REFRESH, { entries: [entry] })
        demandEntries(await pushed(path.asker, path.key, UpdateKind.REFRESH), [entry], 'the update')
      }
      path.hold()
      path.push(UpdateKind.DELETE, { lapses: [lapseOf(entry)] })
      await pushed(path.asker, path.key, UpdateKind.DELETE)
      await path.demandListed([], 'after a lapse')
    }),

    relays('6.4d 5.4c 2.4c', 'drops from a push what is forged, expired or of an unknown kind', async (path) => {
      const [first, second] = [await path.entry(), await path.entry(true)]
      await path.supply(first)
      path.hold(first, second)
      path.push(9 as UpdateKind, { entries: [await path.entry(true)] })
      path.push(UpdateKind.REFRESH, { entries: [{ ...(await path.entry()), remainingMs: 0 }] })
      path.push(UpdateKind.APPEND, { entries: [forged(await path.entry(true)), second] })
      demandEntries(await pushed(path.asker, path.key, UpdateKind.APPEND), [second], 'the update')
      await path.demandListed([first, second], 'after those pushes')
    }),

    relays('6.4b', 'replaces its cache by a first-time update that it did not ask for', async (path) => {
      const entry = await path.entry(true)
      await path.supply(await path.entry())
      path.hold(entry)
      path.answer([entry])
      await sleep(QUIET)
      await path.demandListed([entry], 'after a second first-time update')
    }),

    relays('6.4e', 'asks again when an entry has expired without a word', async (path) => {
      const [brief, lasting] = [{ ...(await path.entry()), remainingMs: 1500 }, await path.entry(true)]
      await path.supply(brief, lasting)
      const refreshed = await path.entry()
      path.hold(refreshed, lasting)
      await sleep(brief.remainingMs + 200)
      await path.demandListed([refreshed, lasting], 'after an entry has expired')
    }),

    relays('6.4f', 'caches an empty answer no longer than it may', async (path) => {
      const entry = await path.entry()
      await path.open()
      path.answer([], 300)
      await path.demandAnswer([], 'from upstream')
      path.hold(entry)
      await sleep(QUIET)
      await path.demandListed([entry], 'after `empty_ms`')
    }),

    relays('6.6b', 'stops answering from its cache after a Refusal', async (path) => {
      await path.supply(await path.entry())
      const entry = await path.entry()
      path.refuse(Fault.UNAVAILABLE)
      path.hold(entry)
      await sleep(QUIET)
      await path.demandListed([entry], 'after a Refusal')
    }),

    relays('6.6a 6.9a', 'tells an interested link when the supply is gone for good', async (path, stage) => {
      await path.supply(await path.entry())
      stage.a.manual.add('query')
      path.refuse(Fault.LIMIT)
      const look = (): unknown => {
        if (stage.a.link.take('query', path.isOurs) !== undefined) path.refuse(Fault.LIMIT)
        return path.asker.take('refusal', path.isOurs)
      }
      await stage.until('send the interested client a Refusal', look, 3 * stage.patience)
    }),

    relays('6.7c 6.7d', 'neither answers nor asks an upstream that asks it in turn', async (path, stage) => {
      const { link } = stage.a
      await path.supply(await path.entry())
      stage.a.manual.add('query')
      await sendQuery(link, path.key)
      await stage.never(QUIET, 'it answered its upstream from its cache', () => firstAnswer(link, path.key))
      const asked = link.take('query', path.isOurs) !== undefined
      demand(!asked || link.take('refusal', path.isOurs) !== undefined, 'it asked a peer that waits for its answer')
      await link.send('query', { case: 'clearBit', value: { key: path.key } })
    }),

    relays('6.9a 6.9b 6.5b', 'follows a key to its new authority, or says that it does not', async (path, stage) => {
      const { a, c } = stage
      const [gone, come] = [await path.entry(), await path.entry(true)]
      await path.supply(gone)
      c.entries = [come]
      a.zones = []
      c.zones = ['0']
      stage.announce()
      await c.greet(stage.address)
      const seen = { lapse: false, append: false }
      const outcome = await stage.until('push the difference or send a Refusal', () => {
        const update = path.asker.take('update', path.isOurs)
        seen.lapse ||= update?.lapses.some(({ provider }) => sameBytes(provider, lapseOf(gone).provider)) === true
        seen.append ||= update?.entries.some((entry) => sameBytes(entry.record, come.record)) === true
        return path.asker.take('refusal', path.isOurs) ? 'refused' : seen.lapse && seen.append && 'followed'
      })
      if (outcome === 'refused') return
      await stage.until('send its old upstream a ClearBit', () => a.link.take('clearBit', path.isOurs))
    })
  ]
}
