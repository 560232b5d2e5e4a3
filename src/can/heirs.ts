import type { Holding, Peer } from '../core/overlay.ts'
import { commonDepth, type Zone } from '../core/zone.ts'
import type { Contact } from './messages.ts'
import type { CanNode } from './node.ts'
import type { Space } from './space.ts'

type CopyHolder = Pick<Contact, 'peer' | 'addresses'>
type Remembered = Map<Peer, CopyHolder & { readonly until: number }>

/** Neighbours of the zone come first, and among them those nearest to it in the tree of splits: its sibling, if whole. */
export function rankHeirs<T extends Pick<Contact, 'peer' | 'zones'>>(space: Space, zone: Zone, members: T[]): T[] {
  const score = ({ zones }: T): number =>
    Math.max(...zones.map((other) => commonDepth(zone, other) + (space.touches(zone, other) ? space.depth : 0)))
  return members
    .map((member) => ({ member, score: score(member) }))
    .sort((a, b) => b.score - a.score || (a.member.peer < b.member.peer ? -1 : 1))
    .map(({ member }) => member)
}

/** Names the heirs of our zones, and remembers who else may still hold copies of their entries. */
export class Heirs {
  holdings: readonly Holding[] = []
  private readonly node: CanNode
  private readonly current = new Map<Peer, CopyHolder>()
  private readonly former: Remembered = new Map()
  /** Those who held a zone's entries before it came to us. */
  private readonly sources: Remembered = new Map()
  private tableVersion = -1

  constructor(node: CanNode) {
    this.node = node
  }

  includes(peer: Peer): boolean {
    return this.current.has(peer)
  }

  /** If we crash, our successor must ask all of these, since a new heir's copy may not be whole yet. */
  copyHolders(): CopyHolder[] {
    return [...this.current.values(), ...this.former.values(), ...this.sources.values()]
  }

  rememberSource(source: CopyHolder): void {
    this.remember(this.sources, source)
  }

  review(): void {
    const { links, clock, timing } = this.node
    this.choose()
    for (const heir of this.current.values()) links.want(heir, 'zones')
    for (const remembered of [this.former, this.sources]) {
      for (const [peer, { until }] of remembered) if (this.node.reached(until)) remembered.delete(peer)
    }
    if (this.sources.size === 0) return
    // Our copy holders become the next owner's sources, so under steady churn a time limit alone would never end one.
    if (this.allCopied()) this.sources.clear()
    else this.node.reviewAt(clock.now() + timing.settle)
  }

  /** Brings `holdings` up to date with the table. */
  choose(): void {
    const { table, space, config } = this.node
    if (this.tableVersion === table.version) return
    this.tableVersion = table.version
    const before = [...this.current.values()]
    const members = table.members()
    this.current.clear()
    this.holdings = table.zones.map((zone) => {
      const heirs = rankHeirs(space, zone, members).slice(0, config.copies - 1)
      for (const heir of heirs) this.current.set(heir.peer, heir)
      return { zone, heirs: heirs.map(({ peer }) => peer) }
    })
    for (const heir of before) if (!this.current.has(heir.peer)) this.remember(this.former, heir)
  }

  private remember(among: Remembered, { peer, addresses }: CopyHolder): void {
    among.set(peer, { peer, addresses, until: this.node.clock.now() + this.node.timing.transfer })
  }

  /** Whether no zone is on its way to or from us, and each has all its heirs with a whole copy. */
  private allCopied(): boolean {
    const { table, arrivals, transfers, hooks } = this.node
    if (arrivals.count > 0 || transfers.takers().length > 0) return false
    return table.zones.every((zone) => this.node.heirsOf(zone)?.every((heir) => hooks.copied(zone, heir)) === true)
  }
}
