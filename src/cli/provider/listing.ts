import { setMaxListeners } from 'node:events'
import { UnavailableError } from '../../errors.ts'
import type { Key } from '../../libp2p/api/types.ts'
import { DEFAULT_TTL } from '../../provider/provider.ts'
import type { ProvideFlags } from '../flags.ts'
import type { CupPeer } from '../overlay.ts'
import { messageOf } from '../terminal/failure.ts'
import { count, json, print, sample, say } from '../terminal/output.ts'
import { forEachKey } from './batch.ts'

/** The withdrawals are given up when none has got through for this long. */
const WITHDRAW_STALL = 10_000

/** The command's keys, which are provided and withdrawn together. */
export class Listing {
  private readonly client: CupPeer
  private readonly keys: Key[]
  private readonly flags: ProvideFlags
  private readonly ephemeral: boolean
  /** A provide that was cut short may have arrived all the same, so it is withdrawn too. */
  private readonly begun = new Set<Key>()

  constructor(client: CupPeer, keys: Key[], flags: ProvideFlags) {
    this.client = client
    this.keys = keys
    this.flags = flags
    this.ephemeral = flags.ephemeral === true || flags.exec !== undefined || flags.check !== undefined
  }

  get isEmpty(): boolean {
    return this.begun.size === 0
  }

  async provide(signal: AbortSignal): Promise<void> {
    const { value, ttl, instance, catalog, grant } = this.flags
    setMaxListeners(0, signal)
    // Until then nothing is sent, and so nothing needs withdrawing.
    await this.client.services.can.ready({ signal })
    await forEachKey('providing', this.keys, (key) => {
      this.begun.add(key)
      return this.client.services.cup.provide(key, {
        value,
        ttl,
        instance,
        catalog,
        grant,
        ephemeral: this.ephemeral,
        signal
      })
    })
    say(`listed ${sample(this.keys.map(String))}${value === undefined ? '' : ` with the value ${sample([value])}`}`)
    this.tell('provided', this.keys.length)
  }

  async withdraw(): Promise<void> {
    const { ttl = DEFAULT_TTL, timeout = WITHDRAW_STALL, instance } = this.flags
    const keys = [...this.begun]
    const stalled = new AbortController()
    const timer = setTimeout(() => stalled.abort(new Error('the overlay does not answer')), timeout)
    setMaxListeners(0, stalled.signal)
    try {
      await forEachKey('withdrawing', keys, async (key) => {
        await this.client.services.cup.withdraw(key, { instance, signal: stalled.signal })
        timer.refresh()
        this.begun.delete(key)
      })
    } catch (cause) {
      const outcome = `could not withdraw ${count(this.begun.size, 'key')}, which will lapse within ${ttl / 1000} s`
      throw new UnavailableError(`${outcome}: ${messageOf(cause)}`, { cause })
    } finally {
      clearTimeout(timer)
    }
    this.tell('withdrew', keys.length)
  }

  private tell(event: string, keys: number): void {
    const id = this.client.peerId.toString()
    // A command that we run has stdout to itself, unless JSON was asked for.
    const show = this.flags.exec === undefined ? print : say
    if (this.flags.json) print(json({ event, id, keys }))
    else show(`${event} ${count(keys, 'key')} as ${id}`)
  }
}
