import { type Key, keyFromBytes } from '../../core/key.ts'
import type { Peer } from '../../core/overlay.ts'
import { Chance } from '../chance.ts'
import { drawPeer } from '../overlay/identities.ts'
import { space } from '../overlay/layout.ts'
import type { Population } from '../overlay/population.ts'
import type { Settings } from '../settings.ts'
import type { SimNode } from '../sim-node.ts'

/** As long as the multihash in a CID. */
const KEY_BYTES = 34
const RETRY = 1000
const BIRTH_PATIENCE = 600_000

/** A key, and the truth that answers for it are held against. */
export interface Item {
  readonly key: Key
  /** The running providers whose entries have been acknowledged. */
  readonly providers: Set<Peer>
}

/** Keeps every key provided by the set number of nodes. */
export class Replicas {
  readonly items: readonly Item[]
  /** Providers that have left or crashed. */
  readonly departed = new Set<Peer>()
  private readonly population: Population
  private readonly settings: Settings
  private readonly chance: Chance
  private readonly duties = new Map<SimNode, Set<Item>>()
  private readonly clients = new Map<SimNode, SimNode[]>()
  private unborn = 0

  constructor(population: Population, settings: Settings) {
    const names = new Chance(settings.seed, 'keys')
    this.population = population
    this.settings = settings
    this.chance = new Chance(settings.seed, 'replicas')
    this.items = Array.from({ length: settings.keys }, () => ({
      key: keyFromBytes(names.bytes(KEY_BYTES)),
      providers: new Set()
    }))
  }

  /** Runs the clock through one lifetime, in which each replica is born at a random moment. */
  populate(): void {
    const { clock, members } = this.population
    const { preset, replicas, ttl } = this.settings
    const births = this.items.flatMap((item) => {
      const nodes = preset === 'paper' ? this.clientsAt(item) : this.chance.sample(members, replicas)
      return nodes.map((node) => ({ node, item }))
    })
    clock.advance(RETRY)
    for (const { node, item } of births) clock.after(this.chance.next() * ttl, () => this.assign(node, item))
    clock.advance(ttl)
    if (!clock.runUntil(() => this.unborn === 0, BIRTH_PATIENCE)) {
      throw new Error(`${this.unborn} of ${births.length} replicas could not publish their entries`)
    }
  }

  /** Other members take over the keys of one that departs. With `withdrawn`, it first withdraws them, as a stop does. */
  replace(node: SimNode, withdrawn?: () => void): void {
    const items = this.duties.get(node) ?? new Set<Item>()
    this.duties.delete(node)
    this.departed.add(node.id)
    let left = items.size
    if (left === 0) withdrawn?.()
    for (const item of items) {
      item.providers.delete(node.id)
      if (withdrawn !== undefined) node.cup.provider.withdraw(item.key, () => --left === 0 && withdrawn())
      this.recruit(item)
    }
  }

  private recruit(item: Item): void {
    const { clock, members } = this.population
    const free = members.filter((member) => this.duties.get(member)?.has(item) !== true)
    if (free.length > 0) this.assign(this.chance.pick(free), item)
    else clock.after(RETRY, () => this.recruit(item))
  }

  private assign(node: SimNode, item: Item): void {
    this.duties.set(node, (this.duties.get(node) ?? new Set<Item>()).add(item))
    this.unborn++
    const provide = (): void => {
      if (!this.duties.has(node)) return
      node.cup.provider.provide(item.key, { value: undefined, ttl: this.settings.ttl }, (failure) => {
        if (failure !== undefined) {
          this.population.clock.after(RETRY, provide)
        } else if (this.duties.has(node)) {
          item.providers.add(node.id)
          this.unborn--
        }
      })
    }
    provide()
  }

  /** The paper's replicas are outside the overlay. As the authority's clients they share no channel with queries. */
  private clientsAt({ key }: Item): SimNode[] {
    const { population, settings, chance } = this
    const first = population.members[0] as SimNode
    const authority = population.route(first, space.locate(key)).at(-1) ?? first
    const clients =
      this.clients.get(authority) ??
      Array.from({ length: settings.replicas }, () => population.attachClient(drawPeer(chance), authority))
    this.clients.set(authority, clients)
    return clients
  }
}
