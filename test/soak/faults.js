import { KEYS } from './traffic.js'

/** Every fault ends by itself within so many ms. */
export const LONGEST = 25_000

const ODD_OPTIONS = [
  { can: { copies: 1 } },
  { can: { copies: 5 } },
  { can: { failureTimeout: 2000 } },
  { can: { failureTimeout: 60_000 } },
  { cup: { cutoff: 'none' } },
  { cup: { refreshes: 'each' } }
]

/** What can go wrong, each at a random place. The first node is spared, so that a joiner has an address that answers. */
export class Faults {
  /** Called with the giver and the taker of the next zone that changes hands. */
  #ambush

  constructor(stage, traffic) {
    Object.assign(this, { stage, traffic, random: stage.random })
  }

  onSend(from, to, message) {
    if (message.type !== 'grant') return
    this.#ambush?.(this.stage.node(from), this.stage.node(to))
    this.#ambush = undefined
  }

  // Arrivals

  join({ client = this.random() < 0.25, ...options } = {}) {
    const { stage } = this
    return stage.start({ client, bootstrap: [...new Set([stage.pick(stage.members)?.peer ?? 'n0', 'n0'])], ...options })
  }

  joinMany() {
    for (let count = 0; count < 3; count++) this.join()
  }

  joinWithOtherOptions() {
    this.join({ ...this.stage.pick(ODD_OPTIONS), client: false })
  }

