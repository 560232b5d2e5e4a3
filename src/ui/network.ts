import type { PeerId } from '@libp2p/interface'
import { Refusal } from '../http/refusal.ts'
import type { Entry } from '../index.ts'
import { createTestnet, type Testnet, type TestnetNode } from '../testnet.ts'
import { Lru } from '../wire/lru.ts'
import type { Sent } from './causal-order.ts'
import type { CapacityLevel, HopKind, Listing } from './page/contract.ts'

export interface Member {
  readonly id: number
  readonly node: TestnetNode
  /** The value of each key that it provides. */
  readonly provided: Map<string, string>
  capacity: CapacityLevel
}

/** A crashed provider stays listed for its lifetime, so numbers are remembered beyond their nodes. */
const MAX_REMEMBERED = 4096
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })

/** A testnet whose nodes have numbers, and report each message that they push. */
export class Network {
  readonly testnet: Testnet
  readonly members = new Map<number, Member>()
  onSent: (key: string, message: Sent) => void = () => {}
  private readonly numbers = new Lru<string, number>(MAX_REMEMBERED)
  private lastId = 0

  /**
   * The paper's set-up, which the eye can follow: without long links every hop is between zones that touch, and a
   * refresh that isn't gathered with others follows its cause at once.
   */
  static async start(nodes: number): Promise<Network> {
    return new Network(await createTestnet({ nodes, can: { longLinks: false }, cup: { refreshes: 'each' } }))
  }

  private constructor(testnet: Testnet) {
    this.testnet = testnet
    for (const node of testnet.nodes) this.enrol(node)
  }

  enrol(node: TestnetNode): Member {
    const member: Member = { id: ++this.lastId, node, provided: new Map(), capacity: 'full' }
    const report = (kind: HopKind, { key, peer }: { key: Uint8Array; peer: PeerId }): void =>
      this.onSent(decoder.decode(key), { kind, from: member.id, to: this.numberOf(peer) })
    const { cup } = node.services
    cup.addEventListener('query:sent', ({ detail }) => report('query', detail))
    cup.addEventListener('update:sent', ({ detail }) => report(detail.kind, detail))
    cup.addEventListener('clear-bit:sent', ({ detail }) => report('clear-bit', detail))
    this.members.set(member.id, member)
    this.numbers.set(node.peerId.toString(), member.id)
    return member
  }

  member(id: number): Member {
    const member = this.members.get(id)
    if (member === undefined) throw new Refusal(409, `There is no node ${id} in the network.`)
    return member
  }

  /** 0 for a peer that is not enrolled, such as one that is still joining. */
  numberOf(peer: PeerId): number {
    return this.numbers.get(peer.toString()) ?? 0
  }

  listings(entries: readonly Entry[]): Listing[] {
    return entries
      .map(({ id, value }) => ({ node: this.numberOf(id), value: decoder.decode(value) }))
      .sort((a, b) => a.node - b.node)
  }

  /** The authority's entries for the key. There are none to tell of while its zone changes hands. */
  directory(key: string): Listing[] | undefined {
    for (const { node } of this.members.values()) {
      const { role, entries } = node.services.cup.inspect(key)
      if (role === 'authority') return entries && this.listings(entries)
    }
    return undefined
  }

  /** Whether some link joins two nodes whose zones don't touch. */
  hasShortcuts(): boolean {
    return this.testnet.nodes
      .map(({ services }) => services.can.stats())
      .some(({ links, neighbours }) => links > neighbours)
  }

  providedKeys(): string[] {
    return [...new Set([...this.members.values()].flatMap(({ provided }) => [...provided.keys()]))].sort()
  }
}
