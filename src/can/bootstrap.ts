import { backoff } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import { type CanTransport, type Emit, type Problem, TIMING } from './config.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import type { Table } from './table.ts'

interface Seed {
  readonly address: string
  peer?: Peer | undefined
  resolving?: boolean
  attempts: number
  retryAt: number
  problem?: Problem | undefined
}

/** The bootstrap addresses: who is at each, and what went wrong there last. */
export class Bootstrap extends Part<{ table: Table; links: Links; transport: CanTransport; emit: Emit }> {
  private readonly seeds: Seed[] = this.parts.config.bootstrap.map((address) => ({ address, attempts: 0, retryAt: 0 }))

  /** The other peers at the addresses, as far as they are known. Asking sets off the search for the rest. */
  contacts(): Contact[] {
    const contacts: Contact[] = []
    for (const seed of this.seeds) {
      if (seed.peer === undefined) this.resolve(seed)
      else if (seed.peer !== this.parts.self) contacts.push({ peer: seed.peer, addresses: [seed.address], zones: [] })
      if (seed.peer !== undefined && this.parts.links.heard(seed.peer)) seed.problem = undefined
    }
    return contacts
  }

  /** A node may found the overlay if it has no bootstrap address, or is itself at one. */
  mayFound(): boolean {
    return this.seeds.length === 0 || this.seeds.some((seed) => seed.peer === this.parts.self)
  }

  /** Whether every address has been tried at least once. */
  tried(): boolean {
    return this.seeds.every((seed) => seed.peer !== undefined || seed.problem !== undefined)
  }

  /** Each address but our own, with its last problem. */
  problems(): Array<{ address: string; problem: Problem | undefined }> {
    const others = this.seeds.filter(({ peer }) => peer !== this.parts.self)
    return others.map(({ address, problem }) => ({ address, problem }))
  }

  onFailure(peer: Peer, problem: Problem): void {
    for (const seed of this.seeds) {
      if (seed.peer !== peer) continue
      this.report(seed, problem)
      // An address without a peer id may have another peer behind it next time.
      if (!seed.address.includes(peer)) seed.peer = undefined
    }
  }

  private resolve(seed: Seed): void {
    const { transport, reviews } = this.parts
    if (seed.resolving || !reviews.reached(seed.retryAt)) return
    seed.resolving = true
    transport.resolve(seed.address, (result) => {
      seed.resolving = false
      if (typeof result === 'string') seed.peer = result
      else this.report(seed, result)
      reviews.soon()
    })
  }

  private report(seed: Seed, problem: Problem): void {
    const { table, emit, clock } = this.parts
    const most = table.zones.length === 0 ? TIMING.redialMost : TIMING.probeMost
    seed.retryAt = clock.now() + backoff(clock, TIMING.redial, seed.attempts++, most)
    const known = seed.problem?.reason === problem.reason && seed.problem.cause === problem.cause
    seed.problem = problem
    if (!known) emit({ type: 'bootstrap-failed', address: seed.address, problem })
  }
}
