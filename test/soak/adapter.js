// The only file of the fault simulation that touches a simulated node. It does for the core what the two services do,
// and gives results as the judge records them.
import { withInstance } from '../../src/core/slots.ts'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { wholeSets } from '../../src/cup/watches.ts'
import { Backlog } from '../../src/libp2p/offer/backlog.ts'
import { catalogKey } from '../../src/offer/keys.ts'
import { EPOCH } from '../../src/sim/sim-node.ts'
import { listOf } from '../judge/presence.js'
import { makeOlder } from '../support/older.js'

const ERRORS = { unavailable: 'UnavailableError', busy: 'LimitError', limit: 'LimitError', invalid: 'RejectedError' }
const JOIN_TIMEOUT = 30_000
/** About what a record takes beside its value. */
const RECORD_BYTES = 100
const [encoder, decoder] = [new TextEncoder(), new TextDecoder()]

/** A value's text, then zeros up to its size. */
function toOffer({ value, size = 0, ttl, ephemeral, catalog }) {
  const bytes = new Uint8Array(Math.max(size, value.length + 1))
  encoder.encodeInto(value, bytes)
  return { value: bytes, ttl, ephemeral, catalog }
}

/** A name is a key, with `#` and an instance if it has one. */
const toId = (name) => withInstance(...name.split('#'))
const prefixOf = (key) => (key?.startsWith(listOf('')) ? key.slice(listOf('').length) : undefined)
const toKey = (key) => (prefixOf(key) === undefined ? key : catalogKey(prefixOf(key)))

function toResult(result, key) {
  if (!Array.isArray(result)) {
    const older = /(\S+) runs an older version/.exec(result.detail)?.[1]
    return ERRORS[result.fault] + (older === undefined ? '' : ` for ${older}`)
  }
  return result.map(({ record: { provider, instance, value } }) =>
    prefixOf(key) === undefined
      ? { provider, instance, value: decoder.decode(value.subarray(0, value.indexOf(0))) }
      : { name: prefixOf(key) + instance }
  )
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
    if (can?.older) makeOlder(this.#node, world.network)
    // The count starts from the datastore's or from the wall clock, whichever is higher.
    this.#node.cup.environment.nextSequence(
      Math.max(sequence, Math.ceil((EPOCH + world.clock.now() + clockOffset) * 1000))
    )
  }

  get alive() {
    return this.#node.alive
  }

  provide(name, offer, done) {
    const { offers } = this.#node.cup
    this.#whenJoined(done, () =>
      offers.provide(toId(name), toOffer(offer), (failure) => done(failure && toResult(failure)))
    )
  }

  withdraw(name, done) {
    this.#whenJoined(done, () =>
      this.#node.cup.offers.withdraw(toId(name), (failure) => done(failure && toResult(failure)))
    )
  }

  lookup(key, done) {
    this.#whenJoined(done, () => this.#node.cup.reads.lookup(toKey(key), (result) => done(toResult(result, key))))
  }

  /** Returns the function that ends the watch. */
  watch(key, yielded) {
    return this.#follow(
      key,
      yielded,
      wholeSets((result) => yielded(toResult(result, key)))
    )
  }

  /** `onNews` gets an error, or a function that takes the next `{ type, entry }` if there is one. */
  changes(key, onNews) {
    const backlog = new Backlog()
    const take = () => {
      const change = backlog.takeChange()
      return change?.entry === undefined ? change : { type: change.type, entry: toResult([change.entry], key)[0] }
    }
    return this.#follow(key, onNews, (news) => {
      if (news.fault !== undefined) return onNews(toResult(news))
      backlog.add(news)
      return onNews(take)
    })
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

  #follow(key, fail, follower) {
    let [ended, unfollow] = [false, undefined]
    this.#whenJoined(fail, () => {
      if (!ended) unfollow = this.#node.cup.reads.follow(toKey(key), follower)
    })
    return () => {
      ended = true
      unfollow?.()
    }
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
    const offers = this.#offers
      .splice(0)
      .map(({ key, instance, offer }) => [withInstance(key, instance), toOffer(offer)])
    if (offers.length > 0) this.#node.cup.offers.restore(offers)
    for (const call of this.#waiting) {
      this.#waiting.delete(call)
      call()
    }
  }
}
