import assert from 'node:assert/strict'
import { bytes, names } from '../support/world.js'

export const KEYS = ['k0', 'k1', 'k2', 'k3', 'k4', 'k5', 'k6', 'k7']

/** Provides, withdrawals, lookups and watches at random nodes, and the plain map of what the index should say. */
export class Workload {
  /** By `key provider`: what was acknowledged, and since when nothing else has been asked for. */
  reference = new Map()
  watches = []
  /** What went wrong while the faults lasted. */
  violations = []
  #values = 0

  /** `strict`: the faults stay within the guarantee, so even during them no answer may lack a standing entry. */
  constructor(world, { ttl, strict }) {
    this.world = world
    this.ttl = ttl
    this.strict = strict
  }

  step() {
    const { world } = this
    const node = world.pick(
      world.live.filter(({ status, can }) => status === 'running' && can.joined && !can.held.leaving)
    )
    const key = world.pick(KEYS)
    const dice = world.clock.random()
    if (node === undefined) return
    if (dice < 0.2) this.write(node, key, `v${this.#values++}`)
    else if (dice < 0.3) this.withdrawOne()
    else if (dice < 0.38) this.watches.push({ node, key, ...world.watch(node, key) })
    else if (dice < 0.4) this.watches.splice(Math.floor(world.clock.random() * this.watches.length), 1)[0]?.stop()
    else this.lookup(node, key)
  }

  withdrawOne() {
    const item = this.world.pick(
      [...this.reference.values()].filter(({ node, value }) => node.status === 'running' && value)
    )
    if (item !== undefined) this.write(item.node, item.key, undefined)
  }

  write(node, key, value) {
    const { clock } = this.world
    const item = this.reference.get(`${key} ${node.id}`) ?? { key, value: undefined }
    // What an earlier process with the same id provided is left to lapse.
    if (item.node !== undefined && (item.busy || item.node !== node)) return
    this.reference.set(`${key} ${node.id}`, item)
    Object.assign(item, { node, busy: true, since: value === undefined ? Infinity : (item.since ?? Infinity) })
    const done = (failure) => {
      item.busy = false
      item.unsure = failure !== undefined
      if (failure === undefined || value === undefined) item.value = value
      if (failure === undefined && value !== undefined) item.since = Math.min(item.since, clock.now())
    }
    if (value === undefined) node.cup.provider.withdraw(key, done)
    else node.cup.provider.provide(key, { value: bytes(value), ttl: this.ttl }, done)
  }

  lookup(node, key) {
    const asked = this.world.clock.now()
    const check = (result) => {
      if (!this.strict || !Array.isArray(result)) return
      for (const item of this.reference.values()) {
        // A cache learns of a new entry only when the append arrives, or when it notices that its subscription has stopped.
        const standing =
          item.key === key &&
          item.since < asked - (node.cup.cache.states.get(key)?.phase.is === 'authority' ? 0 : 30_000)
        if (!standing || result.some(({ record }) => record.provider === item.node.id)) continue
        this.violations.push(
          `at ${asked} ms, ${node.id} answered ${key} with [${names(result)}], without ${item.node.id}`
        )
      }
    }
    const hit = node.cup.lookup(key, check)
    if (hit !== undefined) check(hit)
  }

  /** Each lookup and each watch equals the reference. */
  check() {
    assert.deepEqual(this.violations, [])
    for (const key of KEYS) {
      const items = [...this.reference.values()].filter((item) => item.key === key)
      // A provider that died in mid-call may or may not have got through.
      const open = items.filter(({ node, busy, unsure }) => this.strict && !node.alive && (busy || unsure))
      const known = (set) =>
        Array.isArray(set) ? set.filter((name) => !open.some(({ node }) => name.startsWith(`${node.id}=`))) : set
      const listed = items.filter(({ node, value }) => value !== undefined && (node.alive || this.strict))
      const expected = known(listed.map(({ node, value }) => `${node.id}=${value}`).sort())
      for (const { node, sets } of this.watches.filter((watch) => watch.key === key && watch.node.alive)) {
        if (sets[0]?.fault === undefined)
          assert.deepEqual(known(sets.at(-1)), expected, `the watch of ${key} at ${node.id}`)
      }
      for (const node of this.world.live) {
        assert.deepEqual(known(this.world.lookup(node, key)), expected, `the lookup of ${key} at ${node.id}`)
      }
    }
  }

  end() {
    for (const { node, stop } of this.watches) if (node.alive) stop()
    for (const { node, key, value } of this.reference.values())
      if (node.alive && value) node.cup.provider.withdraw(key, () => {})
  }
}
