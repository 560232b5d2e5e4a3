import assert from 'node:assert/strict'
import { Network } from '../../src/sim/network.ts'
import { SimNode } from '../../src/sim/sim-node.ts'
import { VirtualClock } from '../../src/sim/virtual-clock.ts'

export const bytes = (text) => new TextEncoder().encode(text)

/** Entries as sorted `provider` or `provider=value` strings. */
export function names(entries) {
  const name = ({ record }) => record.provider + (record.value ? `=${new TextDecoder().decode(record.value)}` : '')
  return entries.map(name).sort()
}

/** The real core on a virtual network, with calls that run time on until they have their result. */
export class World {
  Node = SimNode
  nodes = []
  /** The CUP messages sent, once `record` has been called. */
  sent = []

  constructor({ seed = 1, latency = 10, ...options } = {}) {
    this.clock = new VirtualClock(seed)
    this.network = new Network(this.clock)
    this.network.latency = () => latency
    this.options = options
  }

  get live() {
    return this.nodes.filter((node) => node.alive)
  }

  get members() {
    return this.live.filter((node) => !node.can.config.client)
  }

  node(id) {
    return this.network.hosts.get(id)
  }

  pick(list) {
    return list[Math.floor(this.clock.random() * list.length)]
  }

  /** Starts a node, and doesn't wait for it. */
  start({ id = `n${this.nodes.length}`, can, cup, ...rest } = {}) {
    const member = this.pick(this.members.filter((node) => node.can.joined))
    const node = new this.Node(id, this.clock, this.network, {
      ...this.options,
      ...rest,
      can: { bootstrap: member ? [member.id] : [], ...this.options.can, ...can },
      cup: { ...this.options.cup, ...cup }
    })
    this.nodes.push(node)
    return node
  }

  add(options) {
    const node = this.start(options)
    this.until(`${node.id} has joined`, () => node.can.joined)
    return node
  }

  /** Adds members, and lets their links come to rest. */
  grow(count, options) {
    for (let added = 0; added < count; added++) this.add(options)
    this.clock.advance(5000)
    return this
  }

  until(what, condition, duration = 60_000) {
    assert.ok(this.clock.runUntil(condition, duration), `timed out waiting until ${what}`)
  }

  record() {
    this.sent = []
    this.network.onSend = (from, to, protocol, message) => {
      if (protocol !== 'can')
        this.sent.push({ from, to, at: this.clock.now(), name: message.kind ?? message.type, message })
    }
  }

  /** The recorded messages of one kind, as `from>to`. */
  hops(name) {
    return this.sent.filter((sent) => sent.name === name).map(({ from, to }) => `${from}>${to}`)
  }

  call(what, begin) {
    let result
    const immediate = begin((value) => {
      result = { value }
    })
    if (immediate !== undefined) return immediate
    this.until(`${what} has ended`, () => result !== undefined)
    return result.value
  }

  /** The providers' names, or the failure. */
  lookup(node, key) {
    const result = this.call('the lookup', (done) => node.cup.lookup(key, done))
    return Array.isArray(result) ? names(result) : result
  }

  tryProvide(node, key, { value, ttl = 300_000, ephemeral } = {}) {
    return this.call('the provide', (done) =>
      node.cup.provider.provide(key, { value: value && bytes(value), ttl, ephemeral }, done)
    )
  }

  provide(node, key, options) {
    assert.equal(this.tryProvide(node, key, options), undefined)
  }

  withdraw(node, key) {
    assert.equal(
      this.call('the withdrawal', (done) => node.cup.provider.withdraw(key, done)),
      undefined
    )
  }

  /** Every set that the watch gives, in `sets`. */
  watch(node, key) {
    const sets = []
    const stop = node.cup.watch(key, (result) => sets.push(Array.isArray(result) ? names(result) : result))
    return { sets, stop }
  }

  authority(key) {
    return this.members.find(({ can }) => can.owns(can.locate(key)))
  }

  /** The nodes from this one to the key's authority. */
  path(node, key) {
    const point = node.can.locate(key)
    const path = [node]
    while (!path.at(-1).can.owns(point)) {
      const next = this.node(path.at(-1).can.nextHop(point))
      assert.ok(next?.alive && !path.includes(next), `the route for ${key} breaks after ${path.map(({ id }) => id)}`)
      path.push(next)
    }
    return path
  }

  /** A key whose path from the node has so many hops, and that path. */
  keyAt(node, hops) {
    for (let index = 0; index < 10_000; index++) {
      const path = this.path(node, `key-${index}`)
      if (path.length === hops + 1) return { key: `key-${index}`, path }
    }
    assert.fail(`no key is ${hops} hops from ${node.id}`)
  }
}

/**
 * An overlay without long links, with a key three hops from a leaf: leaf, middle, upper, root. The client `p` provides the key. `up` and
 * `down` are the path's hops as `World.hops` gives them. Recording has begun.
 */
export function chain({ provide = true, can, Kind = World, ...options } = {}) {
  const world = new Kind({ ...options, can: { longLinks: false, ...can } }).grow(16)
  const { key, path } = world.keyAt(world.nodes[0], 3)
  const [leaf, middle, upper, root] = path
  const provider = world.add({ id: 'p', can: { client: true, bootstrap: [leaf.id] } })
  if (provide) world.provide(provider, key)
  world.record()
  const up = path.slice(1).map((node, index) => `${path[index].id}>${node.id}`)
  const down = up.map((hop) => hop.split('>').reverse().join('>')).reverse()
  const state = (node) => node.cup.cache.states.get(key)
  return { world, key, leaf, middle, upper, root, provider, up, down, state }
}
