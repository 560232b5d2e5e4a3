/** The second half of the story: authorities come and go, and the entries and their subscribers stay. */
import { setMaxListeners } from 'node:events'
import type { Entry } from '../../libp2p/api/types.ts'
import type { TestnetNode } from '../../testnet.ts'
import { count, json } from '../terminal/output.ts'
import { capital, KEY, type Play, pick, type Scene, timed } from './scene.ts'

/** Keys for both halves of every zone, so that whichever zone splits or is lost, entries must move. */
function keysEverywhere({ stage, provider }: Play): string[] {
  const halves = stage.net.nodes
    .flatMap(({ services }) => services.can.zones())
    .flatMap((zone) => [`${zone}0`, `${zone}1`])
  const keys = new Map<string, string>()
  for (let number = 1; keys.size < halves.length; number++) {
    const point = provider.services.can.locate(`file-${number}`)
    const half = pick('zone for a key', halves, (zone) => point.startsWith(zone))
    if (!keys.has(half)) keys.set(half, `file-${number}`)
  }
  return [...keys.values()]
}

/** The reader watches the keys from before the event. Afterwards one of them changes, and the reader must be told. */
async function watching(
  { stage, provider, reader }: Play,
  keys: string[],
  event: () => Promise<string>
): Promise<string> {
  const seen = new Map<string, Entry[]>()
  const done = new AbortController()
  const failures: unknown[] = []
  setMaxListeners(0, done.signal)
  const follow = async (key: string): Promise<void> => {
    for await (const entries of reader.services.cup.watch(key, { signal: done.signal })) {
      seen.set(key, entries)
    }
  }
  const told = (key: string): Promise<void> =>
    stage.until(`a watch of ${json(key)} still shows a wrong answer`, () => {
      if (failures.length > 0) throw failures[0]
      return stage.isRight(key, seen.get(key))
    })
  for (const key of keys) follow(key).catch((error: unknown) => failures.push(error))
  try {
    for (const key of keys) await told(key)
    const key = await event()
    const ms = await timed(async () => {
      await stage.provide(provider, key, `kept by ${stage.name(stage.authority(key))}`)
      await told(key)
    })
    await stage.pushed(key)
    await stage.lookupEverywhere(key)
    return `${capital(stage.name(reader))}, which was watching "${key}", gets its next change in ${ms} ms.`
  } finally {
    done.abort()
  }
}

function keysOf({ stage }: Play, node: TestnetNode): string[] {
  return stage.keys().filter((key) => node.services.cup.inspect(key).role === 'authority')
}

/** Each key's new authority must have its entries, although their provider has sent nothing. */
async function checkMoved({ stage }: Play, keys: string[]): Promise<void> {
  for (const key of keys) await stage.lookup(stage.authority(key), key)
}

export async function join(play: Play): Promise<Scene> {
  const { stage, provider } = play
  const files = keysEverywhere(play)
  await Promise.all(files.map((key) => stage.provide(provider, key, 'first edition')))
  const before = new Map(stage.keys().map((key) => [key, stage.name(stage.authority(key))]))
  const lines = [`${capital(stage.name(provider))} provides ${files.length} more keys, two in each zone.`]
  const figures = { keys: 0, ms: 0 }
  const ending = await watching(play, stage.keys(), async () => {
    figures.ms = await timed(() => stage.net.add().then(() => stage.net.settled()))
    const newcomer = pick('newcomer', stage.net.nodes.toReversed(), () => true)
    const moved = keysOf(play, newcomer)
    const key = pick('key that was handed over', moved, () => true)
    await checkMoved(play, moved)
    figures.keys = newcomer.services.cup.stats().directory
    lines.push(
      `${capital(stage.name(newcomer))} joins in ${figures.ms} ms. ${capital(before.get(key) ?? '')} hands it half a zone, with ${count(figures.keys, 'key')}.`
    )
    return key
  })
  return { step: 'join', title: 'A join, with handover', lines: [...lines, ending], figures }
}

/** Takes away a key's authority: that of the story's key, unless it is the provider or the reader. */
async function lose(
  play: Play,
  remove: (node: TestnetNode) => Promise<void>,
  words: (heir: string, keys: string, ms: number) => string,
  verb: string
): Promise<Pick<Scene, 'lines' | 'figures'>> {
  const { stage, provider, reader } = play
  await stage.quiet()
  const key = pick(
    'authority to lose',
    [KEY, ...stage.keys()],
    (key) => ![provider, reader].includes(stage.authority(key))
  )
  const lost = stage.authority(key)
  const keys = keysOf(play, lost)
  const lines = [`${capital(stage.name(lost))}, the authority for "${key}", ${verb}.`]
  const figures = { keys: keys.length, ms: 0 }
  const served = (each: string): boolean =>
    stage.net.nodes.some(({ services }) => {
      const { role, entries } = services.cup.inspect(each)
      return role === 'authority' && entries !== undefined
    })
  const ending = await watching(play, [key], async () => {
    figures.ms = await timed(async () => {
      await remove(lost)
      await stage.until(`no node has taken over from ${stage.name(lost)}`, () => keys.every(served))
    })
    await stage.quiet()
    await checkMoved(play, keys)
    lines.push(words(stage.name(stage.authority(key)), count(keys.length, 'key'), figures.ms))
    return key
  })
  return { lines: [...lines, ending], figures }
}

export async function leave(play: Play): Promise<Scene> {
  const words = (heir: string, keys: string, ms: number): string =>
    `It hands over its zone and ${keys} in ${ms} ms. The authority is now ${heir}.`
  return { step: 'leave', title: 'A leave', ...(await lose(play, async (node) => node.stop(), words, 'leaves')) }
}

export async function crash(play: Play): Promise<Scene> {
  const words = (heir: string, keys: string, ms: number): string =>
    `Its zone is taken over in ${ms} ms, with ${keys} from the heirs' copies. The authority is now ${heir}.`
  const verb = 'crashes: its connections drop with no goodbye'
  return { step: 'crash', title: 'A crash', ...(await lose(play, play.stage.net.crash, words, verb)) }
}
