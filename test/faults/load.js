/** The work that goes on during the faults. */
import { isIn, pick } from './cluster.js'

/** For each member, a second. */
const LOOKUPS = 12.5
const CHANGES = 5 / 24
const BURSTS = 1 / 24
/** A burst is larger than a socket's buffer, so CUP's messages have to wait behind it. */
const BURST = { files: 8, bytes: 512 * 1024 }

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
  /** `declined` are the lookups that failed at a member that a fault was acting on, and `failed` the others. */
  counts = { lookups: 0, hits: 0, failed: 0, declined: 0, changes: 0, unacknowledged: 0, bulkBytes: 0 }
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
    const wasAiling = cluster.ailing.includes(member)
    this.counts.lookups++
    try {
      if ((await cluster.recorder.lookup(member, pick(offers).key)).cached) this.counts.hits++
    } catch {
      this.counts[wasAiling || !cluster.healthy.includes(member) ? 'declined' : 'failed']++
    }
  }

  async #change() {
    const { cluster, offers, client } = this.#world
    const isWell = (provider) => provider === client || cluster.healthy.includes(provider)
    const offer = pick(offers.filter(({ provider, busy }) => !busy && isWell(provider)))
    Object.assign(offer, { busy: true, listed: !offer.listed })
    const acknowledged = await cluster.recorder[offer.listed ? 'provide' : 'withdraw'](offer.provider, offer.key)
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

/** Asks each key's authority, so that no cache can hide a loss, and tells whether every live provider was listed. */
export async function audit({ recorder, healthy }) {
  const isListed = async (member, key) => {
    const before = recorder.providers(key)
    const { entries } = await recorder.lookup(member, key)
    const required = before.filter((id) => recorder.providers(key).includes(id))
    return required.every((id) => entries.some(({ provider }) => provider === id))
  }
  const ask = async (member) => {
    const { zones } = await member.call('overlay')
    const keys = recorder.keys().filter((key) => isIn(zones, key))
    return (await Promise.all(keys.map((key) => isListed(member, key)))).every(Boolean)
  }
  return (await Promise.allSettled(healthy.map(ask))).every(({ value }) => value === true)
}
