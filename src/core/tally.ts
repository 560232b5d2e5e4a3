import type { Peer } from './overlay.ts'

/** The part of a shared limit that one peer may use. */
export function shareOf(limit: number): number {
  return Math.ceil(limit / 4)
}

/** An amount for each peer, and their sum. */
export class Tally {
  total = 0
  private readonly amounts = new Map<Peer, number>()

  of(peer: Peer): number {
    return this.amounts.get(peer) ?? 0
  }

  peers(): Peer[] {
    return [...this.amounts.keys()]
  }

  add(peer: Peer, amount: number): void {
    const sum = this.of(peer) + amount
    if (sum === 0) this.amounts.delete(peer)
    else this.amounts.set(peer, sum)
    this.total += amount
  }

  /** Whether the peer has used its share of the limit, or all together the whole. */
  reaches(limit: number, peer: Peer): boolean {
    return this.total >= limit || this.of(peer) >= shareOf(limit)
  }
}
