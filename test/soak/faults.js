import { acrossRegions } from '../../src/sim/regions.ts'

/** What can go wrong, each at a random place. Every fault ends by itself within `LONGEST` ms. */
export const LONGEST = 25_000

export class Faults {
  /** What was done and when, for reading a failure. */
  log = []
  /** When each process ended, and the members that then kept its will. */
  deaths = new Map()
  /** When all members last started again with no datastore. */
  forgotAt = -Infinity
  /** Until when messages have taken up to 600 ms a hop. */
  slowUntil = -Infinity
  #cuts = new Set()
  /** Each split of the overlay, and each time that a node was disturbed, with its end. */
  #partitions = []
  #disturbances = []
  #ambush

  constructor(world) {
    this.world = world
    this.random = world.clock.random
    this.jitter = 20
    const base = 1 + this.random() * 30
    const delay = this.random() < 0.3 ? acrossRegions() : () => base
    world.network.latency = (from, to) => delay(from, to) + this.random() * this.jitter
    world.network.handshakes = this.random() < 0.8
    // Bytes a ms: from a phone's uplink to no limit.
    world.network.bandwidth = world.pick([125, 1250, Infinity])
  }

  isCut(a, b) {
    for (const cut of this.#cuts) if (cut(a, b)) return true
    return false
  }

  /** Whether the overlay has been split since then; with two ids, so that those were on different sides. */
  parted(since, a, b) {
    return this.#partitions.some(({ cut, until }) => until > since && (a === undefined || cut(a, b)))
  }

  /** Whether a split has ended since then. */
  healed(since) {
    return this.#partitions.some(({ until }) => until > since && until <= this.world.clock.now())
  }

  wasUndisturbed(node, from, to) {
    return !this.#disturbances.some((each) => each.id === node.id && each.from < to && each.until > from)
  }

  #disturb({ id }, duration) {
    const from = this.world.clock.now()
    this.#disturbances.push({ id, from, until: from + duration })
  }

