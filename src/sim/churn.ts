import { keyFromBytes } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import { checkInteger, checkNumber } from '../libp2p/api/arguments.ts'
import { DEFAULT_TTL } from '../provider/provider.ts'
import { MAX_DURATION } from './api.ts'
import { Chance } from './chance.ts'
import { replaceMembers } from './load/disturbances.ts'
import { Lookups } from './load/lookups.ts'
import type { Item } from './load/replicas.ts'
import type { Population } from './overlay/population.ts'
import { MAX_NODES, settingsOf } from './settings.ts'
import type { SimNode } from './sim-node.ts'
import { populationFor } from './simulate.ts'

/** These members never depart. They provide every key, so the right answer never changes, and joiners come in by them. */
const STAYERS = 3
const KEYS_PER_MEMBER = 2
/** The ms between two lookups, and the ms of churn before the first, in which the overlay loses its pristine state. */
const GAP = 50
const LEAD_IN = 60_000
const PATIENCE = 60_000
/** An answer that takes more ms than this is slow. */
const SLOW = 2000

export interface ChurnOptions {
  readonly nodes: number
  /** The median ms for which a member stays. */
  readonly session: number
  readonly duration: number
  readonly crashes?: number
  readonly seed?: number
  readonly regions?: boolean
  readonly onProgress?: (share: number) => void
}

export interface ChurnResult {
  readonly departures: number
  /** Those whose node stayed for the outcome: the sum of the next three. */
  readonly lookups: number
  readonly right: number
  /** Answers without the key's provider. */
  readonly wrong: number
  readonly failed: number
  /** Answers that took longer than `SLOW`. */
  readonly slow: number
  /** The ms that answers took. */
  readonly median: number
  readonly p99: number
  /** What a member sent in a second, on all protocols. */
  readonly messages: number
}

function provideKeys({ clock }: Population, providers: readonly SimNode[], count: number, chance: Chance): Item[] {
  const items: Item[] = []
  for (let index = 0; index < count; index++) {
    const { id, cup } = providers[index % providers.length] as SimNode
    const key = keyFromBytes(chance.bytes(32))
    cup.provider.provide(key, { value: undefined, ttl: DEFAULT_TTL }, (failure) => {
      if (failure !== undefined) throw new Error(`a provide failed before any churn: ${failure.detail}`)
      items.push({ key, providers: new Set([id]) })
    })
  }
  if (!clock.runUntil(() => items.length === count, PATIENCE)) throw new Error('the keys could not be provided')
  return items
}

/** How lookups fare in an overlay whose members stay for exponentially distributed times. */
export function measureChurn(options: ChurnOptions): ChurnResult {
  const nodes = checkInteger('nodes', options.nodes, 2 * STAYERS, MAX_NODES)
  const session = checkNumber('session', options.session, 10_000, MAX_DURATION)
  const { seed, crashes, duration, regions } = options
  const settings = settingsOf({ nodes, seed, crashes, duration, regions, keepAlives: true })
  const population = populationFor(settings)
  const { clock, network, members } = population
  const chance = new Chance(settings.seed, 'lookups')
  const stayers = members.splice(0, STAYERS)
  const items = provideKeys(population, stayers, KEYS_PER_MEMBER * nodes, chance)

  const departed = new Set<Peer>()
  const waits: number[] = []
  const lookups = new Lookups(clock, departed, (wait) => waits.push(wait))
  const churn = (members.length * Math.LN2 * 60_000) / session
  network.handshakes = true
  replaceMembers(population, { ...settings, churn, duration: LEAD_IN + duration }, stayers, (node, crashed) => {
    departed.add(node.id)
    lookups.abandon(node)
    if (!crashed) node.leave()
  })
  clock.advance(LEAD_IN)

  const departedBefore = departed.size
  let sent = 0
  network.onSend = () => sent++
  for (let time = 0; time < duration; time += GAP) {
    lookups.make(chance.pick(members), chance.pick(items))
    clock.advance(GAP)
    options.onProgress?.(time / duration)
  }
  network.onSend = undefined
  if (!clock.runUntil(() => lookups.open.size === 0, PATIENCE))
    throw new Error(`${lookups.open.size} lookups never ended`)

  const { answered, incomplete, failed } = lookups
  waits.sort((a, b) => a - b)
  const quantile = (share: number): number => Math.round(waits[Math.ceil(share * waits.length) - 1] ?? 0)
  return {
    departures: departed.size - departedBefore,
    lookups: answered + failed,
    right: answered - incomplete,
    wrong: incomplete,
    failed,
    slow: waits.filter((wait) => wait > SLOW).length,
    median: quantile(0.5),
    p99: quantile(0.99),
    messages: sent / nodes / (duration / 1000)
  }
}
