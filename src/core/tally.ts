import type { Peer } from '../core/overlay.ts'

/** An amount for each peer, and their sum. */
export class Tally {
  total = 0
  private readonly amounts = new Map<Peer, number>()

  of(peer: Peer): number {
    return this.amounts.get(peer) ?? 0
  }

  add(peer: Peer, amount: number): void {
    const sum = this.of(peer) + amount
    if (sum === 0) this.amounts.delete(peer)
    else this.amounts.set(peer, sum)
    this.total += amount
  }
}
