/** The first half of the story: queries go up, and updates come down. */
import type { CupStats } from '../../libp2p/api/types.ts'
import type { TestnetNode } from '../../testnet.ts'
import { count } from '../terminal/output.ts'
import { capital, KEY, type Play, pick, type Scene, timed } from './scene.ts'
import type { Stage } from './stage.ts'

const BURST = 1000

const queriesSent = (stats: CupStats): number => stats.queriesSent
const queries = (amount: number): string => count(amount, 'query', 'queries')

export async function coldLookup({ stage, provider, reader }: Play): Promise<Scene> {
  await stage.provide(provider, KEY, 'second floor')
  const sent = stage.meter(queriesSent)
  const ms = await timed(() => stage.lookup(reader, KEY))
  const path = stage.path(reader, KEY)
  const figures = { hops: path.length - 1, queries: sent(), ms }
  const lines = [
    `${capital(stage.name(provider))} provides "${KEY}". The key hashes into the zone of ${stage.name(stage.authority(KEY))}, its authority.`,
    `${capital(stage.name(reader))} looks it up: ${path.map((node) => stage.name(node)).join(' -> ')}.`,
    `${count(figures.hops, 'hop')}, ${ms} ms. The answer is cached on its way back.`
  ]
  return { step: 'cold', title: 'A cold lookup', lines, figures }
}

export async function warmLookup({ stage, reader }: Play): Promise<Scene> {
  const sent = stage.meter((stats) => stats.messagesSent, [reader])
  const asked = stage.meter(queriesSent)
  const ms = await timed(() => stage.lookup(reader, KEY))
  const figures = { hops: asked(), messages: sent(), ms }
  const cost = `${count(figures.hops, 'hop')}, ${count(figures.messages, 'message')}, ${ms} ms`
  return {
    step: 'warm',
    title: 'A warm lookup',
    lines: [`${capital(stage.name(reader))} asks again: ${cost}.`],
    figures
  }
}

export async function burst({ stage, provider, reader }: Play): Promise<Scene> {
  let key = 'news'
  for (let issue = 2; stage.authority(key) === reader; issue++) key = `news-${issue}`
  await stage.provide(provider, key, 'hot off the press')
  const sent = stage.meter(queriesSent, [reader])
  const coalesced = stage.meter((stats) => stats.coalesced, [reader])
  await Promise.all(Array.from({ length: BURST }, () => stage.lookup(reader, key)))
  const figures = { lookups: BURST, queries: sent(), coalesced: coalesced() }
  const lines = [
    `${capital(stage.name(reader))} makes ${count(BURST, 'lookup')} at once of "${key}", which it has not cached.`,
    `It sends ${queries(figures.queries)}; the other ${count(figures.coalesced, 'lookup')} wait for the same answer.`
  ]
  return { step: 'burst', title: 'A burst, coalesced', lines, figures }
}

/** Makes a change, and measures how it reaches the caches while nobody asks. */
async function push(stage: Stage, kind: 'append' | 'delete', change: () => Promise<void>): Promise<Scene['figures']> {
  const members = stage.net.nodes.filter(({ services }) => services.can.zones().length > 0)
  const updates = stage.meter((stats) => stats.updatesSent[kind], members)
  const asked = stage.meter(queriesSent, members)
  const ms = await timed(async () => {
    await change()
    await stage.pushed(KEY)
  })
  const figures = { caches: stage.caches(KEY).length, updates: updates(), queries: asked(), ms }
  await stage.lookupEverywhere(KEY)
  return figures
}

function arrival(kind: string, { caches = 0, updates = 0, queries: asked = 0, ms }: Scene['figures']): string {
  return `${count(updates, kind)} and ${queries(asked)} bring ${count(caches, 'cache')} up to date in ${ms} ms.`
}

function secondOf({ stage, provider, reader }: Play): TestnetNode {
  return pick('second provider', stage.net.nodes, (node) => node !== provider && node !== reader)
}

export async function secondProvider(play: Play): Promise<Scene> {
  const { stage } = play
  const second = secondOf(play)
  await stage.lookupEverywhere(KEY)
  const figures = await push(stage, 'append', () => stage.provide(second, KEY, 'basement'))
  const lines = [
    `Every node looks up "${KEY}". Then ${stage.name(second)} provides it too.`,
    arrival('append', figures)
  ]
  return { step: 'append', title: 'A second provider, pushed to the caches', lines, figures }
}

export async function withdrawal(play: Play): Promise<Scene> {
  const { stage } = play
  const second = secondOf(play)
  const figures = await push(stage, 'delete', () => stage.withdraw(second, KEY))
  const lines = [
    `${capital(stage.name(second))} withdraws. No cache has to wait for its entry to expire.`,
    arrival('delete', figures)
  ]
  return { step: 'withdraw', title: 'A withdrawal', lines, figures }
}

export async function killedProvider({ stage }: Play): Promise<Scene> {
  const worker = await stage.net.add({ can: { mode: 'client' } })
  await stage.lookupEverywhere(KEY)
  await push(stage, 'append', () => stage.provide(worker, KEY, 'lobby', true))
  const figures = await push(stage, 'delete', () => stage.kill(worker))
  const lines = [
    `${capital(stage.name(worker))}, a client, provides "${KEY}" with { ephemeral: true }, and is killed.`,
    'Its entry has five minutes to live, but the members wait only a moment for it to come back.',
    arrival('delete', figures)
  ]
  return { step: 'kill', title: 'A killed provider', lines, figures }
}
