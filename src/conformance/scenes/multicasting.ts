/** Sections 4.5, 7.6 and 8.14 of SPEC.md: multicasts, the wills that hide entries, and recoveries that end on proof. */
import { fromBinary } from '@bufbuild/protobuf'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { sameBytes } from '../../core/entry.ts'
import { normalise, sameList, within, type Zone } from '../../core/zone.ts'
import { Feature, type Notice, type NoticeSchema, TestimonySchema, type Will } from '../../wire/gen/can_pb.ts'
import { type Ack, type AckSchema, Fault, type Multicast, UpdateKind } from '../../wire/gen/cup_pb.ts'
import type { Player } from '../player.ts'
import type { Probe } from '../probe.ts'
import * as requests from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import type { Stage } from '../stage.ts'
import type { Fields } from '../streams.ts'
import { demand, Skip } from '../verdict.ts'
import { caughtUp, manually, thirds } from './moves.ts'
import { EPOCH, NOTICE_PERIOD, recalled } from './noticing.ts'

const { demandFault, demandListed, firstAnswer, pushed, store } = requests
const features = [Feature.NOTICES, Feature.MULTICAST]
const incarnation = 7
/** Longer than a recovery waits for providers that are finding a new home. */
const LONG_QUIET = 3500

type Body = Fields<typeof NoticeSchema>['body']

const release = (will: Will): Body => ({ case: 'release', value: { will } })
const recall = (id: number): Body => ({ case: 'recall', value: { id, zones: ['00'], awaited: true } })
const isAmong = (wills: Array<Will | undefined>, { body }: Will): boolean => wills.some((w) => sameBytes(w?.body, body))
const releases = (notice: Notice | undefined, will: Will): boolean =>
  notice?.body.case === 'release' && isAmong([notice.body.value.will], will)

async function set(stage: Stage): Promise<void> {
  if (!stage.a.link.state?.features.includes(Feature.MULTICAST))
    throw new Skip('it does not announce FEATURE_MULTICAST')
  for (const player of stage.players) player.says = { features, epoch: EPOCH }
  await thirds(stage)
}

/** A client that has the feature, for the time of one exchange. */
async function withClient(stage: Stage, identity: PrivateKey, work: (client: Probe) => Promise<void>): Promise<void> {
  const client = await stage.session.stranger(identity)
  try {
    demand((await stage.session.greet(client, { features })) === undefined, 'it declined a client')
    await work(client)
  } finally {
    await client.close()
  }
}

let lastId = 2 ** 30

/** Gives the function that takes the Ack, once that has come. */
async function send(link: Probe, scope: Zone[], body: Body, hops = 1): Promise<() => Ack | undefined> {
  const id = ++lastId
  await link.send('query', { case: 'multicast', value: { id, hops, scope, notice: { body } } })
  return () => link.take('ack', (ack) => ack.id === id)
}

async function multicast(link: Probe, scope: Zone[], body: Body, hops = 1): Promise<Ack> {
  return link.expect('the Ack of a Multicast', await send(link, scope, body, hops))
}

function demandMissed(ack: Ack, zones: Zone[], what: string): void {
  demandFault(ack, Fault.UNSPECIFIED, 'a valid Multicast')
  const missed = normalise(ack.missed)
  demand(sameList(missed, zones), `${what}, it reported [${missed}] as missed, and not [${zones}]`)
}

/** The player takes the member's next Multicast, and gives the function that answers it. */
async function take(player: Player, what: string): Promise<[Multicast, (ack: Fields<typeof AckSchema>) => void]> {
  const taken = await player.link.expect(`${what} at ${player.name}`, () => player.link.take('multicast'))
  return [taken, (ack) => player.post('update', { case: 'ack', value: { ...ack, id: taken.id } })]
}

/** A provider with one ephemeral entry in the member's zone, and its last will. */
async function testator(stage: Stage, places: Zone[] = []) {
  const { session } = stage
  const [signer, key] = [await generateKeyPair('Ed25519'), stage.key('10')]
  const publish = async (at: Uint8Array, fields = {}) =>
    store(await session.member(), await session.entry(at, { signer, ephemeral: true, incarnation, ...fields }))
  const testify = (fields = {}) => session.signing.will(signer, { incarnation, scope: ['10'], places, ...fields })
  return { signer, key, entry: await publish(key), publish, testify }
}

