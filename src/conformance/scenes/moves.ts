/** The layouts that scenes begin with, and the moves that lead there. */
import { setTimeout as sleep } from 'node:timers/promises'
import { subtract, type Zone } from '../../core/zone.ts'
import { JoinError } from '../../errors.ts'
import { DeclineReason, type Grant } from '../../wire/gen/can_pb.ts'
import type { Entry } from '../../wire/gen/cup_pb.ts'
import type { Player } from '../player.ts'
import type { Probe } from '../probe.ts'
import { store } from '../requests.ts'
import type { EntryOptions } from '../signing.ts'
import { type Stage, zonesOf } from '../stage.ts'
import { demand } from '../verdict.ts'

/** Runs one exchange while the player leaves requests of that kind to the scene. */
export async function manually<T>(
  player: Player,
  kind: 'query' | 'publish' | 'copy' | 'multicast',
  work: () => Promise<T>
): Promise<T> {
  player.manual.add(kind)
  try {
    return await work()
  } finally {
    player.manual.delete(kind)
  }
}

/** A answers the member's greeting, and waits for its Join. */
export async function admit(stage: Stage): Promise<void> {
  const { a } = stage
  a.manual.add('join')
  a.greetings = 'answer'
  a.tell()
  await stage
    .until('send a Join', () => a.link.take('join'), 2 * stage.patience)
    .catch((cause: Error) => {
      throw new JoinError(`The member greeted its bootstrap peer, but never joined: ${stage.ended ?? cause.message}`)
    })
  a.manual.delete('join')
}

export function give(stage: Stage, giver: Player, zone: Zone): void {
  const contacts = stage.stateOf(giver).contacts?.filter(({ peer }) => peer !== stage.peer)
  giver.post('can', { case: 'grant', value: { zone, contacts } })
  giver.zones = subtract(giver.zones, [zone])
  stage.granted = zone
  stage.announce()
}

/** Sends a Join, and gives the Grant, or nothing if the member is busy. */
export async function askToJoin(link: Probe, zone: Zone): Promise<Grant | undefined> {
  await link.send('can', { case: 'join', value: { zone } })
  const answer = await link.expect('an answer to a Join', () => {
    const at = link.arrivals.findIndex((arrival) => arrival.case === 'grant')
    const last = link.arrivals.slice(0, Math.max(at, 0)).findLast((arrival) => arrival.case === 'state')
    demand(last === undefined || zonesOf(last.value).includes(zone), 'a State without the zone came before the Grant')
    return link.take('grant') ?? link.take('decline')
  })
  if ('zone' in answer) return answer
  demand(answer.reason === DeclineReason.BUSY, `it declined a Join with reason ${answer.reason}, not as busy`)
  return undefined
}

/** The player asks for a share of the member's zone until it gets one. */
export async function obtain(stage: Stage, joiner: Player, zone: Zone): Promise<Grant> {
  await joiner.greet(stage.address)
  const deadline = performance.now() + stage.patience
  for (;;) {
    const grant = await askToJoin(joiner.link, zone)
    if (grant !== undefined) return grant
    demand(performance.now() < deadline, `it declined each Join for ${stage.patience} ms`)
    await sleep(100)
  }
}

/** A client publishes an entry under a new key in the zone. */
export async function provide(stage: Stage, zone: Zone, options?: EntryOptions): Promise<Entry> {
  const { session } = stage
  return store(await session.provider(), await session.entry(stage.key(zone), options))
}

/** A holds `0`, and the member `1`. */
export async function halves(stage: Stage): Promise<void> {
  await admit(stage)
  give(stage, stage.a, '1')
  await stage.until('take and fetch the zone that it was granted', () => stage.serves('1'))
}

/** A holds `0`, the member `10`, and D `11`. */
export async function thirds(stage: Stage): Promise<void> {
  await halves(stage)
  const { zone } = await obtain(stage, stage.d, '1')
  demand(zone === '11', `it granted "${zone}" for "1"`)
  stage.d.zones = [zone]
  stage.announce()
  await stage.until('give up the zone that it granted', () => stage.serves('10'))
}

/** A holds `00`, B `01`, the member `10`, and D `11`. B is the one that the member's zone does not touch. */
export async function quarters(stage: Stage): Promise<void> {
  await thirds(stage)
  stage.a.zones = ['00']
  stage.b.zones = ['01']
  stage.announce()
  await caughtUp(stage.a, stage.d)
}

/** Waits until the member has read all that the players have sent on /cup/can. */
export async function caughtUp(...players: Player[]): Promise<void> {
  for (const { link } of players) {
    await link.send('can', { case: 'ping', value: {} })
    await link.expect('a Pong', () => link.take('pong'))
  }
}
