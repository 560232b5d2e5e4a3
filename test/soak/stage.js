import { acrossRegions } from '../../src/sim/regions.ts'
import { seededRandom } from '../../src/sim/virtual-clock.ts'
import { History, NOT_BEGUN } from '../judge/history.js'
import { World } from '../support/world.js'
import { Process } from './adapter.js'

/** How far a clock may be off before that is a fault. */
const CLOCK_TOLERANCE = 120_000
/** A wait behind fewer bytes than this counts as part of a hop. */
const SMALL_QUEUE = 12_500
const JITTER = 20
const FARTHEST_REGIONS = 164
const LARGEST_ENTRY = 4500

/**
 * A simulated overlay on which processes start and end, make calls and suffer faults. Each of these is done and
 * recorded in one place, so the history is complete. A node here is `{ peer, run, process }`.
 */
export class Stage {
  nodes = []
  /** The watches that have not been ended. */
  watches = []
  /** What to do with the next run of a peer, and with each message as it is sent. */
  onRestart = new Map()
  onSend = undefined
  #cuts = new Set()
  #delays = new Set()
  #backlogs = new Map()
  #values = 0

  /**
   * `latency` is that of a hop in ms, or `regions`. `bandwidth` is in bytes a ms. `can` and `cup` are everyone's
   * options.
   */
  constructor({ seed = 1, latency = 10, handshakes = true, bandwidth = Infinity, can, cup } = {}) {
    this.world = new World({ seed })
    this.clock = this.world.clock
    this.network = this.world.network
    // The nodes draw from the clock's numbers. With numbers of its own, a seed keeps its faults when the core changes.
    this.random = seededRandom(~seed)
    Object.assign(this, { can, cup })
    const base = latency === 'regions' ? acrossRegions() : () => latency
    const usualWait = Math.max(SMALL_QUEUE / bandwidth, 10)
    const hop = (latency === 'regions' ? FARTHEST_REGIONS : latency) + JITTER + usualWait
    this.history = new History({ now: () => this.clock.now(), hop })
    const jitter = seededRandom(seed + 2 ** 30)
    Object.assign(this.network, { handshakes, bandwidth })
    this.network.latency = (from, to) => base(from, to) + jitter() * JITTER + this.#delay(from, to, jitter)
    this.network.onWait = (peer, wait, until) => wait > usualWait && this.#onBacklog(peer, wait, until)
  }

  /** The nodes that have not begun to end. */
  get live() {
    return this.nodes.filter(({ run }) => run.stopping === Infinity && run.ended === Infinity)
  }

  /** Those among them that can make a call. */
  get running() {
    return this.live.filter(({ frozen }) => !frozen)
  }

  get members() {
    return this.live.filter(({ run }) => !run.client)
  }

  node(peer) {
    return this.nodes.findLast((node) => node.peer === peer)
  }

  pick(list) {
    return list[Math.floor(this.random() * list.length)]
  }

  /** The members that hold the key, its authority first. */
  holders(key) {
    const holders = this.members.map(({ process }) => process.holders(key)).find(Boolean)
    return (holders ?? []).map((peer) => this.node(peer))
  }

  after(delay, action) {
    return this.clock.after(delay, action)
  }

  wait(duration) {
    this.clock.advance(duration)
  }

  // Processes

  /** `datastore` is that of an earlier run. The first node founds the overlay, and is everyone's way in by default. */
  start({ peer = `n${this.nodes.length}`, client = false, bootstrap, clockOffset = 0, datastore, ...own } = {}) {
    const founder = this.nodes[0]?.peer ?? peer
    const settings = { client, can: { ...this.can, ...own.can }, cup: { ...this.cup, ...own.cup } }
    settings.bootstrap = (bootstrap ?? [founder]).filter((other) => other !== peer)
    const options = { ...own.can, ...own.cup, ...(settings.cup.limits && { limits: settings.cup.limits }) }
    if (clockOffset !== 0) options.clockOffset = clockOffset
    const run = this.history.start({ ...settings, peer, datastore: datastore !== undefined, options })
    const onReady = () => this.history.ready(run)
    const offers = [...run.restored]
    const process = new Process(this.world, { ...settings, peer, clockOffset, datastore, offers, onReady })
    const provided = new Set(offers.map(({ key, instance }) => (instance === undefined ? key : `${key}#${instance}`)))
    const node = { peer, run, process, provided, options: { client, bootstrap, ...own }, frozen: 0, onEnd: [] }
    this.nodes.push(node)
    if (Math.abs(clockOffset) > CLOCK_TOLERANCE) this.#noteWrongClock(node)
    return node
  }