export const MULTICASTING: Scene = {
  name: 'multicasting',
  independent: true,
  set,
  steps: () => [
    step('4.5a', "refuses to multicast a forged will, a CatchUp or a client's Recall", async (stage) => {
      const { a, session } = stage
      const signer = await generateKeyPair('Ed25519')
      const forged = requests.forged(await session.signing.will(signer, { incarnation, alive: true }))
      demandFault(await multicast(a.link, ['10'], release(forged)), Fault.INVALID, 'a forged will')
      demandFault(await multicast(a.link, ['10'], { case: 'catchUp', value: {} }), Fault.INVALID, 'a CatchUp')
      await withClient(stage, signer, async (client) => {
        demandFault(await multicast(client, ['11'], recall(1)), Fault.INVALID, "a client's Recall")
      })
    }),

    step('4.5b 4.5c', 'sends the rest of a scope on, and reports what was not confirmed', async ({ a, d }) => {
      await manually(d, 'multicast', async () => {
        for (const [reply, missed] of [
          [{}, []],
          [{ missed: ['110'] }, ['110']],
          [{ fault: Fault.BUSY }, ['11']]
        ] as Array<[Fields<typeof AckSchema>, Zone[]]>) {
          const ack = await send(a.link, ['1'], recall(2))
          const [{ scope, hops }, answer] = await take(d, 'the rest of a Multicast')
          demand(sameList(scope, ['11']) && hops === 2, `it sent [${scope}] on with ${hops} hops, not [11] with 2`)
          answer(reply)
          demandMissed(await a.link.expect('the Ack of a Multicast', ack), missed, "after its link's answer")
        }
      })
      demandMissed(await multicast(a.link, ['1'], recall(2), 255), ['11'], 'at 255 hops')
    }),

    step('8.14b', 'confirms a Recall only when its clients have answered', async (stage) => {
      await withClient(stage, await generateKeyPair('Ed25519'), async (client) => {
        const ack = await send(stage.a.link, ['10'], recall(3))
        const asks = ({ body }: Notice): boolean =>
          body.case === 'recall' && body.value.id === 3 && body.value.awaited && body.value.local
        await client.expect('a local Recall at a client', () => client.take('notice', asks))
        await stage.never(QUIET, 'it confirmed a Recall before its client had answered', ack)
        await client.send('can', { case: 'notice', value: { body: { case: 'relisted', value: { id: 3 } } } })
        demandMissed(await stage.until('confirm the Recall', ack), [], 'after its client had answered')
      })
    }),

    step('7.6a 7.6b', 'hides the entries of one incarnation after 2.5 s, until it is refuted', async (stage) => {
      const { a, session } = stage
      const { key, entry, publish, testify } = await testator(stage)
      const [asker, otherKey] = [await session.asker(), stage.key('10')]
      const other = await publish(otherKey, { incarnation: incarnation + 1 })
      await requests.subscribe(asker, key)
      const since = performance.now()
      await send(a.link, ['10'], release(await testify()))
      await pushed(asker, key, UpdateKind.DELETE)
      const waited = Math.round(performance.now() - since)
      demand(waited >= NOTICE_PERIOD, `it hid the entry after ${waited} ms`)
      await demandListed(session, otherKey, [other], "for another incarnation's entry")
      await send(a.link, ['10'], release(await testify({ alive: true })))
      requests.demandEntries(await pushed(asker, key, UpdateKind.APPEND), [entry], 'the push after a refutation')
    }),

    step('7.6c 7.6d', 'holds a final will against later publishes, and hands it over', async (stage) => {
      const { a, session } = stage
      const { signer, key, testify } = await testator(stage)
      const late = await session.entry(stage.key('10'), { signer, incarnation })
      const will = await testify({ final: true })
      await multicast(a.link, ['10'], release(will))
      await demandListed(session, key, [], 'after a final will')
      const { supersededBy } = await requests.publish(await session.member(), late)
      const { sequence } = fromBinary(TestimonySchema, will.body)
      demand(supersededBy === sequence, "it did not answer a hidden entry's Publish with the will's number")
      const { wills } = await requests.fetchAll(a.link, '10')
      demand(isAmong(wills, will), 'its handover lacked the will')
    }),

    step('7.6e 7.6f', 'warns a provider through its places, and over its link', async (stage) => {
      const { a, d } = stage
      const { signer, testify } = await testator(stage, ['110'])
      await withClient(stage, signer, async (client) => {
        const will = await testify()
        await send(a.link, ['10'], release(will))
        await stage.until('warn the provider through its place', () =>
          d.heard('multicast').some(({ scope, notice }) => within(scope, '110') && releases(notice, will))
        )
        await client.expect('the will at its provider', () => client.take('notice', (each) => releases(each, will)))
      })
    }),

    step('7.6g', 'confirms a will only when its heirs have it', async (stage) => {
      const { a, d } = stage
      const will = await (await testator(stage)).testify({ final: true })
      d.manual.add('copy')
      try {
        const ack = await send(a.link, ['10'], release(will))
        const copies = (): boolean =>
          d.link.arrivals.some((each) => each.case === 'copy' && isAmong(each.value.wills, will))
        await stage.until('copy the will to its heir', copies)
        await stage.never(QUIET, 'it confirmed a will before its heir had it', ack)
        d.catchUp('copy')
        demandMissed(await stage.until('confirm the will', ack), [], 'after its heirs had the will')
      } finally {
        d.catchUp('copy')
      }
    }),

    // It comes last, since D does not get the feature back.
    step('4.5d', 'says when a member without the feature is in the way', async (stage) => {
      const { a, d } = stage
      d.says = { ...d.says, features: [Feature.NOTICES] }
      stage.announce()
      await caughtUp(d)
      const ack = await multicast(a.link, ['11'], recall(4))
      demandMissed(ack, ['11'], 'beside an older member')
      demand(ack.blocked, 'it did not set `blocked`')
    })
  ]
}

