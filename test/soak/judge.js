// Holds each answer against docs/guarantees.md. Every allowance here is a sentence there.
import { names } from '../support/world.js'

/** How far a cache may be behind: a silent member on its path is noticed in 9 s, and messages may be slow. */
const LAG = 15_000
/** From a provider's being in reach again to its being listed again. */
const RELISTING = 10_000
/** From the end of a partition to one overlay: a lost peer is tried every 30 s, and then the zones are settled. */
const MERGING = 60_000
/** From an ephemeral provider's silence to its being gone. */
const DELISTING = 20_000
const POLL = 500

const text = ({ value }) => new TextDecoder().decode(value)

export class Judge {
  violations = []
  /** When each node was last out of reach, and when each entry last outlived its lifetime. */
  #awayAt = new Map()
  #lapsedAt = new Map()

  /** `lossy`: the faults may take away all three holders of an entry. */
  constructor(world, faults, reference, lossy) {
    Object.assign(this, { world, faults, reference, lossy })
    this.#poll()
  }

  stop() {
    this.timer.cancel()
  }

  /** `asked` is when the lookup began. A failure is always allowed. */
  answer(node, key, asked, result) {
    if (!Array.isArray(result)) return
    const authority = node.cup.cache.states.get(key)?.phase.is === 'authority'
    // A node that asks for no updates has chosen a cache that is as old as its entries.
    const lag = node.cup.config.cutoff === 'none' ? Infinity : LAG
    const before = asked - (authority ? 0 : lag)
    for (const item of this.reference.values()) {
      if (item.key !== key) continue
      const record = result.find((entry) => entry.record.provider === item.node.id)?.record
      const fault = record === undefined ? this.#missing(item, node, before) : this.#stale(item, record, asked, before)
      if (fault === undefined) continue
      const now = Math.round(this.world.clock.now())
      this.violations.push(`at ${now} ms, ${node.id} answered ${key} with [${names(result)}], ${fault}`)
    }
  }

  /** Whether the entry of a provider that has died may be either listed or not. */
  isOpen(item) {
    if (item.node.alive) return false
    if (item.ephemeral) return !this.#willIsSafe(item)
    // One that died in mid-call may or may not have got through.
    return this.lossy || item.busy || item.unsure
  }

  #missing(item, asker, before) {
    const { node, since, ephemeral, ttl } = item
    if (!(since < before)) return undefined
    const away = !node.alive || this.#awayAt.get(node) > before - RELISTING
    if (away && (ephemeral || this.lossy || ttl < 60_000)) return undefined
    if (ephemeral && this.#objectedLate(node, before - RELISTING)) return undefined
    if (this.#lapsedAt.get(item) > before - RELISTING) return undefined
    if (this.faults.parted(before, asker.id, node.id) || this.faults.healed(before - MERGING)) return undefined
    if (this.faults.forgotAt > before - RELISTING) return undefined
    return `without ${node.id}`
  }

  #stale(item, record, asked, before) {
    const { node, replacedAt } = item
    if (this.faults.parted(before - MERGING)) return undefined
    if (item.ephemeral && this.faults.deaths.get(node)?.at < before - DELISTING && this.#willIsSafe(item))
      return `although ${node.id} is dead`
    // A member that returns may hold an old entry, of which only the provider still knows that it has ended.
    if (this.lossy && (!node.alive || this.#awayAt.get(node) > asked - MERGING)) return undefined
    return replacedAt.get(text(record)) < before ? `although ${node.id} has withdrawn or replaced that` : undefined
  }

  /** Whether the provider's will has been released since then, on a network too slow for an objection within 2.5 s. */
  #objectedLate({ id }, since) {
    const isReleased = ({ cup }) => cup.wills.released.get(id)?.at > since
    return this.faults.slowUntil > since && this.world.members.some(isReleased)
  }

  /** Whether a member that kept the provider's will has outlived it, and stayed in reach. */
  #willIsSafe({ node }) {
    const { at, executors } = this.faults.deaths.get(node) ?? { executors: [] }
    const steady = (member) => this.faults.wasUndisturbed(member, at - LAG, at + DELISTING)
    return executors.some(steady) && !this.faults.parted(at - MERGING)
  }

  #poll() {
    const { clock, live } = this.world
    for (const node of live) if (!this.#isInReach(node)) this.#awayAt.set(node, clock.now())
    for (const item of this.reference.values()) {
      const { expires } = item.node.cup.provider.registrations.get(item.key)?.acknowledged ?? {}
      if (expires < clock.now() + POLL) this.#lapsedAt.set(item, clock.now())
    }
    this.timer = clock.after(POLL, () => this.#poll())
  }

  /** Whether it runs, and has a link that works with a member that is in the overlay, or is the only member. */
  #isInReach({ id, status, can }) {
    const works = ({ peer }) => {
      const other = this.world.node(peer)
      return other.status === 'running' && other.can.joined && !this.faults.isCut(id, peer)
    }
    return status === 'running' && (can.table.members().some(works) || (can.joined && this.world.members.length === 1))
  }
}
