import { PACES, retryDelay } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Linked } from '../links/index.ts'
import { merged } from '../links/index.ts'
import { type AddressProblem, type Problem, TIMING } from '../terms/config.ts'
import type { Address, Contact } from '../terms/messages.ts'

/** Something that the transport is asked, one question at a time and ever less often. */
interface Asked {
  readonly address: string
  asking: boolean
  attempts: number
  dueAt: number
  problem: Problem | undefined
}

/** One place to dial. */
interface Seed extends Asked {
  peer: Peer | undefined
  /** Whether we have ever found ourselves there. */
  ledToUs: boolean
}

/** An address as it was configured. A name stands for many seeds, which change; any other is its own seed. */
interface Source extends Asked {
  readonly isName: boolean
  seeds: Seed[]
  reported: Problem | undefined
}

/** How many of a name's addresses are in use at a time. The rest take the places of those that fail. */
const MAX_SEEDS = 16
const MAX_DISCOVERED = 32

const unasked = (address: string): Asked => ({ address, asking: false, attempts: 0, dueAt: 0, problem: undefined })
const seedAt = (address: string): Seed => ({ ...unasked(address), peer: undefined, ledToUs: false })

/** The ways in that we are given: who is at each bootstrap address, what went wrong there, and whom libp2p has found. */
export class Bootstrap extends Part<Linked> {
  private readonly sources = this.parts.config.bootstrap.map((address): Source => {
    const isName = this.parts.transport.names?.isName(address) === true
    return { ...unasked(address), isName, seeds: isName ? [] : [seedAt(address)], reported: undefined }
  })
  private readonly discovered = new Map<Peer, Address & { at: number }>()
  private ledToUs = false

  /** The other peers at the bootstrap addresses, as far as they are known. Asking sets off the search for the rest. */
  listed(): Contact[] {
    const { links, self } = this.parts
    const found: Address[] = []
    for (const source of this.sources) {
      if (source.isName) this.lookUp(source)
      for (const seed of source.seeds) {
        // A balancer that has led to us may lead to the founder of another overlay next time.
        if (seed.peer === undefined || (seed.ledToUs && !seed.address.includes(seed.peer))) this.identify(source, seed)
        if (seed.peer === undefined || seed.peer === self) continue
        found.push({ peer: seed.peer, addresses: [seed.address] })
        if (links.heard(seed.peer)) this.onHeard(source, seed)
      }
    }
    return merged(found)
  }

  /** Those, and the peers that have been discovered. */
  contacts(): Contact[] {
    const { table, timing, clock } = this.parts
    // A member has probed them by then, and has its neighbours to turn to.
    for (const [peer, { at }] of this.discovered) {
      if (table.zones.length > 0 && clock.now() - at > timing.vacancy) this.discovered.delete(peer)
    }
    return merged([...this.listed(), ...[...this.discovered.values()].reverse()])
  }

  /** Takes a peer that libp2p has found. */
  discover(contact: Address): void {
    const { clock, schedule } = this.parts
    this.discovered.delete(contact.peer)
    this.discovered.set(contact.peer, { ...contact, at: clock.now() })
    const [oldest = ''] = this.discovered.keys()
    if (this.discovered.size > MAX_DISCOVERED) this.discovered.delete(oldest)
    schedule.soon()
  }

  /** Whether a bootstrap address has ever led to this node. */
  namesUs(): boolean {
    return this.ledToUs
  }

  /** A node may found the overlay if it has no bootstrap address, or is itself at one. */
  mayFound(): boolean {
    return this.sources.length === 0 || this.ledToUs
  }

  /** Whether every address has been tried at least once. */
  tried(): boolean {
    const tried = (seed: Seed): boolean => seed.peer !== undefined || seed.problem !== undefined
    return this.sources.every(({ seeds, problem }) => (seeds.length > 0 ? seeds.every(tried) : problem !== undefined))
  }

  /** Each address but our own, with its last problem. */
  problems(): AddressProblem[] {
    return this.sources
      .filter(({ seeds }) => seeds.length === 0 || seeds.some(({ peer }) => peer !== this.parts.self))
      .map((source) => ({ address: source.address, problem: this.problemOf(source) }))
  }

