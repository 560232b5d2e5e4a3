// The only file of the fault simulation that touches a simulated node. It does for the core what the two services do,
// and gives results as the judge records them.
import { CUP_DEFAULTS } from '../../src/cup/config.ts'
import { EPOCH } from '../../src/sim/sim-node.ts'

const ERRORS = { unavailable: 'UnavailableError', busy: 'LimitError', limit: 'LimitError', invalid: 'RejectedError' }
const JOIN_TIMEOUT = 30_000
/** About what a record takes beside its value. */
const RECORD_BYTES = 100
const [encoder, decoder] = [new TextEncoder(), new TextDecoder()]

/** A value's text, then zeros up to its size. */
function toOffer({ value, size = 0, ttl, ephemeral }) {
  const bytes = new Uint8Array(Math.max(size, value.length + 1))
  encoder.encodeInto(value, bytes)
  return { value: bytes, ttl, ephemeral }
}

function toResult(result) {
  if (!Array.isArray(result)) return ERRORS[result.fault]
  return result.map(({ record: { provider, value } }) => ({
    provider,
    value: decoder.decode(value.subarray(0, value.indexOf(0)))
  }))
}

/** Records have their real size, so that uplinks and limits feel them, and differ where their statements do. */
function sign(statement, provider) {
  const { sequence, ttl, value } = statement
  const bytes = new Uint8Array(RECORD_BYTES + (value?.length ?? 0))
  encoder.encodeInto(`${sequence} ${ttl}`, bytes)
  bytes.set(value ?? [], RECORD_BYTES)
  return { ...statement, provider, addresses: [], bytes, signatureAt: 0 }
}

export class Process {
  #node
  #clock
  /** The calls that wait until it has joined. */
  #waiting = new Set()
  #offers

  /** `datastore` is what `stored()` gave at the end of its last run, and `offers` are the entries in it. */
  constructor(world, { peer, client, bootstrap, clockOffset = 0, can, cup, datastore, offers, onReady }) {
    const { knownPeers = [], joinedBefore = false, sequence = 0 } = datastore ?? {}
    const onEvent = ({ type }) => {
      if (type === 'joined') onReady()
      if (type === 'joined' || type === 'cut-off') world.clock.after(0, () => this.#node.run(() => this.#admit()))
    }
    this.#clock = world.clock
    this.#offers = offers
    this.#node = world.start({
      id: peer,
      clockOffset,
      sign,
      onEvent,
      can: { client, bootstrap, knownPeers, joinedBefore, ...can },
      cup: { ...cup, limits: { ...CUP_DEFAULTS.limits, ...cup?.limits } }
    })
    // The count starts from the datastore's or from the wall clock, whichever is higher.
    this.#node.cup.environment.nextSequence(
      Math.max(sequence, Math.ceil((EPOCH + world.clock.now() + clockOffset) * 1000))
    )
  }

  get alive() {
    return this.#node.alive
  }

  provide(key, offer, done) {
    const { provider } = this.#node.cup
    this.#whenJoined(done, () => provider.provide(key, toOffer(offer), (failure) => done(failure && toResult(failure))))
  }

  withdraw(key, done) {
    this.#whenJoined(done, () => this.#node.cup.provider.withdraw(key, (failure) => done(failure && toResult(failure))))
  }

  lookup(key, done) {
    this.#whenJoined(done, () => {
      const hit = this.#node.cup.lookup(key, (result) => done(toResult(result)))
      if (hit !== undefined) done(toResult(hit))
    })
  }

  /** Returns the function that ends the watch. */
  watch(key, yielded) {
    let [ended, unwatch] = [false, undefined]
    this.#whenJoined(yielded, () => {
      if (!ended) unwatch = this.#node.cup.watch(key, (result) => yielded(toResult(result)))
    })
    return () => {
      ended = true
      unwatch?.()
    }
  }

  /** Hands its zones over and ends. */
  leave(onEnd) {
    const crash = this.#node.crash.bind(this.#node)
    this.#node.crash = (how) => {
      onEnd()
      crash(how)
    }
    this.#node.leave()
  }

  crash(how) {
    this.#node.crash(how)
  }

  freeze() {
    this.#node.freeze()
  }

  thaw() {
    this.#node.thaw()
  }

  setClock(offset) {
    this.#node.clockOffset = offset
  }

  /** Its machine knows that the network has gone, and ends its connections. */
  dropConnections() {
    const node = this.#node
    for (const peer of [...node.outgoing.can.keys()]) node.run(() => node.onStreamEnd(peer, 'can', 'out'))
  }

  /** What its datastore holds beside its entries. */
  stored(joinedBefore) {
    const { can, cup } = this.#node
    return { knownPeers: can.neighbours(), joinedBefore, sequence: cup.environment.nextSequence() }
  }

  // The rest is for aiming faults. The judge never sees it.

  neighbours() {
    return this.#node.can.neighbours().map(({ peer }) => peer)
  }

  executors() {
    return [...this.#node.cup.repair.own.peers()]
  }

  /** This member and the heirs of the key's zone, if it is the key's authority. */
  holders(key) {
    const { can, id } = this.#node
    const point = can.locate(key)
    return can.owns(point) ? [id, ...(can.heirsOf(point) ?? [])] : undefined
  }

  /** A member that is cut off has joined all the same, so its calls are tried. */
  #whenJoined(fail, call) {
    const { can } = this.#node
    if (can.placed) {
      this.#admit()
      call()
      return
    }
    this.#waiting.add(call)
    this.#clock.after(JOIN_TIMEOUT, () => this.#node.run(() => this.#waiting.delete(call) && fail('JoinError')))
  }

  /** What the last run provided comes before any call's own change, so that the call has the last word. */
  #admit() {
    const offers = this.#offers.splice(0).map(({ key, offer }) => [key, toOffer(offer)])
    if (offers.length > 0) this.#node.cup.republishing.restore(offers)
    for (const call of this.#waiting) {
      this.#waiting.delete(call)
      call()
    }
  }
}
