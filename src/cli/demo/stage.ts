/** The demo's network, with what the right answers are and the means to measure. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { CupStats, Entry } from '../../libp2p/api/types.ts'
import type { Testnet, TestnetNode } from '../../testnet.ts'
import { json } from '../terminal/output.ts'

/** Only a fault makes a wait this long, however loaded the machine. */
export const PATIENCE = 60_000
const POLL = 2
/** Longer than the overlay rests before it seeks long links. */
const QUIET = 400

function describe(entries: ReadonlyArray<Pick<Entry, 'id' | 'value'>>): string {
  return entries
    .map(({ id, value }) => `${id} ${json(new TextDecoder().decode(value))}`)
    .sort()
    .join(', ')
}

export class Stage {
  readonly net: Testnet
  private readonly cast: TestnetNode[]
  /** Who provides each key, and with what value. It is kept apart from the network that it is compared with. */
  private readonly truth = new Map<string, Map<TestnetNode, string>>()

  constructor(net: Testnet) {
    this.net = net
    this.cast = net.nodes
  }

  name(node: TestnetNode): string {
    if (!this.cast.includes(node)) this.cast.push(node)
    return `node ${this.cast.indexOf(node) + 1}`
  }

  keys(): string[] {
    return [...this.truth.keys()]
  }

  authority(key: string): TestnetNode {
    const found = this.net.nodes.find(({ services }) => services.cup.inspect(key).role === 'authority')
    if (found === undefined) throw new Error(`no node is the authority for ${json(key)}`)
    return found
  }

  /** The nodes that a key's updates pass on their way to this one, from it to the authority. */
  path(node: TestnetNode, key: string): TestnetNode[] {
    const path = [node]
    for (;;) {
      const upstream = path.at(-1)?.services.cup.inspect(key).upstream
      const next = this.net.nodes.find(({ peerId }) => peerId.equals(upstream))
      if (next === undefined || path.includes(next)) return path
      path.push(next)
    }
  }

  /** The nodes, the authority aside, that would answer at once. */
  caches(key: string): TestnetNode[] {
    return this.net.nodes.filter(({ services }) => {
      const { role, entries } = services.cup.inspect(key)
      return role === 'cache' && entries !== undefined
    })
  }

  /** Starts counting one of `stats()` over some nodes, and gives the function that reads the count. */
  meter(read: (stats: CupStats) => number, nodes = this.net.nodes): () => number {
    const total = (): number => nodes.reduce((sum, { services }) => sum + read(services.cup.stats()), 0)
    const before = total()
    return () => total() - before
  }

  async provide(node: TestnetNode, key: string, value: string, ephemeral = false): Promise<void> {
    this.truth.set(key, (this.truth.get(key) ?? new Map()).set(node, value))
    await node.services.cup.provide(key, { value, ephemeral })
  }

  async withdraw(node: TestnetNode, key: string): Promise<void> {
    this.truth.get(key)?.delete(node)
    await node.services.cup.withdraw(key)
  }

  /** Crashes a node whose entries are all ephemeral, and waits until their authorities have dropped them. */
  async kill(node: TestnetNode): Promise<void> {
    const keys = this.keys().filter((key) => this.truth.get(key)?.delete(node))
    await this.net.crash(node)
    await this.until(`${this.name(node)} is still listed`, () =>
      keys.every((key) => this.isRight(key, this.authority(key).services.cup.inspect(key).entries))
    )
  }

  isRight(key: string, entries: readonly Entry[] | undefined): boolean {
    return entries !== undefined && describe(entries) === this.expected(key)
  }

  /** Looks the key up, and throws if the answer is wrong. */
  async lookup(node: TestnetNode, key: string): Promise<void> {
    const entries = await node.services.cup.lookup(key)
    if (this.isRight(key, entries)) return
    const [got, expected] = [describe(entries), this.expected(key)]
    throw new Error(`wrong answer for ${json(key)} at ${this.name(node)}: got [${got}], expected [${expected}]`)
  }

  async lookupEverywhere(key: string): Promise<void> {
    await Promise.all(this.net.nodes.map((node) => this.lookup(node, key)))
  }

  /** Waits, without a query, until no cache holds an old answer. */
  async pushed(key: string): Promise<void> {
    await this.until(`a cache still holds a wrong answer for ${json(key)}`, () =>
      this.caches(key).every(({ services }) => this.isRight(key, services.cup.inspect(key).entries))
    )
  }

  /** Waits until the overlay has settled, and its links and copies have stopped changing. */
  async quiet(): Promise<void> {
    const state = (): string =>
      this.net.nodes.map(({ services }) => `${services.can.stats().links}/${services.cup.stats().copies}`).join()
    const deadline = performance.now() + PATIENCE
    let before: string
    do {
      await this.net.settled()
      before = state()
      await sleep(QUIET)
    } while (state() !== before && performance.now() < deadline)
    await this.net.settled()
  }

  /** `fault` says what is wrong if the condition never holds. */
  async until(fault: string, condition: () => boolean): Promise<void> {
    const deadline = performance.now() + PATIENCE
    while (!condition()) {
      if (performance.now() > deadline) throw new Error(`${fault} after ${PATIENCE / 1000} s`)
      await sleep(POLL)
    }
  }

  private expected(key: string): string {
    const providers = [...(this.truth.get(key) ?? [])]
    return describe(providers.map(([{ peerId }, value]) => ({ id: peerId, value: new TextEncoder().encode(value) })))
  }
}