  #note(text) {
    this.log.push(`${Math.round(this.world.clock.now())} ${text}`)
  }

  #after(most, callback) {
    this.world.clock.after(this.random() * most, callback)
  }

  /** Members in good standing. The first node is spared, so that a joiner always has an address that answers. */
  #victim() {
    return this.world.pick(
      this.world.live.filter(({ id, status, can }) => id !== 'n0' && status === 'running' && !can.held.leaving)
    )
  }

  onSend(from, to, message) {
    if (message.type !== 'grant' || this.#ambush === undefined) return
    const victims = this.#ambush(this.world.node(from), this.world.node(to))
    this.#ambush = undefined
    for (const node of victims) if (node.id !== 'n0') this.#after(200, () => this.crash(node))
  }

  join({ id, client = this.random() < 0.2, knownPeers = [], can, cup, clockOffset } = {}) {
    const member = this.world.pick(this.world.members)
    const bootstrap = [...new Set([member?.id ?? 'n0', 'n0'])].filter((peer) => peer !== id)
    const node = this.world.start({ id, cup, clockOffset, can: { client, knownPeers, bootstrap, ...can } })
    this.#note(`${node.id} joins${client ? ' as a client' : ''} through ${bootstrap}`)
    return node
  }

  joinWithOtherOptions() {
    const options = this.world.pick([
      { can: { copies: 1 } },
      { can: { copies: 5 } },
      { can: { failureTimeout: 2000 } },
      { can: { failureTimeout: 60_000 } },
      { cup: { cutoff: 'none' } },
      { cup: { refreshes: 'each' } }
    ])
    this.#note(`${this.join({ ...options, client: false }).id} has ${JSON.stringify(options)}`)
  }

  joinBehindNat() {
    const { id } = this.join({ client: false })
    this.world.network.undialable.add(id)
    this.#note(`${id} can't be dialled`)
    this.#after(LONGEST, () => this.world.network.undialable.delete(id))
  }

  /** It is kept out until its clock is put right. */
  joinWithWrongClock() {
    this.#wrongClock(this.join({ clockOffset: this.world.pick([-600_000, 600_000]) }))
  }

  stepClock() {
    const node = this.#victim()
    if (node === undefined) return
    node.clockOffset = this.world.pick([-600_000, 600_000])
    this.#wrongClock(node)
  }

  #wrongClock(node) {
    const duration = this.random() * LONGEST
    this.#note(`${node.id} has a clock that is ${node.clockOffset} ms off, for ${Math.round(duration)} ms`)
    this.#disturb(node, duration + 10_000)
    this.#mayPart(node, duration)
    this.world.clock.after(duration, () => {
      node.clockOffset = 0
    })
  }

  joinMany() {
    for (let count = 0; count < 3; count++) this.join()
  }

  leave(node = this.#victim()) {
    if (node === undefined) return
    this.#note(`${node.id} leaves`)
    node.leave()
    this.#end(node)
  }

  leaveMany() {
    for (let count = 0; count < 3; count++) this.leave()
  }

  crash(node = this.#victim()) {
    if (!node?.alive) return
    const how = this.random() < 0.5 ? 'killed' : 'vanished'
    this.#note(`${node.id} is ${how}`)
    const knownPeers = node.can.neighbours()
    this.#end(node)
    node.crash(how)
    if (this.random() < 0.25) this.#after(4000, () => this.#restart(node, { knownPeers }))
  }

  /** A leaver's will doesn't count: here it withdraws nothing, and stays for a while. */
  #end(node) {
    const { leaving } = node.can.held
    const will = node.cup.own.will
    const executors = this.world.members.filter(({ cup }) => will && cup.wills.deposits.get(node.id) === will)
    this.deaths.set(node, { at: this.world.clock.now(), executors: leaving ? [] : executors })
    this.#disturb(node, Infinity)
  }

  #restart({ id, can }, options) {
    if (!this.world.node(id).alive) this.join({ id, client: can.config.client, ...options })
  }

  /** The clients stay up. */
  restartEveryone() {
    const { clock, members } = this.world
    const remembers = this.random() < 0.6
    const pause = this.random() * 10_000
    this.#note(`all members restart ${remembers ? 'with' : 'without'} their datastores`)
    if (!remembers) this.forgotAt = clock.now() + pause + 3000
    for (const node of members) {
      const knownPeers = remembers ? node.can.neighbours() : []
      const can = { joinedBefore: remembers, bootstrap: node.id === 'n0' ? [] : ['n0'] }
      this.#end(node)
      node.crash('killed')
      clock.after(pause + this.random() * 3000, () => this.#restart(node, { knownPeers, can }))
    }
  }

  crashTwo() {
    this.crash()
    this.crash()
  }

  /** The worst two: a zone's owner and one of its heirs. */
  crashOwnerAndHeir() {
    const owner = this.#victim()
    const heir = this.world.pick(owner?.can.heirs.holdings[0]?.heirs.filter((id) => id !== 'n0') ?? [])
    this.crash(owner)
    if (heir !== undefined) this.crash(this.world.node(heir))
  }

  crashMany() {
    for (let count = 0; count < 4; count++) this.crash()
  }

  /** The giver, the taker or both die while a zone changes hands. */
  crashInHandover() {
    const leaving = this.random() < 0.5
    // A leaver goes in any case, so it counts as one of the two.
    this.#ambush = (giver, taker) => this.world.pick([[giver], [taker], [giver, taker]])
    this.world.clock.after(1500, () => {
      this.#ambush = undefined
    })
    if (leaving) this.leave()
    else this.join({ client: false })
  }

  freeze(node = this.#victim(), duration = this.random() * LONGEST) {
    if (node === undefined) return
    this.#note(`${node.id} freezes`)
    this.#disturb(node, duration)
    node.freeze()
    this.world.clock.after(duration, () => {
      this.#note(`${node.id} thaws`)
      node.thaw()
    })
  }

  /** It stands still, and its network comes back a little after it has woken. */
  sleep() {
    const node = this.#victim()
    const duration = this.random() * (LONGEST - 5000)
    this.freeze(node, duration)
    this.goOffline(node, duration + this.random() * 5000)
  }

  goOffline(node = this.#victim(), duration = this.random() * LONGEST) {
    if (node === undefined) return
    const { network, clock } = this.world
    this.#cut(`the network of ${node.id}`, (a, b) => (a === node.id) !== (b === node.id), duration)
    this.#disturb(node, duration)
    this.#mayPart(node, duration)
    if (this.random() < 0.5) return
    // The machine knows, so its connections end and its dials fail at once.
    network.unplugged.add(node.id)
    for (const peer of [...node.can.table.links.keys()]) node.run(() => node.onStreamEnd(peer, 'can', 'out'))
    clock.after(duration, () => network.unplugged.delete(node.id))
  }

  /** In an overlay, or a side of one, of up to three, a member that is on its own goes on as one side of a partition. */
  #mayPart({ id, can }, duration) {
    const members = this.world.members.filter(({ can }) => can.table.zones.length > 0)
    const small = members.length <= 3 || this.parted(this.world.clock.now() - 60_000)
    if (can.config.client || !small) return
    this.#partitions.push({ cut: (a, b) => (a === id) !== (b === id), until: this.world.clock.now() + duration })
  }

  resetStreams() {
    const streams = this.world.live.flatMap(({ outgoing }) =>
      Object.values(outgoing).flatMap((byPeer) => [...byPeer.values()])
    )
    for (let count = 0; count < 4 && streams.length > 0; count++) {
      const stream = this.world.pick(streams)
      this.#note(`the ${stream.protocol} stream ${stream.from.id}>${stream.peer} is reset`)
      this.world.network.reset(stream)
    }
  }

  delay() {
    this.#note('messages are slow')
    this.jitter = 600
    this.slowUntil = Infinity
    this.#after(LONGEST / 2, () => {
      this.jitter = 20
      this.slowUntil = this.world.clock.now()
    })
  }

  breakLink() {
    const node = this.#victim()
    const other = this.world.pick(node?.can.neighbours() ?? [])?.peer
    // Between the only two members, it would be a partition.
    if (other === undefined || this.world.members.length <= 2) return
    const ends = [node.id, other]
    const until = this.#cut(`the link ${ends.join('-')}`, (a, b) => ends.includes(a) && ends.includes(b))
    this.#partIfLast(ends, until)
  }

  /** It becomes one if other faults take away every member that could join its ends. */
  #partIfLast(ends, until) {
    const { clock, members } = this.world
    const joins = ({ id, status, can }) => !ends.includes(id) && status === 'running' && can.table.zones.length > 0
    if (clock.now() >= until) return
    if (members.some(joins)) clock.after(500, () => this.#partIfLast(ends, until))
    else this.#partitions.push({ cut: (a, b) => ends.some((id) => (a === id) !== (b === id)), until })
  }

  partition() {
    const share = this.random()
    const side = new Set(this.world.live.filter(() => this.random() < share).map(({ id }) => id))
    const cut = (a, b) => side.has(a) !== side.has(b)
    this.#partitions.push({ cut, until: this.#cut(`the network around ${[...side]}`, cut) })
  }

  /** Returns when it heals. */
  #cut(what, cut, duration = LONGEST * (0.3 + 0.7 * this.random())) {
    const apply = () => this.world.network.setCuts((a, b) => this.isCut(a, b))
    this.#note(`${what} is cut`)
    this.#cuts.add(cut)
    apply()
    this.world.clock.after(duration, () => {
      this.#note(`${what} is healed`)
      this.#cuts.delete(cut)
      apply()
    })
    return this.world.clock.now() + duration
  }
}