/** An earlier epoch makes the member recover its zone. Gives the function that answers its Recall for D's zone. */
async function startRecovery(stage: Stage): Promise<{ id: number; answer(ack: Fields<typeof AckSchema>): void }> {
  const { a, d } = stage
  d.manual.add('multicast')
  a.says = { ...a.says, epoch: EPOCH - 1n }
  stage.announce()
  const [{ notice }, answer] = await take(d, 'a Multicast of a Recall')
  demand(notice?.body.case === 'recall' && within(notice.body.value.zones, '10'), 'it did not recall its zone')
  return { id: notice.body.value.id, answer }
}

/** Sends a Query in the member's zone. Gives its point, and the function that takes its answer. */
async function query(stage: Stage): Promise<[string, () => unknown]> {
  const [asker, key] = [await stage.session.asker(), stage.key('10')]
  await requests.sendQuery(asker, key)
  return [stage.session.locate(key), () => firstAnswer(asker, key)]
}

export const RECALLING: Scene = {
  name: 'recalling',
  set,
  steps() {
    let report: (more: boolean, settled?: string[]) => Promise<Ack>
    let confirm: () => void
    let [point, answered]: [string, () => unknown] = ['', () => undefined]
    return [
      step('8.14a', 'asks a missed zone again, and holds queries meanwhile', async (stage) => {
        const { d } = stage
        const { id, answer } = await startRecovery(stage)
        ;[point, answered] = await query(stage)
        answer({ missed: ['11'] })
        const [{ scope }, again] = await take(d, 'another Multicast for the missed zone')
        demand(within(scope, '11'), `it sent the Recall again to [${scope}]`)
        await stage.never(LONG_QUIET, 'it answered a Query before its Recall was confirmed', answered)
        confirm = () => again({})
        report = (more, settled = []) =>
          multicast(d.link, ['10'], { case: 'backlog', value: { id, provider: d.peer, more, settled } })
      }),

      step('8.14f', 'tells a provider with a backlog which point is wanted', async () => {
        demand((await report(true)).wanted.includes(point), 'the Ack of a Backlog did not name the point of a Query')
      }),

      step(
        '8.14e',
        'answers for a point that the provider has settled, and for all once it has finished',
        async (stage) => {
          confirm()
          await stage.never(LONG_QUIET, 'it answered a Query that a provider had not settled', answered)
          await report(true, [point])
          await stage.until('answer for a settled point', answered)
          const [, other] = await query(stage)
          await stage.never(QUIET, 'it answered a Query that a provider had not settled', other)
          await report(false)
          await stage.until('answer after the last Backlog', other)
        }
      )
    ]
  }
}

export const RECALLING_OLDER: Scene = {
  name: 'recalling beside an older member',
  set,
  steps: () => [
    step('8.14c', 'floods a Recall that is blocked, and again after a partial answer', async (stage) => {
      const { a, d } = stage
      const blocked = { missed: ['11'], blocked: true }
      ;(await startRecovery(stage)).answer(blocked)
      const flooded = (player: Player): number | undefined => {
        const again = d.link.take('multicast')
        if (again !== undefined) d.post('update', { case: 'ack', value: { id: again.id, ...blocked } })
        return recalled(player, '10')
      }
      const [, answered] = await query(stage)
      for (const partial of [true, false]) {
        const ids: number[] = []
        for (const player of [a, d])
          ids.push(await stage.until(`flood a Recall to ${player.name}`, () => flooded(player)))
        await stage.never(QUIET, 'it answered a Query before its Recall was answered', answered)
        for (const [index, player] of [a, d].entries()) {
          player.post('can', {
            case: 'notice',
            value: { body: { case: 'relisted', value: { id: ids[index], partial } } }
          })
        }
      }
      await stage.until('answer the Query after its Recall was answered', answered)
    })
  ]
}
