/** Sections 7.5 and 8.13 of SPEC.md: wills and recalls, which reach every member and so stay out of a live overlay. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { sameBytes } from '../../core/entry.ts'
import { within, type Zone } from '../../core/zone.ts'
import { Feature, type Notice, type NoticeSchema, type Will } from '../../wire/gen/can_pb.ts'
import { UpdateKind } from '../../wire/gen/cup_pb.ts'
import type { Player } from '../player.ts'
import { demandListed, firstAnswer, forged, pushed, sendQuery, store, subscribe } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import type { Stage } from '../stage.ts'
import type { Fields } from '../streams.ts'
import { demand, Skip } from '../verdict.ts'
import { thirds } from './moves.ts'

export const EPOCH = 2000n
/** How long a provider has to refute its will, less what two clocks may differ by. */
export const NOTICE_PERIOD = 2450

function notify(player: Player, body: Fields<typeof NoticeSchema>['body']): void {
  player.post('can', { case: 'notice', value: { body } })
}

function republished({ link }: Player, id: number): Notice | undefined {
  return link.take('notice', ({ body }) => body.case === 'relisted' && body.value.id === id)
}

function released({ link }: Player, will: Will): Notice | undefined {
  return link.take(
    'notice',
    ({ body }) => body.case === 'release' && body.value.will !== undefined && sameBytes(body.value.will.body, will.body)
  )
}

/** Takes a Recall for the zone that waits for an answer, and gives its id. */
export function recalled({ link }: Player, zone: Zone): number | undefined {
  const { body } =
    link.take('notice', ({ body }) => body.case === 'recall' && body.value.awaited && within(body.value.zones, zone)) ??
    {}
  return body?.case === 'recall' ? body.value.id : undefined
}

/** The member must hold a query in the zone until the players have answered its Recall. */
async function demandRecovery(stage: Stage, zone: Zone, players: Player[]): Promise<void> {
  const answers: Array<() => void> = []
  for (const player of players) {
    const id = await stage.until(`send ${player.name} a Recall`, () => recalled(player, zone))
    answers.push(() => notify(player, { case: 'relisted', value: { id } }))
  }
  const [asker, key] = [await stage.session.asker(), stage.key(zone)]
  await sendQuery(asker, key)
  await stage.never(QUIET, 'it answered a Query before its Recall was answered', () => firstAnswer(asker, key))
  for (const answer of answers) answer()
  await stage.until('answer the Query after its Recall was answered', () => firstAnswer(asker, key))
}

export const NOTICING: Scene = {
  name: 'noticing',
  independent: true,
  async set(stage) {
    if (!stage.a.link.state?.features.includes(Feature.NOTICES)) throw new Skip('it does not announce FEATURE_NOTICES')
    for (const player of stage.players) player.says = { features: [Feature.NOTICES], epoch: EPOCH }
    await thirds(stage)
  },
  steps: () => [
    // It comes first, since the rule holds only in a member's first minute.
    step('8.13f', 'recovers its zone when it hears of an earlier epoch', async (stage) => {
      const { a, d } = stage
      a.says = { ...a.says, epoch: EPOCH - 1n }
      stage.announce()
      await demandRecovery(stage, '10', [a, d])
    }),

    step('8.13d', 'answers a Recall when its other links have, and a repeat at once', async (stage) => {
      const { a, d } = stage
      const recall = (): void => notify(a, { case: 'recall', value: { id: 1, zones: ['00'], awaited: true } })
      recall()
      await stage.until('pass the Recall on', () => recalled(d, '00'))
      await stage.never(QUIET, 'it answered a Recall before its other link had', () => republished(a, 1))
      notify(d, { case: 'relisted', value: { id: 1 } })
      await stage.until('answer the Recall', () => republished(a, 1))
      recall()
      await stage.until('answer a Recall that it knew', () => republished(a, 1))
    }),

    step('7.5b', 'passes a will on, also to a new link, unless it is forged', async (stage) => {
      const { a, c, d, session } = stage
      const sign = async (): Promise<Will> => session.signing.will(await generateKeyPair('Ed25519'))
      const [bad, good] = [forged(await sign()), await sign()]
      for (const will of [bad, good]) notify(a, { case: 'release', value: { will } })
      await stage.until('pass the will on', () => released(d, good))
      await stage.never(QUIET / 2, 'it passed on a forged will', () => released(d, bad))
      await c.greet(stage.address)
      await stage.until('send the will to a new link', () => released(c, good))
      await c.crash()
    }),

    step('7.5d', 'ends the entries that a last will covers, and no others, after 2.5 s', async (stage) => {
      const { a, session } = stage
      const [member, asker, signer] = [await session.member(), await session.asker(), await generateKeyPair('Ed25519')]
      const [covered, lasting] = [stage.key('10'), stage.key('10')]
      await store(member, await session.entry(covered, { signer, ephemeral: true }))
      const entry = await store(member, await session.entry(lasting, { signer }))
      await subscribe(asker, covered)
      const will = await session.signing.will(signer)
      const since = performance.now()
      notify(a, { case: 'release', value: { will } })
      await pushed(asker, covered, UpdateKind.DELETE)
      const waited = Math.round(performance.now() - since)
      demand(waited >= NOTICE_PERIOD, `it ended the entry after ${waited} ms`)
      await demandListed(session, covered, [], 'for an entry that the will covers')
      await demandListed(session, lasting, [entry], 'for an entry that is not ephemeral')
    }),

    step('8.13a', 'recovers a zone whose lost owner had no heir', async (stage) => {
      await stage.d.crash()
      stage.announce()
      await stage.until('claim the zone', () => within(stage.zones, '11'), 2 * stage.patience)
      await demandRecovery(stage, '11', [stage.a])
    })
  ]
}
