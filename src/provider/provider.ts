import { backoff, type Timer } from '../core/clock.ts'
import { type Entry, isFresh, type SignedRecord, type Statement } from '../core/entry.ts'
import { type Failure, isPassing } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Receipt } from '../directory/messages.ts'
import type { Publisher } from '../directory/publisher.ts'
import { refreshMargin } from '../directory/refresh-times.ts'

export const DEFAULT_TTL = 300_000

/** What we provide under a key. */
export interface Offer {
  readonly value: Uint8Array | undefined
  readonly ttl: number
}

interface Registration {
  readonly key: Key
  /** What the index should say; `undefined` once withdrawn. */
  offer: Offer | undefined
  /** The last offer that was acknowledged, to fall back on if a new one fails. */
  standing: Offer | undefined
  /** The offers of calls that await their receipts, oldest first. A withdrawal or a later receipt outdates them. */
  open: readonly Offer[]
  /** Our latest acknowledged entry or withdrawal, which our own lookups must show whatever the caches say. */
  acknowledged: Entry | undefined
  /** Of the latest statement that we have made. */
  sequence: number
  /** When the last of the entries that we have signed expires. */
  horizon: number
  failures: number
  timer: Timer | undefined
}

type Done = (failure: Failure | undefined) => void

export interface ProviderEnvironment {
  /** The next of our sequence numbers, which rise across restarts; with `above`, one higher than that too. */
  nextSequence(above?: number): number
  /** Adds our identity and addresses, and signs. `done` may be called at once. */
  sign(statement: Statement, done: (record: SignedRecord | Error) => void): void
  /** A refresh has failed. It will be tried again. */
  onRefreshFailed(key: Key, failure: Failure): void
}

interface Parts {
  environment: ProviderEnvironment
  publisher: Publisher
  /** What `withOwn` gives for the key may have changed. */
  onAcknowledged(key: Key): void
}

/** The replica's side: births, refreshes and deletions for the keys that this node provides. */
export class Provider extends DirectoryPart<Parts> {
  private readonly registrations = new Map<Key, Registration>()

  /** The acknowledged offer, which is the one to keep across a restart. */
  standing(key: Key): Offer | undefined {
    return this.registrations.get(key)?.standing
  }

  keys(): Key[] {
    return [...this.registrations.values()].flatMap(({ key, offer }) => (offer === undefined ? [] : [key]))
  }

  /** If it fails, the key goes back to what it was. */
  provide(key: Key, offer: Offer, done: Done): void {
    const registration = this.register(key)
    registration.offer = offer
    registration.open = [...registration.open, offer]
    this.announce(registration, (failure) => {
      if (failure !== undefined) this.retract(key, offer)
      done(failure)
    })
  }

  /** Undoes a provide that has not been acknowledged, and may yet have reached the authority. */
  retract(key: Key, offer: Offer): void {
    const registration = this.registrations.get(key)
    if (registration?.open.includes(offer) !== true) return
    registration.open = registration.open.filter((other) => other !== offer)
    if (registration.offer !== offer) return
    registration.offer = registration.open.at(-1) ?? registration.standing
    this.announce(registration)
  }

  /** Provides again what an earlier run provided, trying for as long as it takes. */
  restore(key: Key, offer: Offer): void {
    const registration = this.register(key)
    registration.offer = offer
    registration.standing = offer
    this.announce(registration)
  }

  /** If it fails, it is tried on until the entry has expired anyway. */
  withdraw(key: Key, done: Done): void {
    const registration = this.register(key)
    if (registration.sequence === 0) registration.horizon = this.parts.clock.now() + DEFAULT_TTL
    registration.offer = undefined
    registration.standing = undefined
    registration.open = []
    this.announce(registration, done)
  }

  /** Signs every entry anew, as when our addresses have changed. */
  announceAll(): void {
    for (const registration of this.registrations.values()) {
      if (registration.offer !== undefined) this.announce(registration)
    }
  }

  /** The entries with our own brought up to date. */
  withOwn(key: Key, entries: Entry[], now: number): Entry[] {
    const own = this.registrations.get(key)?.acknowledged
    if (own === undefined) return entries
    const { provider, sequence } = own.record
    if (entries.some(({ record }) => record.provider === provider && record.sequence >= sequence)) return entries
    const others = entries.filter(({ record }) => record.provider !== provider)
    return isFresh(own, now) ? [...others, own] : others
  }

