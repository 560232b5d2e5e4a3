/** What can go wrong, each at a random place. Every fault ends by itself within `LONGEST` ms. */
export const LONGEST = 25_000

export class Faults {
  /** What was done and when, for reading a failure. */
  log = []
  #cuts = new Set()
  #ambush

  constructor(world) {
    this.world = world
    this.random = world.clock.random
    this.jitter = 20
    const base = 1 + this.random() * 30
    world.network.latency = () => base + this.random() * this.jitter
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

  join({ id, client = this.random() < 0.2, knownPeers = [] } = {}) {
    const member = this.world.pick(this.world.members)
    const node = this.world.start({
      id,
      can: { client, knownPeers, bootstrap: [...new Set([member.id, 'n0'])].filter((peer) => peer !== id) }
    })
    this.#note(`${node.id} joins${client ? ' as a client' : ''} through ${member.id}`)
  }

  joinMany() {
    for (let count = 0; count < 3; count++) this.join()
  }

  leave(node = this.#victim()) {
    if (node === undefined) return
    this.#note(`${node.id} leaves`)
    node.leave()
  }

  leaveMany() {
    for (let count = 0; count < 3; count++) this.leave()
  }

  crash(node = this.#victim()) {
    if (!node?.alive) return
    const how = this.random() < 0.5 ? 'killed' : 'vanished'
    this.#note(`${node.id} is ${how}`)
    const knownPeers = node.can.neighbours()
    node.crash(how)
    if (this.random() < 0.25)
      this.#after(4000, () => this.join({ id: node.id, client: node.can.config.client, knownPeers }))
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

  freeze() {
    const node = this.#victim()
    if (node === undefined) return
    this.#note(`${node.id} freezes`)
    node.freeze()
    this.#after(LONGEST, () => {
      this.#note(`${node.id} thaws`)
      node.thaw()
    })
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
    this.#after(LONGEST / 2, () => {
      this.jitter = 20
    })
  }

  breakLink() {
    const node = this.#victim()
    const other = this.world.pick(node?.can.neighbours() ?? [])?.peer
    // Between the only two members, it would be a partition.
    if (other !== undefined && this.world.members.length > 2)
      this.#cut(`the link ${node.id}-${other}`, (a, b) => [a, b].includes(node.id) && [a, b].includes(other))
  }

  partition() {
    const share = this.random()
    const side = new Set(this.world.live.filter(() => this.random() < share).map(({ id }) => id))
    this.#cut(`the network around ${[...side]}`, (a, b) => side.has(a) !== side.has(b))
  }

  #cut(what, cut) {
    const apply = () => this.world.network.setCuts((a, b) => [...this.#cuts].some((each) => each(a, b)))
    this.#note(`${what} is cut`)
    this.#cuts.add(cut)
    apply()
    this.world.clock.after(LONGEST * (0.3 + 0.7 * this.random()), () => {
      this.#note(`${what} is healed`)
      this.#cuts.delete(cut)
      apply()
    })
  }
}
