/** The work that goes on during the faults, and the judging of every answer. */
import { isIn, pick } from './cluster.js'
import { GRACE, OUTAGE } from './ledger.js'

/** For each member, a second. */
const LOOKUPS = 12.5
const CHANGES = 5 / 24
const BURSTS = 1 / 24
/** A burst is larger than a socket's buffer, so CUP's messages have to wait behind it. */
const BURST = { files: 8, bytes: 512 * 1024 }
const NAMED = ['UnavailableError', 'JoinError', 'ClockSkewError', 'NotStartedError']

/** Calls `action` so many times a second, catching up after a late timer, until the returned function is called. */
function atRate(rate, action) {
  const start = performance.now()
  const open = new Set()
  let made = 0
  const timer = setInterval(() => {
    for (; made < ((performance.now() - start) * rate) / 1000; made++) {
      const call = action().then(() => open.delete(call))
      open.add(call)
    }
  }, 20).unref()
  return () => {
    clearInterval(timer)
    return Promise.all(open)
  }
}

export class Load {
  /** What the notes are filed under. */
  phase = 'warm-up'
  /** Each lookup has one outcome. `declined` is a named error at a member that a fault was acting on. */
  lookups = { right: 0, late: 0, wrong: 0, failed: 0, declined: 0, unnamed: 0 }
  counts = { hits: 0, wronglyEmpty: 0, changes: 0, unacknowledged: 0, bulkBytes: 0 }
  /** How often each thing but a right answer happened. */
  notes = new Map()
  #world
  #stops

  constructor(world) {
    this.#world = world
    this.#stops = [
      atRate(LOOKUPS * world.size, () => this.#lookUp()),
      atRate(CHANGES * world.size, () => this.#change()),
      atRate(BURSTS * world.size, () => this.#sendBulk())
    ]
  }

  stop() {
    return Promise.all(this.#stops.map((stop) => stop()))
  }

  async #lookUp() {
    const { cluster, offers } = this.#world
    const member = pick([...cluster.healthy, ...cluster.ailing])
    const [{ key }, start, phase] = [pick(offers), performance.now(), this.phase]
    const wasAiling = cluster.ailing.includes(member)
    const count = (outcome, detail) => {
      const note = `${phase}: ${outcome}, ${detail}`
      this.lookups[outcome]++
      if (outcome !== 'right') this.notes.set(note, (this.notes.get(note) ?? 0) + 1)
    }
    try {
      const { providers, cached } = await member.call('probe', key)
      if (cached) this.counts.hits++
      count(...this.#judge(key, providers, start))
    } catch (error) {
      // A lookup whose own process was killed has no outcome.
      if (error.name === 'Exited') return
      const excused = wasAiling || !cluster.healthy.includes(member)
      count(NAMED.includes(error.name) ? (excused ? 'declined' : 'failed') : 'unnamed', excused ? error.name : error)
    }
  }

  #judge(key, providers, start) {
    const faultWithin = (lag) => {
      const { missing, stale } = this.#world.ledger.compare(key, providers, start - lag, performance.now())
      if (missing.length > 0) return providers.length === 0 ? 'empty' : 'left out a provider'
      return stale.length > 0 ? 'listed a withdrawn provider' : undefined
    }
    const [late, wrong] = [faultWithin(GRACE), faultWithin(OUTAGE)]
    if (wrong === 'empty') this.counts.wronglyEmpty++
    return wrong === undefined ? [late === undefined ? 'right' : 'late', late] : ['wrong', wrong]
  }

  async #change() {
    const { cluster, offers, ledger, client } = this.#world
    const isWell = (provider) => provider === client || cluster.healthy.includes(provider)
    const offer = pick(offers.filter(({ provider, busy }) => !busy && isWell(provider)))
    Object.assign(offer, { busy: true, listed: !offer.listed })
    const acknowledged = await ledger.change(offer.provider, offer.key, offer.listed)
    if (acknowledged || isWell(offer.provider)) this.counts[acknowledged ? 'changes' : 'unacknowledged']++
    offer.busy = false
  }

  async #sendBulk() {
    try {
      await pick(this.#world.cluster.healthy).call('bulk', BURST.files, BURST.bytes)
      this.counts.bulkBytes += BURST.files * BURST.bytes
    } catch {
      // A fault has ended the connection, and the burst doesn't count.
    }
  }
}

/**
 * Asks each key's authority, so that no cache can hide a loss. `absent` counts the entries of live providers that are
 * missing, even with an excuse, and is infinite if an authority gives no answer.
 */
export async function audit({ cluster, ledger }) {
  const totals = { required: 0, absent: 0, lost: 0, revived: 0 }
  const ask = async (member) => {
    const { zones } = await member.call('overlay')
    const keys = ledger.keys().filter((key) => isIn(zones, key))
    const start = performance.now()
    const answers = await member.call('lookupAll', keys)
    for (const [index, key] of keys.entries()) {
      const period = [start - GRACE, performance.now()]
      const { missing, excused, stale } = ledger.compare(key, answers[index], ...period)
      totals.required += ledger.expected(key, ...period).required.length
      totals.absent += missing.length + excused.length
      totals.lost += missing.length
      totals.revived += stale.length
    }
  }
  const outcomes = await Promise.allSettled(cluster.healthy.map(ask))
  return outcomes.some(({ status }) => status === 'rejected') ? { ...totals, absent: Infinity } : totals
}