  /** An address without a peer id may be a balancer's, and have another peer behind it next time. */
  forget(peer: Peer): void {
    for (const seed of this.sources.flatMap(({ seeds }) => seeds)) {
      if (seed.peer === peer && !seed.address.includes(peer)) seed.peer = undefined
    }
  }

  onFailure(peer: Peer, problem: Problem): void {
    if (problem.reason !== 'unreachable' && problem.reason !== 'full') this.discovered.delete(peer)
    for (const source of this.sources) {
      for (const seed of source.seeds) if (seed.peer === peer) this.onAnswer(source, seed, problem)
    }
    this.forget(peer)
  }

  private lookUp(source: Source): void {
    if (!this.begin(source)) return
    this.parts.transport.names?.lookUp(source.address, (result) => {
      source.asking = false
      // A name that fails keeps the addresses that it had.
      if ('reason' in result) return this.onAnswer(source, source, result)
      const listed = source.seeds.filter(({ address }) => result.includes(address))
      const fresh = result.filter((address) => !listed.some((seed) => seed.address === address))
      const failed = listed.filter(({ problem }) => problem !== undefined)
      const working = listed.filter(({ problem }) => problem === undefined)
      // We learn that we are listed, and may found the overlay, only from a seed.
      const ours = fresh.filter((address) => this.parts.transport.names?.isOurs(address))
      const others = fresh.filter((address) => !ours.includes(address)).slice(0, MAX_SEEDS)
      source.seeds = [...ours.map(seedAt), ...working, ...others.map(seedAt), ...failed].slice(0, MAX_SEEDS)
      this.onAnswer(source, source, undefined)
    })
  }

  private identify(source: Source, seed: Seed): void {
    if (!this.begin(seed)) return
    this.parts.transport.resolve(seed.address, (result) => {
      const { clock, schedule, self } = this.parts
      seed.asking = false
      if (typeof result !== 'string') return this.onAnswer(source, seed, result)
      seed.peer = result
      if (result === self) this.ledToUs = seed.ledToUs = true
      const again = seed.ledToUs && !seed.address.includes(result)
      if (again) seed.dueAt = clock.now() + retryDelay(clock, 'probe', seed.attempts++)
      schedule.soon()
    })
  }

  private begin(asked: Asked): boolean {
    if (asked.asking || !this.parts.schedule.reached(asked.dueAt)) return false
    asked.asking = true
    return true
  }

  private onAnswer(source: Source, asked: Asked, outcome: Problem | undefined): void {
    const { table, emit, clock, schedule } = this.parts
    const seeking = asked === source ? PACES.probe.first : TIMING.rejoin
    const most = table.zones.length === 0 ? seeking : PACES.probe.most
    asked.dueAt = clock.now() + retryDelay(clock, 'redial', asked.attempts++, most)
    asked.problem = outcome
    schedule.soon()
    const problem = this.problemOf(source)
    const { reported } = source
    if (problem === undefined || (reported?.reason === problem.reason && reported.cause === problem.cause)) return
    source.reported = problem
    emit({ type: 'bootstrap-failed', address: source.address, problem })
  }

  private onHeard(source: Source, seed: Seed): void {
    const { reported, address } = source
    seed.problem = source.reported = undefined
    if (reported !== undefined) this.parts.emit({ type: 'bootstrap-ok', address })
  }

  /** An address has failed when all its seeds have. One that may yet answer speaks for the rest. */
  private problemOf({ address, seeds, problem }: Source): Problem | undefined {
    if (seeds.length === 0) return problem
    const others = seeds.filter(({ peer }) => peer !== this.parts.self)
    if (others.some((seed) => seed.problem === undefined)) return undefined
    const seed = others.find((other) => other.problem?.reason === 'unreachable') ?? others[0]
    if (seed?.problem === undefined || seed.address === address) return seed?.problem
    const rest = others.length > 1 ? `, and its other addresses failed too` : ''
    return { ...seed.problem, detail: `at ${seed.address}, ${seed.problem.detail}${rest}` }
  }
}