  private register(key: Key): Registration {
    const registration = this.registrations.get(key) ?? {
      key,
      offer: undefined,
      standing: undefined,
      open: [],
      acknowledged: undefined,
      sequence: 0,
      horizon: 0,
      failures: 0,
      timer: undefined
    }
    this.registrations.set(key, registration)
    return registration
  }

  /** Tells the authority what the registration says now. */
  private announce(registration: Registration, done?: Done, above?: number): void {
    const { publisher, clock, config, environment } = this.parts
    const { key, offer } = registration
    const statement = { key, sequence: environment.nextSequence(above), ttl: offer?.ttl ?? 0, value: offer?.value }
    registration.sequence = statement.sequence
    registration.timer?.cancel()
    // A withdrawal may overtake this in the queue, and must outlast it all the same.
    registration.horizon = Math.max(registration.horizon, clock.now() + statement.ttl)
    let entry: Entry | undefined
    publisher.publish({
      urgent: offer === undefined || registration.acknowledged !== undefined,
      prepare: (ready) => {
        const expires = clock.now() + statement.ttl
        registration.horizon = Math.max(registration.horizon, expires)
        environment.sign(statement, (record) => {
          if (record instanceof Error) return ready({ fault: 'invalid', detail: `cannot sign: ${record.message}` })
          entry = { record, expires, forgotten: registration.horizon + config.replayWindow }
          ready(entry)
        })
      },
      done: (receipt) => {
        const latest = registration.sequence === statement.sequence
        let { failure } = receipt
        if (latest && receipt.supersededBy !== undefined) {
          // An earlier run of ours, whose datastore is gone, had counted further.
          if (above === undefined) return this.announce(registration, done, receipt.supersededBy)
          failure = { fault: 'invalid', detail: 'the authority holds a later entry: is this identity in use twice?' }
        }
        if (failure === undefined && entry !== undefined) this.onAcknowledged(registration, entry, offer)
        if (latest) this.scheduleNext(registration, entry, { ...receipt, failure })
        if (failure !== undefined && done === undefined && offer !== undefined)
          environment.onRefreshFailed(key, failure)
        done?.(failure)
      }
    })
  }

  private onAcknowledged(registration: Registration, entry: Entry, offer: Offer | undefined): void {
    const index = offer === undefined ? -1 : registration.open.indexOf(offer)
    if (index >= 0) {
      registration.standing = offer
      registration.open = registration.open.slice(index + 1)
    }
    if (entry.record.sequence < (registration.acknowledged?.record.sequence ?? 0)) return
    registration.acknowledged = entry
    this.parts.onAcknowledged(registration.key)
  }

  private scheduleNext(registration: Registration, entry: Entry | undefined, { failure, refreshIn }: Receipt): void {
    const { clock, config } = this.parts
    const now = clock.now()
    const { offer, horizon } = registration
    const again = (delay: number): void => {
      registration.timer = clock.after(delay, () => this.announce(registration))
    }
    if (failure === undefined) registration.failures = 0
    if (offer === undefined && (failure === undefined || !isPassing(failure) || now >= horizon)) {
      // Until the horizon a cache may still show the withdrawn entry, which our own lookups must not.
      registration.timer = clock.after(horizon - now, () => this.registrations.delete(registration.key))
    } else if (failure !== undefined || offer === undefined || entry === undefined) {
      const refused = failure !== undefined && !isPassing(failure)
      again(backoff(clock, 1000, registration.failures++, refused ? 60_000 : 4000))
    } else {
      const margin = refreshMargin(offer.ttl, config)
      // Due times are rounded, so that keys provided together are refreshed in one batch.
      const grain = Math.min(margin / 8, 1000)
      const due = entry.expires - margin - (grain > 0 ? (entry.expires - margin) % grain : 0)
      const beat =
        refreshIn === undefined ? due : Math.min(now + Math.max(refreshIn, margin / 8), entry.expires - margin / 2)
      again(beat - now)
    }
  }
}