  joinBehindNat() {
    this.stage.hide(this.join({ client: false }), this.#duration())
  }

  /** It is kept out until its clock is put right. */
  joinWithWrongClock() {
    this.#putRightLater(this.join({ clockOffset: this.stage.pick([-600_000, 600_000]) }))
  }

  // Departures

  leave(node = this.#victim()) {
    if (node === undefined) return
    this.stage.stop(node)
  }

  leaveMany() {
    for (let count = 0; count < 3; count++) this.leave()
  }

  /** One in four starts again, with or without its datastore, and under another clock. */
  crash(node = this.#victim()) {
    if (node === undefined || node.peer === 'n0') return
    this.stage.crash(node, this.stage.pick(['killed', 'vanished']))
    const options = { datastore: this.random() < 0.6, clockOffset: this.#allowedOffset() }
    if (this.random() < 0.25) this.#after(6000, () => this.stage.restart(node, options))
  }

  crashTwo() {
    this.crash()
    this.crash()
  }

  /** The worst two: a zone's owner and one of its heirs. */
  crashOwnerAndHeir() {
    const [owner, ...heirs] = this.stage.holders(this.stage.pick(KEYS))
    for (const node of [owner, this.stage.pick(heirs)]) if (node !== undefined) this.crash(node)
  }

  crashHolders() {
    for (const node of this.stage.holders(this.stage.pick([...KEYS, ...this.traffic.others.slice(0, 8)])))
      this.crash(node)
  }

  crashMany() {
    for (let count = 0; count < 4; count++) this.crash()
  }

  /** The giver, the taker or both die while a zone changes hands. A leaver goes in any case. */
  crashInHandover() {
    this.#ambush = (giver, taker) => {
      for (const node of this.stage.pick([[giver], [taker], [giver, taker]])) this.#after(200, () => this.crash(node))
    }
    this.stage.after(1500, () => {
      this.#ambush = undefined
    })
    if (this.random() < 0.5) this.leave()
    else this.join({ client: false })
  }

  /** The clients stay up. */
  restartEveryone() {
    const { stage } = this
    const datastore = this.random() < 0.6
    const pause = this.random() * 10_000
    for (const node of stage.members) {
      stage.crash(node)
      stage.after(pause + this.random() * 3000, () => stage.restart(node, { datastore }))
    }
  }

  // Providers

  /** An ephemeral provider dies, and comes back under another clock to provide the same keys. */
  restartUnderAnotherClock() {
    const { stage, traffic } = this
    const keys = [stage.pick(KEYS), traffic.freshKey()]
    const provide = (node) => {
      for (const key of node === undefined ? [] : keys) traffic.provide(node, key, { ephemeral: this.random() < 0.8 })
    }
    const node = this.join({ client: true, clockOffset: this.#allowedOffset() })
    const options = { datastore: this.random() < 0.3, clockOffset: this.#allowedOffset() }
    provide(node)
    traffic.others.push(keys[1])
    stage.after(4000, () => {
      stage.crash(node, stage.pick(['killed', 'killed', 'vanished']))
      this.#after(12_000, () => provide(stage.restart(node, options)))
    })
  }

  /** Entries are left with former holders by joins. Then they change their kind, and their provider dies. */
  changeKindAndDie() {
    const { stage, traffic } = this
    const node = this.join({ client: true })
    const [ephemeral, withdrawn] = [this.random() < 0.75, this.random() < 0.5]
    const keys = traffic.provideMany(node, 10, { ephemeral: !ephemeral }, () => this.joinMany())
    const change = (key) => {
      const provide = () => stage.running.includes(node) && traffic.provide(node, key, { ephemeral })
      if (withdrawn) traffic.withdraw(node, key, provide)
      else provide()
    }
    stage.after(9000, () => stage.running.includes(node) && keys.forEach(change))
    stage.after(12_000, () => stage.crash(node, stage.pick(['killed', 'vanished'])))
  }

  /** More ephemeral providers than a small table of wills has room for. */
  manyDeaths() {
    const { stage, traffic } = this
    const how = stage.pick(['killed', 'vanished'])
    const nodes = Array.from({ length: 8 }, () => this.join({ client: true }))
    for (const node of nodes) traffic.provide(node, stage.pick(KEYS), { ephemeral: true })
    stage.after(5000, () => {
      for (const node of nodes) stage.crash(node, how)
    })
  }

  /** A provider that takes up to 45 s to send all its entries again, and then a loss that calls for that. */
  recallLargeProvider() {
    const { stage, traffic } = this
    const bootstrap = this.random() < 0.5 ? ['n0'] : stage.members.slice(0, 4).map(({ peer }) => peer)
    const node = stage.start({ client: true, bootstrap })
    const offer = { size: 4000, ephemeral: this.random() < 0.2, ttl: 240_000 }
    const keys = traffic.provideMany(node, stage.pick([20, 40, 80]), offer)
    stage.after(8000, () => {
      stage.slowUplink(node, stage.pick([8, 16, 64]), 2 * LONGEST)
      this[stage.pick(['restartEveryone', 'restartEveryone', 'crashHolders'])]()
      traffic.spread(60, 2 * LONGEST, () => traffic.read(keys))
    })
  }

  // Absences. Each is probed for a second owner of the victim's zone.

  freeze(node = this.#victim(), duration = this.#duration()) {
    if (node === undefined) return
    this.stage.freeze(node, duration)
    this.#probeAtWaking(node, duration)
  }

  /** It stands still, and its network comes back a little after it has woken. */
  sleep() {
    const [node, duration] = [this.#victim(), this.random() * (LONGEST - 5000)]
    if (node === undefined) return
    this.freeze(node, duration)
    this.stage.takeOffline(node, duration + this.random() * 5000, { knows: this.random() < 0.5 })
  }

  /** Some lose what they send before what they receive, and so are the last to notice. */
  goOffline(node = this.#victim()) {
    if (node === undefined) return
    const how = this.stage.pick([{}, { knows: true }, { deafAfter: 2000 + this.random() * 4000 }])
    const duration = Math.max(this.#duration(), how.deafAfter ?? 0)
    this.stage.takeOffline(node, duration, how)
    this.#probe(node, duration)
  }

  rejectingFirewall(node = this.#victim()) {
    if (node === undefined) return
    const duration = this.#duration()
    this.stage.reject(node, duration)
    this.#probe(node, duration)
  }

  stepClock(node = this.#victim()) {
    if (node === undefined) return
    this.stage.setClock(node, this.stage.pick([-600_000, 600_000]))
    this.#putRightLater(node)
  }

  // The network

  resetStreams() {
    const streams = this.stage.streams()
    for (let count = 0; count < 4 && streams.length > 0; count++) this.stage.reset(this.stage.pick(streams))
  }

  delay() {
    this.stage.delay(600, this.#duration() / 2)
  }

  slowUplink(node = this.#victim()) {
    if (node !== undefined) this.stage.slowUplink(node, this.stage.pick([16, 64]), this.#duration())
  }

  breakLink(node = this.#victim()) {
    const other = this.stage.pick(node?.process.neighbours() ?? [])
    if (other === undefined) return
    const duration = LONGEST * (0.3 + 0.7 * this.random())
    this.stage.breakLink(node, this.stage.node(other), duration)
    this.#probe(node, duration)
  }

  partition() {
    const share = this.random()
    const side = this.stage.live.filter(() => this.random() < share)
    this.stage.split(side, LONGEST * (0.3 + 0.7 * this.random()))
  }

  #victim() {
    return this.stage.pick(this.stage.running.filter(({ peer }) => peer !== 'n0'))
  }

  #duration() {
    return this.random() * LONGEST
  }

  #after(most, action) {
    this.stage.after(this.random() * most, action)
  }

  /** Any two of these are within the two minutes that clocks may be apart. */
  #allowedOffset() {
    return this.stage.pick([0, 0, 55_000, -55_000])
  }

  #putRightLater(node) {
    this.#after(LONGEST, () => this.stage.setClock(node, 0))
  }

  /** Others write to the victim's zone, and it is asked for each key as soon as that has been acknowledged. */
  #probe(victim, duration) {
    const { stage, traffic } = this
    const keys = victim.run.client ? 0 : 6
    traffic.spread(10, duration + 3000, () => stage.running.includes(victim) && stage.lookup(victim, stage.pick(KEYS)))
    traffic.spread(keys, Math.min(duration, 12_000), () => {
      const provider = stage.pick(stage.running.filter((node) => node !== victim))
      if (provider !== undefined) traffic.probe(provider, victim, victim)
    })
  }

  #probeAtWaking(victim, duration) {
    const { stage, traffic } = this
    const provider = stage.pick(stage.running)
    if (provider === undefined || victim.run.client) return
    const key = traffic.freshKey(victim)
    traffic.provide(provider, key, { ephemeral: false })
    stage.after(duration, () => stage.running.includes(victim) && stage.lookup(victim, key))
  }
}