  /** Starts a node and waits until it has joined. */
  add(options) {
    const node = this.start(options)
    this.clock.runUntil(() => node.run.ready < Infinity, 60_000)
    return node
  }

  /** Adds members, and lets their links come to rest. Returns all the members. */
  grow(count) {
    for (let added = 0; added < count; added++) this.add()
    this.wait(5000)
    return this.members
  }

  /** Starts the peer again with its options, unless that has happened. */
  restart(node, { datastore = true, ...options } = {}) {
    if (this.node(node.peer) !== node || node.process.alive) return undefined
    const next = this.start({
      ...node.options,
      peer: node.peer,
      datastore: datastore ? node.stored : undefined,
      ...options
    })
    this.onRestart.get(node.peer)?.(next)
    return next
  }

  /** Withdraws all that the node provides, hands its zones over and ends. */
  stop(node) {
    const keys = node.run.ready < Infinity ? [...node.provided] : []
    let open = keys.length + 1
    const next = () => --open === 0 && node.process.leave(() => this.#end(node, 'stopped'))
    this.history.stopping(node.run)
    for (const key of keys) this.withdraw(node, key, next, { onStop: true })
    next()
  }

  crash(node, how = 'killed') {
    if (!node.process.alive) return
    this.#end(node, how)
    node.process.crash(how)
  }

  #end(node, how) {
    if (node.run.ended < Infinity) return
    node.stored = node.process.stored(node.run.ready < Infinity || node.run.datastore)
    this.history.end(node.run, how)
    for (const end of node.onEnd) end()
  }

  // Calls. `done` gets the name of the error, or the result.

  /**
   * Each provide has a value of its own, so that an answer tells which one it shows. `size` is the value's. A `name` is a
   * key, with `#` and an instance if it has one.
   */
  provide(node, name, { ttl = 240_000, ephemeral = false, size, catalog } = {}, done) {
    const offer = { value: `v${this.#values++}`, ttl, ephemeral, size, catalog }
    const [key, instance] = name.split('#')
    node.provided.add(name)
    node.process.provide(name, offer, both(this.history.write(node.run, key, offer, { instance }), done))
  }

  withdraw(node, name, done, options) {
    const [key, instance] = name.split('#')
    const record = both(this.history.write(node.run, key, undefined, { instance, ...options }), done)
    node.process.withdraw(name, (error) => {
      if (error === NOT_BEGUN) node.provided.add(name)
      record(error)
    })
    node.provided.delete(name)
  }

  lookup(node, key, done) {
    node.process.lookup(key, both(this.history.lookup(node.run, key), done))
  }

  watch(node, key) {
    const { yielded, end } = this.history.watch(node.run, key)
    const unwatch = node.process.watch(key, yielded)
    const stop = () => {
      this.watches = this.watches.filter((watch) => watch.stop !== stop)
      end()
      if (node.process.alive) unwatch()
    }
    this.watches.push({ node, key, stop })
  }

  // Faults. Each ends by itself after `duration`.

