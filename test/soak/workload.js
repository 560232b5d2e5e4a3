import assert from 'node:assert/strict'
import { bytes, names } from '../support/world.js'
import { Judge } from './judge.js'

export const KEYS = ['k0', 'k1', 'k2', 'k3', 'k4', 'k5', 'k6', 'k7']

/** Provides, withdrawals, lookups and watches at random nodes, and the plain map of what the index should say. */
export class Workload {
  /** By `key provider`: what was acknowledged, and since when nothing else has been asked for. */
  reference = new Map()
  watches = []
  #values = 0

  /** `lossy`: the faults may take away all three holders of an entry. */
  constructor(world, faults, { ttl, lossy }) {
    this.world = world
    this.ttl = ttl
    this.judge = new Judge(world, faults, this.reference, lossy)
  }

  step() {
    const { world } = this
    const node = world.pick(
      world.live.filter(({ status, can }) => status === 'running' && (can.joined || can.cutOff) && !can.held.leaving)
    )
    const key = world.pick(KEYS)
    const dice = world.clock.random()
    if (node === undefined) return
    if (dice < 0.2) this.write(node, key, `v${this.#values++}`)
    else if (dice < 0.3) this.withdrawOne()
    else if (dice < 0.38) this.watch(node, key)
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
    const fresh = {
      key,
      value: undefined,
      ttl: this.ttl,
      ephemeral: clock.random() < 0.3,
      replacedAt: new Map(),
      tried: []
    }
    const item = this.reference.get(`${key} ${node.id}`) ?? fresh
    // What an earlier process with the same id provided is left to lapse.
    if (item.node !== undefined && (item.busy || item.node !== node)) return
    this.reference.set(`${key} ${node.id}`, item)
    Object.assign(item, { node, busy: true, since: value === undefined ? Infinity : (item.since ?? Infinity) })
    const done = (failure) => {
      item.busy = false
      item.unsure = failure !== undefined
      if (failure === undefined) for (const old of item.tried.splice(0)) item.replacedAt.set(old, clock.now())
      if (value !== undefined) item.tried.push(value)
      if (failure === undefined || value === undefined) item.value = value
      if (failure === undefined && value !== undefined) item.since = Math.min(item.since, clock.now())
    }
    if (value === undefined) node.cup.provider.withdraw(key, done)
    else node.cup.provider.provide(key, { value: bytes(value), ttl: item.ttl, ephemeral: item.ephemeral }, done)
  }

  lookup(node, key) {
    const asked = this.world.clock.now()
    const check = (result) => this.judge.answer(node, key, asked, result)
    const hit = node.cup.lookup(key, check)
    if (hit !== undefined) check(hit)
  }

  watch(node, key) {
    const sets = []
    const stop = node.cup.watch(key, (result) => {
      sets.push(Array.isArray(result) ? names(result) : result)
      this.judge.answer(node, key, this.world.clock.now(), result)
    })
    this.watches.push({ node, key, sets, stop })
  }

  /** Each lookup and each watch equals the reference. */
  check() {
    this.judge.stop()
    assert.equal(this.judge.violations[0], undefined, this.judge.violations.join('\n'))
    for (const key of KEYS) {
      const items = [...this.reference.values()].filter((item) => item.key === key)
      const open = items.filter((item) => this.judge.isOpen(item))
      const known = (set) =>
        Array.isArray(set) ? set.filter((name) => !open.some(({ node }) => name.startsWith(`${node.id}=`))) : set
      const listed = items.filter(({ node, value, ephemeral }) => value !== undefined && (node.alive || !ephemeral))
      const expected = known(listed.map(({ node, value }) => `${node.id}=${value}`).sort())
      for (const { node, sets } of this.watches.filter((watch) => watch.key === key && watch.node.alive)) {
        if (sets[0]?.fault === undefined)
          assert.deepEqual(known(sets.at(-1)), expected, `the watch of ${key} at ${node.id}`)
      }
      for (const node of this.world.live) {
        // Its cache may be as old as its entries, so it is asked for an answer from upstream.
        const cached = node.cup.config.cutoff === 'none' && node.cup.cache.states.get(key)
        if (cached) node.cup.keys.onDistrust(cached)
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
