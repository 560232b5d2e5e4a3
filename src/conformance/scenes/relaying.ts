/** Sections 6 and 7.1 of SPEC.md, with the member between a client and A. Only A is nearer to `00` than it is. */
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { sameBytes } from '../../core/entry.ts'
import { type Entry, Fault, type Query, UpdateKind, type UpdateSchema } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import {
  answerTo,
  ask,
  demandEntries,
  demandFault,
  firstAnswer,
  forged,
  lapseOf,
  publishOnce,
  pushed,
  sendQuery,
  subscribe
} from '../requests.ts'
import type { Rule } from '../rule.ts'
import { manually, QUIET, type Scene, step, thirds } from '../scene.ts'
import type { Stage } from '../stage.ts'
import type { Fields } from '../streams.ts'
import { demand } from '../verdict.ts'

/** The 2 s of rule 6.7e, and some time for a busy machine. */
const RETRY = 3500

/** One key's way from a client through the member to A. */
class Path {
  readonly stage: Stage
  readonly asker: Probe
  readonly key: Uint8Array
  readonly isOurs = ({ key }: { key: Uint8Array }): boolean => sameBytes(key, this.key)

  constructor(stage: Stage, asker: Probe) {
    this.stage = stage
    this.asker = asker
    this.key = stage.key('00')
  }

  async entry(another = false): Promise<Entry> {
    return this.stage.session.entry(this.key, another ? { signer: await generateKeyPair('Ed25519') } : {})
  }

  /** The client asks, and the Query must reach A. */
  async open(): Promise<Query> {
    await sendQuery(this.asker, this.key)
    return this.stage.until('pass the Query on to the one nearer link', () =>
      this.stage.a.link.take('query', this.isOurs)
    )
  }

  /** After a failure, the Query must reach A again. */
  async retried(after: string): Promise<void> {
    const look = (): Query | undefined => {
      demand(firstAnswer(this.asker, this.key) === undefined, `it answered the Query after ${after}`)
      demand(this.asker.take('refusal', this.isOurs) === undefined, `it gave up after ${after}, without another try`)
      return this.stage.a.link.take('query', this.isOurs)
    }
    await this.stage.until(`ask again after ${after}`, look, RETRY)
  }

  push(kind: UpdateKind, fields: Fields<typeof UpdateSchema>): void {
    this.stage.a.post('update', { case: 'update', value: { kind, key: this.key, ...fields } })
  }

  answer(entries: Entry[], emptyMs = 30_000): void {
    this.push(UpdateKind.FIRST_TIME, { entries, supplied: true, emptyMs })
  }

  refuse(fault: Fault): void {
    this.stage.a.post('update', { case: 'refusal', value: { key: this.key, fault } })
  }

  /** From now on A answers by itself, with these entries. It pushes nothing. */
  hold(...entries: Entry[]): void {
    this.stage.a.entries = entries
    this.stage.a.catchUp('query')
  }

  /** The client gets an answer with these entries, and is supplied. */
  async supply(...entries: Entry[]): Promise<void> {
    this.hold(...entries)
    demandEntries(await subscribe(this.asker, this.key), entries, 'the answer')
  }

  async demandAnswer(entries: Entry[], when: string): Promise<void> {
    demandEntries(await answerTo(this.asker, this.key), entries, `the answer ${when}`)
  }

  /** Another client asks anew. */
  async demandListed(entries: Entry[], when: string): Promise<void> {
    demandEntries(await ask(await this.stage.session.provider(), this.key), entries, `the answer ${when}`)
  }
}

function relays(cites: string, name: string, check: (path: Path, stage: Stage) => Promise<void>): Rule<Stage> {
  return step(cites, name, async (stage) => {
    const path = new Path(stage, await stage.session.asker())
    try {
      await manually(stage.a, 'query', () => check(path, stage))
    } finally {
      await path.asker.send('query', { case: 'clearBit', value: { key: path.key } }).catch(() => {})
    }
  })
}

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