  freeze(node, duration) {
    node.frozen++
    node.process.freeze()
    node.onEnd.push(this.#inject('freeze', { peer: node.peer }, duration, () => --node.frozen || node.process.thaw()))
  }

  /** If the machine `knows`, its connections end and its dials fail at once. With `deafAfter`, it hears for that long. */
  takeOffline({ peer, process }, duration, { knows = false, deafAfter = 0 } = {}) {
    const deafAt = this.clock.now() + deafAfter
    const heal = this.#cut((from, to) => from === peer || (to === peer && this.clock.now() >= deafAt))
    this.#inject('offline', { peer, deafAfter }, duration, () => {
      if (knows) this.network.unplugged.delete(peer)
      heal()
    })
    if (!knows) return
    this.network.unplugged.add(peer)
    process.dropConnections()
  }

  reject({ peer }, duration) {
    const heal = this.#cut((from) => from === peer)
    this.network.setRejecting(peer, true)
    this.#inject('reject', { peer }, duration, () => {
      this.network.setRejecting(peer, false)
      heal()
    })
  }

  /** Steps the node's clock. One that is too far off is a fault until it is set again. */
  setClock(node, offset) {
    node.clockIsRight?.()
    node.process.setClock(offset)
    if (Math.abs(offset) > CLOCK_TOLERANCE) this.#noteWrongClock(node)
  }

  hide({ peer }, duration) {
    this.network.undialable.add(peer)
    this.#inject('undialable', { peer }, duration, () => this.network.undialable.delete(peer))
  }

  /** What `b` sends still arrives for `deafAfter` ms. */
  breakLink(a, b, duration, { deafAfter = 0 } = {}) {
    const deafAt = this.clock.now() + deafAfter
    const ends = [a.peer, b.peer]
    const heal = this.#cut(
      (from, to) => ends.includes(from) && ends.includes(to) && (from === a.peer || this.clock.now() >= deafAt)
    )
    this.#inject('link', { ends, deafAfter }, duration, heal)
  }

  split(nodes, duration) {
    const side = new Set(nodes.map(({ peer }) => peer))
    const heal = this.#cut((from, to) => side.has(from) !== side.has(to))
    this.#inject('split', { side: [...side] }, duration, heal)
  }

  /** The streams that are open. */
  streams() {
    return this.world.live.flatMap(({ outgoing }) => Object.values(outgoing).flatMap((byPeer) => [...byPeer.values()]))
  }

  reset(stream) {
    this.history.fault('reset', { ends: [stream.from.id, stream.peer], protocol: stream.protocol })()
    this.network.reset(stream)
  }

  /** Each message takes up to `hop` ms more; with `only(from, to)`, those messages take exactly that. */
  delay(hop, duration, only) {
    const delay = { hop, only }
    this.#delays.add(delay)
    this.#inject('delay', { hop }, duration, () => this.#delays.delete(delay))
  }

  /** `rate` is in bytes a ms. */
  slowUplink({ peer }, rate, duration) {
    this.network.setUplink(peer, rate)
    const restore = () => this.network.setUplink(peer, Infinity)
    this.#inject('uplink', { peer, rate, wait: LARGEST_ENTRY / rate }, duration, restore)
  }

  #inject(kind, details, duration, undo) {
    const end = this.history.fault(kind, details)
    this.after(duration, () => {
      end()
      undo()
    })
    return end
  }

  #noteWrongClock(node) {
    node.clockIsRight = this.history.fault('clock', { peer: node.peer })
    node.onEnd.push(node.clockIsRight)
  }

  /** Returns the function that heals it. */
  #cut(cut) {
    const apply = () => {
      const cuts = [...this.#cuts]
      this.network.setCuts((from, to) => cuts.some((each) => each(from, to)))
    }
    this.#cuts.add(cut)
    apply()
    return () => {
      this.#cuts.delete(cut)
      apply()
    }
  }

  #delay(from, to, random) {
    let longest = 0
    for (const { hop, only } of this.#delays) longest = Math.max(longest, only ? hop * only(from, to) : hop * random())
    return longest
  }

  /** Waits that overlap are one fault. */
  #onBacklog(peer, wait, until) {
    const last = this.#backlogs.get(peer)
    if (last !== undefined && until - wait <= last.until) {
      const from = Math.min(last.from, until - wait)
      Object.assign(last, { from, wait: Math.max(wait, last.wait), until: Math.max(until, last.until) })
    } else {
      this.history.fault('backlog', { peer, wait, from: until - wait, until })
      this.#backlogs.set(peer, this.history.faults.at(-1))
    }
  }
}

function both(record, done) {
  return (result) => {
    record(result)
    done?.(result)
  }
}
