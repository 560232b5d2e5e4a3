/** The entries that the node provides for HTTP callers, each for as long as its caller renews it. */
import type { PeerId } from '@libp2p/interface'
import { StorageError } from '../../errors.ts'
import { Refusal } from '../../http/refusal.ts'
import type { Cup, Key, Provided } from '../../libp2p/api/types.ts'
import { toId } from '../../libp2p/offer/arguments.ts'
import { isLasting } from '../../offer/keys.ts'
import { DEFAULT_TTL } from '../../provider/provider.ts'
import { valueFields } from '../terminal/entries.ts'
import type { Terms } from './provide-request.ts'

const MAX_LEASES = 10_000
const RETRY = 2000

interface Lease {
  /** In ms since 1970. `undefined` while no entry has been provided, and once it is withdrawn. */
  expires?: number
  timer?: NodeJS.Timeout
  /** The last of its calls, which run one at a time. */
  last?: Promise<unknown>
}

export class Leases {
  private readonly cup: Cup
  private readonly self: PeerId
  private readonly most: number
  private readonly leases = new Map<string, Lease>()

  constructor(cup: Cup, self: PeerId, most = MAX_LEASES) {
    this.cup = cup
    this.self = self
    this.most = most
  }

  /** Provides the entry anew each time, so that a success always means that the index has it. */
  async renew(key: Key, instance: string | undefined, terms: Terms, signal: AbortSignal): Promise<object> {
    const id = toId(key, instance)
    if (isLasting(id)) throw new Refusal(400, 'That key is reserved.')
    if (!this.leases.has(id) && this.leases.size >= this.most) {
      throw new Refusal(503, `This member provides its limit of ${this.most} entries for HTTP callers.`)
    }
    const { ttl = DEFAULT_TTL } = terms
    const begin = (lease: Lease): void => {
      lease.expires = Date.now() + ttl
      this.endIn(ttl, lease, key, instance)
    }
    return await this.inTurn(id, async (lease) => {
      // No one could renew the entry without this node, and after a restart its caller may be gone.
      await this.cup.provide(key, { ...terms, instance, ephemeral: true, persist: false, signal }).catch((error) => {
        // After this one error the index may have the entry all the same.
        if (error instanceof StorageError) begin(lease)
        throw error
      })
      begin(lease)
      return { id: `${this.self}`, ttl, expires: lease.expires }
    })
  }

  /** If it fails, it is tried on. */
  async end(key: Key, instance: string | undefined): Promise<void> {
    await this.inTurn(toId(key, instance), (lease) => this.withdraw(lease, key, instance))
  }

  /** An entry whose grant has ended is gone, although its lease runs on. */
  list(): object[] {
    return this.cup.provided().flatMap(({ key, instance, value, ttl, catalog }: Provided) => {
      const { expires } = this.leases.get(toId(key, instance)) ?? {}
      const name = typeof key === 'string' ? { key } : { hex: Buffer.from(key).toString('hex') }
      return expires === undefined ? [] : { ...name, instance, ...valueFields(value), ttl, catalog, expires }
    })
  }

  private async withdraw(lease: Lease, key: Key, instance: string | undefined): Promise<void> {
    if (lease.expires === undefined) return
    clearTimeout(lease.timer)
    try {
      await this.cup.withdraw(key, { instance })
      lease.expires = undefined
    } catch (error) {
      this.endIn(RETRY, lease, key, instance)
      throw error
    }
  }

  private endIn(delay: number, lease: Lease, key: Key, instance: string | undefined): void {
    // A renewal that was under way when the time was up has set another timer.
    const end = async (): Promise<unknown> => lease.timer === timer && (await this.withdraw(lease, key, instance))
    const timer = setTimeout(() => this.inTurn(toId(key, instance), end).catch(() => {}), delay).unref()
    clearTimeout(lease.timer)
    lease.timer = timer
  }

  private inTurn<T>(id: string, call: (lease: Lease) => Promise<T>): Promise<T> {
    const lease = this.leases.get(id) ?? {}
    const result = Promise.resolve(lease.last).then(() => call(lease))
    const last: Promise<unknown> = result
      .catch(() => {})
      .then(() => lease.last === last && lease.expires === undefined && this.leases.delete(id))
    lease.last = last
    this.leases.set(id, lease)
    return result
  }
}
