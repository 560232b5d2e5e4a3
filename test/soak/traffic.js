export const KEYS = ['k0', 'k1', 'k2', 'k3', 'k4', 'k5', 'k6', 'k7']

/** Provides, withdrawals, lookups and watches at random nodes. The shared keys have a few providers each. */
export class Traffic {
  /** The keys that are looked up now and then, beside the shared ones. */
  others = []
  #stage
  #ttl
  /** The keys for which a call is open, at each node. */
  #busy = new Set()
  /** The entries that nothing changes. */
  #anchors = new Set()
  #probes = 0

  constructor(stage, { ttl = 240_000 } = {}) {
    this.#stage = stage
    this.#ttl = ttl
  }

  /** Makes so many calls at random times in the period. */
  spread(count, duration, call = () => this.step()) {
    for (let made = 0; made < count; made++) this.#stage.after(this.#stage.random() * duration, call)
  }

  step() {
    const stage = this.#stage
    const [node, key, dice] = [stage.pick(stage.running), stage.pick(KEYS), stage.random()]
    if (node === undefined) return
    // The keys below a prefix are those of offers.js.
    const own = stage.pick([...node.provided].filter((name) => !name.includes('/')))
    // A stale cache shows only soon after a change.
    const readSoon = (changed) => () => this.spread(2, 4000, () => this.read([changed]))
    if (dice < 0.14) this.provide(node, key, {}, readSoon(key))
    else if (dice < 0.2) this.provide(node, own ?? key, {}, readSoon(own ?? key))
    else if (dice < 0.29) this.withdraw(node, own, readSoon(own))
    else if (dice < 0.35) stage.watch(node, key)
    else if (dice < 0.38) stage.pick(stage.watches.filter((watch) => !watch.node.frozen))?.stop()
    else if (dice < 0.42) this.probe(node, stage.pick(stage.running))
    else this.read()
  }

  read(keys = this.others.length > 0 && this.#stage.random() < 0.3 ? this.others : KEYS) {
    const stage = this.#stage
    const node = stage.pick(stage.running)
    if (node !== undefined) stage.lookup(node, stage.pick(keys))
  }

  /** The node provides the keys for good, and so does each later run of it. */
  anchor(node, keys) {
    for (const key of keys) {
      this.#anchors.add(`${node.peer} ${key}`)
      this.#stage.provide(node, key)
    }
    this.#stage.onRestart.set(node.peer, (next) => this.anchor(next, keys))
  }

  /** Each provide chooses anew whether its entry is ephemeral. */
  provide(node, key, offer, done) {
    const ephemeral = this.#stage.random() < 0.3
    this.#once(node, key, (end) => this.#stage.provide(node, key, { ttl: this.#ttl, ephemeral, ...offer }, end), done)
  }

  withdraw(node, key, done) {
    if (key !== undefined) this.#once(node, key, (end) => this.#stage.withdraw(node, key, end), done)
  }

  /**
   * Provides a key that no one has asked for, and looks it up the moment that the provide resolves. No cache can have
   * it, so no allowance for a cache applies. With `owner`, the key is one of that member's.
   */
  probe(provider, reader, owner) {
    const stage = this.#stage
    const key = this.freshKey(owner)
    const read = (error) => error === undefined && stage.running.includes(reader) && stage.lookup(reader, key)
    this.provide(provider, key, { ephemeral: false }, read)
  }

  freshKey(owner) {
    for (let tries = 0; ; tries++) {
      const key = `p${this.#probes++}`
      if (owner === undefined || tries === 200 || owner.process.holders(key) !== undefined) return key
    }
  }

  /** Has the node provide so many keys of its own, a few at a time. Returns the keys. */
  provideMany(node, count, offer, done) {
    const keys = Array.from({ length: count }, () => this.freshKey())
    const left = [...keys]
    let open = Math.min(count, 8)
    const next = () => {
      if (left.length > 0 && this.#stage.running.includes(node)) this.provide(node, left.shift(), offer, next)
      else if (--open === 0) done?.()
    }
    for (let begun = open; begun > 0; begun--) next()
    this.others.push(...keys)
    return keys
  }

  #once(node, key, call, done) {
    const name = `${node.run.started} ${node.peer} ${key}`
    if (this.#busy.has(name) || this.#anchors.has(`${node.peer} ${key}`)) {
      done?.('busy')
      return
    }
    this.#busy.add(name)
    call((error) => {
      this.#busy.delete(name)
      // An application goes on in a later turn, not from inside the core.
      this.#stage.after(0, () => done?.(error))
    })
  }
}
