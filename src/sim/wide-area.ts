import type { Entry } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import { checkInteger } from '../libp2p/api/arguments.ts'
import type { SimOptions } from './api.ts'
import { Chance } from './chance.ts'
import { signBlank } from './overlay/identities.ts'
import { type Layout, layoutFor } from './overlay/layout.ts'
import { Population } from './overlay/population.ts'
import { acrossRegions } from './regions.ts'
import { MAX_NODES, settingsOf } from './settings.ts'
import type { SimNode, SimNodeOptions } from './sim-node.ts'

/** The ms that the members have to find their near links, and for which they are then watched doing nothing. */
const SETTLE = 60_000
const IDLE = 120_000
const LOOKUPS = 2000
const KEYS_CHANGED = 8
const PROVIDERS_PER_KEY = 8
const PATIENCE = 30_000

export interface WideArea {
  /** The mean ms of a lookup of a key that no node has cached. */
  readonly lookup: number
  /** That, over the mean direct round trip from the asker to the key's authority. */
  readonly lookupStretch: number
  /** The mean ms from a `provide` until the last of all the members, which all watch the key, has the change. */
  readonly change: number
  /** That, over the mean one-way delay from the provider to the member farthest from it. */
  readonly changeStretch: number
  /** The messages that a member sends in a second while nothing is asked of the overlay. */
  readonly idleMessages: number
  /** The mean number of a member's links. */
  readonly links: number
}

/** Members spread evenly over the ten regions, once their links have come to rest. */
export function settleOverRegions(layout: Layout, options: SimNodeOptions, seed: number): Population {
  const delay = acrossRegions()
  // In the layout's own order, a member's region would follow from its zone.
  for (const peer of new Chance(seed, 'slowdown').sample([...layout.values()], layout.size)) delay(peer, peer)
  const population = new Population(layout, options, seed, delay)
  population.clock.advance(SETTLE)
  return population
}

function runUntil({ clock }: Population, what: string, condition: () => boolean): void {
  if (!clock.runUntil(condition, PATIENCE)) throw new Error(`${what} did not end in ${PATIENCE} ms`)
}

function idleMessages({ clock, network, members }: Population): number {
  let sent = 0
  network.onSend = () => sent++
  clock.advance(IDLE)
  network.onSend = undefined
  return sent / members.length / (IDLE / 1000)
}

function coldLookups(population: Population, chance: Chance): Pick<WideArea, 'lookup' | 'lookupStretch'> {
  const { clock, network, members } = population
  const began = clock.now()
  let [taken, direct, answered] = [0, 0, 0]
  const onAnswer = (result: Entry[] | Failure): void => {
    if (!Array.isArray(result)) throw new Error(`a lookup failed: ${result.detail}`)
    taken += clock.now() - began
    answered++
  }
  for (let index = 0; index < LOOKUPS; index++) {
    const [asker, key] = [chance.pick(members), `cold-${index}`]
    const authority = population.route(asker, asker.can.locate(key)).at(-1)
    if (authority !== undefined) {
      direct += network.latency(asker.id, authority.id) + network.latency(authority.id, asker.id)
    }
    const hit = asker.cup.lookup(key, onAnswer)
    if (hit !== undefined) onAnswer(hit)
  }
  runUntil(population, 'the lookups', () => answered === LOOKUPS)
  return { lookup: taken / LOOKUPS, lookupStretch: taken / direct }
}

function changes(population: Population, chance: Chance): Pick<WideArea, 'change' | 'changeStretch'> {
  const { clock, network, members } = population
  let [taken, direct, count] = [0, 0, 0]
  for (let index = 0; index < KEYS_CHANGED; index++) {
    const key = `watched-${index}`
    let listed = 0
    const told = new Set<SimNode>()
    const watches = members.map((member) =>
      member.cup.watch(key, (set) => void (Array.isArray(set) && set.length === listed && told.add(member)))
    )
    runUntil(population, 'the start of the watches', () => told.size === members.length)
    for (const provider of chance.sample(members, PROVIDERS_PER_KEY)) {
      const began = clock.now()
      listed++
      told.clear()
      // The provider's own watch shows the change when it is acknowledged, which is no part of its way to the others.
      told.add(provider)
      provider.cup.provider.provide(key, { value: undefined, ttl: 300_000 }, () => {})
      runUntil(population, 'a change', () => told.size === members.length)
      taken += clock.now() - began
      direct += Math.max(...members.map(({ id }) => network.latency(provider.id, id)))
      count++
    }
    for (const unwatch of watches) unwatch()
  }
  return { change: taken / count, changeStretch: taken / direct }
}

/** What distance costs an overlay with the default options, when its members are spread over the world. */
export function measureWideArea(options: Pick<SimOptions, 'nodes' | 'seed'>): WideArea {
  const { nodes, seed } = settingsOf(options)
  checkInteger('nodes', nodes, 2, MAX_NODES)
  const population = settleOverRegions(layoutFor({ preset: 'default', nodes, seed }), { sign: signBlank }, seed)
  const { members } = population
  const chance = new Chance(seed, 'lookups')
  return {
    idleMessages: idleMessages(population),
    links: members.reduce((sum, { can }) => sum + can.counts().links, 0) / members.length,
    ...coldLookups(population, chance),
    ...changes(population, chance)
  }
}
