import { retryDelay, type Timer } from '../core/clock.ts'
import type { Entry, SignedRecord, Statement } from '../core/entry.ts'
import { type Failure, isPassing } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Testimony, Will } from '../core/notice.ts'
import type { Routing } from '../core/overlay.ts'
import { PointIndex } from '../core/point-index.ts'
import { splitInstance } from '../core/slots.ts'
import type { Point, Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Receipt } from '../directory/messages.ts'
import type { Publisher } from '../directory/publisher.ts'
import { refreshMargin } from '../directory/refresh-times.ts'

export const DEFAULT_TTL = 300_000

/** What we provide under a key. */
export interface Offer {
  readonly value: Uint8Array | undefined
  readonly ttl: number
  readonly ephemeral?: boolean
  readonly instances?: Statement['instances']
  readonly grant?: Statement['grant']
  /** These two are the caller's, and are not signed. */
  readonly catalog?: boolean
  readonly persist?: boolean
}

interface Registration {
  /** Under a derived key, it has the instance too. */
  readonly key: Key
  readonly point: Point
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
  /** When we made it, and when we made the last one that the authority has taken or refused for good. */
  statedAt: number
  settledAt: number
  /** That of the last offer, which a withdrawal needs too. */
  grant?: Offer['grant']
  /** When the last of the entries that we have signed expires. */
  horizon: number
  failures: number
  timer: Timer | undefined
}

type Done = (failure: Failure | undefined) => void

/** `done`: the caller that waits. `above`: a sequence number to exceed. `hurried`: a lookup waits. */
type Occasion = { done?: Done; above?: number; hurried?: boolean }

export interface ProviderEnvironment {
  /** A 32-bit number other than 0 that tells this process from any other with the same identity. */
  readonly incarnation: number
  /** The next of our sequence numbers, which rise across restarts; with `above`, one higher than that too. */
  nextSequence(above?: number): number
  /** Adds our identity and addresses, and signs. `done` may be called at once. */
  sign(statement: Statement, done: (record: SignedRecord | Error) => void): void
  signWill(testimony: Testimony, done: (will: Will | Error) => void): void
  verifyWill(will: Will, done: (valid: boolean) => void): void
  /** A refresh has failed. It will be tried again. */
  onRefreshFailed(key: Key, failure: Failure): void
}

interface Parts {
  overlay: Routing
  environment: ProviderEnvironment
  publisher: Publisher
  /** Our latest entry or withdrawal in its place has been acknowledged. */
  onAcknowledged(entry: Entry): void
  /** We have numbered an ephemeral entry, or one has gone. */
  onEphemeral(): void
}

/** The replica's side: births, refreshes and deletions for the keys that this node provides. */
export class Provider extends DirectoryPart<Parts> {
  /** The keys of which the index may hold an ephemeral entry of ours. */
  readonly ephemeral = new Set<Key>()
  private readonly registrations = new Map<Key, Registration>()
  private readonly byPoint = new PointIndex<Registration>()
  /** Who waits until a key has been published again, and since when. */
  private readonly settling = new Map<Key, Array<{ since: number; hurried: boolean; done: () => void }>>()
  /** Our registrations under each derived key. */
  private readonly derived = new Map<Key, Set<Key>>()

  /** The acknowledged offer, which is the one to keep across a restart. */
  standing(key: Key): Offer | undefined {
    return this.registrations.get(key)?.standing
  }

  latest(key: Key): Offer | undefined {
    return this.registrations.get(key)?.offer
  }

  acknowledged(key: Key): Entry | undefined {
    return this.registrations.get(key)?.acknowledged
  }

  /** Those of all its instances, if the key is derived. */
  acknowledgedUnder(key: Key): Entry[] {
    return [...(this.derived.get(key) ?? [key])].flatMap((each) => this.acknowledged(each) ?? [])
  }

  keys(): Key[] {
    return [...this.registrations.values()].flatMap(({ key, offer }) => (offer === undefined ? [] : [key]))
  }

  /** Our keys in these zones, with those whose withdrawal still matters. */
  within(zones: readonly Zone[]): Generator<{ readonly key: Key }, undefined> {
    return this.byPoint.within(zones)
  }

  pointOf(key: Key): Point | undefined {
    return this.registrations.get(key)?.point
  }

  /** If it fails, the key goes back to what it was. */
  provide(key: Key, offer: Offer, done: Done): void {
    const registration = this.register(key)
    registration.offer = offer
    registration.open = [...registration.open, offer]
    const settle: Done = (failure) => {
      // A recall may have got the same offer through meanwhile.
      const failed = failure !== undefined && registration.standing !== offer
      if (failed) this.retract(key, offer)
      done(failed ? failure : undefined)
    }
    this.announce(registration, { done: settle })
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

  /** Takes up what an earlier incarnation provided, without publishing it yet. */
  restore(key: Key, offer: Offer): void {
    const registration = this.register(key)
    registration.offer = offer
    registration.standing = offer
  }

  /** If it fails, it is tried on until the entry has expired anyway. */
  withdraw(key: Key, done: Done): void {
    const registration = this.register(key)
    if (registration.sequence === 0) registration.horizon = this.parts.clock.now() + DEFAULT_TTL
    registration.offer = undefined
    registration.standing = undefined
    registration.open = []
    this.announce(registration, { done })
  }

  /** Calls back once the index has what we say of the key, from a statement made since then, or won't take it. */
  republish(key: Key, since: number, hurried: boolean, done: () => void): void {
    const registration = this.registrations.get(key)
    if (registration === undefined || registration.settledAt > since) return void done()
    const waiting = this.settling.get(key) ?? []
    this.settling.set(key, [...waiting, { since, hurried, done }])
    const sooner = hurried && !waiting.some((each) => each.hurried)
    if (sooner || registration.statedAt <= since) this.announce(registration, { hurried })
  }

  /** Whether our will with this sequence number ends an entry that should stand. */
  isHarmedBy(sequence: number): boolean {
    return [...this.ephemeral].some((key) => {
      const { offer, acknowledged, sequence: latest = 0 } = this.registrations.get(key) ?? {}
      return offer !== undefined && (acknowledged?.record.sequence ?? latest) <= sequence
    })
  }

  private register(key: Key): Registration {
    const known = this.registrations.get(key)
    if (known !== undefined) return known
    const [base, instance] = splitInstance(key)
    const registration: Registration = {
      key,
      point: this.parts.overlay.locate(base),
      offer: undefined,
      standing: undefined,
      open: [],
      acknowledged: undefined,
      sequence: 0,
      statedAt: -Infinity,
      settledAt: -Infinity,
      horizon: 0,
      failures: 0,
      timer: undefined
    }
    if (instance !== undefined) this.derived.set(base, (this.derived.get(base) ?? new Set<Key>()).add(key))
    this.registrations.set(key, registration)
    this.byPoint.add(registration)
    return registration
  }

  /** Tells the authority what the registration says now. */
  private announce(registration: Registration, occasion: Occasion = {}): void {
    const { done, above, hurried } = occasion
    const { publisher, clock, config, environment } = this.parts
    const { key, point, offer } = registration
    const { incarnation } = environment
    const [base, instance] = splitInstance(key)
    if (offer?.grant !== undefined) registration.grant = offer.grant
    const said = offer ?? { ttl: 0, value: undefined, grant: registration.grant }
    const statement = { key: base, instance, incarnation, sequence: environment.nextSequence(above), ...said }
    const statedAt = clock.now()
    registration.sequence = statement.sequence
    registration.statedAt = statedAt
    if (offer?.ephemeral === true) {
      this.ephemeral.add(key)
      this.parts.onEphemeral()
    }
    registration.timer?.cancel()
    // A withdrawal may overtake this in the queue, and must outlast it all the same.
    registration.horizon = Math.max(registration.horizon, clock.now() + statement.ttl)
    let entry: Entry | undefined
    // What is in the index now goes ahead of what is new.
    const listed = offer === undefined || registration.acknowledged !== undefined
    publisher.publish({
      point,
      lane: hurried ? 'hurried' : listed ? 'urgent' : 'normal',
      outdated: () => done === undefined && registration.sequence !== statement.sequence,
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
        const { supersededBy = 0 } = receipt
        if (supersededBy > 0 && (latest || supersededBy > registration.sequence)) {
          // An earlier incarnation, whose datastore is gone, had counted further. Or our own will has overtaken this.
          if (above === undefined) return this.announce(registration, { ...occasion, above: supersededBy })
          failure = { fault: 'invalid', detail: 'the authority holds a later entry: is this identity in use twice?' }
        }
        if (failure === undefined && entry !== undefined) this.onAcknowledged(registration, entry, offer)
        if (failure === undefined || !isPassing(failure)) this.onSettled(registration, statedAt)
        if (latest) this.scheduleNext(registration, entry, { ...receipt, failure })
        if (failure !== undefined && done === undefined && offer !== undefined)
          environment.onRefreshFailed(key, failure)
        done?.(failure)
      }
    })
  }

  private onSettled(registration: Registration, statedAt: number): void {
    const { key } = registration
    const waiting = this.settling.get(key) ?? []
    const later = waiting.filter(({ since }) => since > statedAt)
    registration.settledAt = Math.max(registration.settledAt, statedAt)
    if (later.length > 0) this.settling.set(key, later)
    else this.settling.delete(key)
    for (const { since, done } of waiting) if (since <= statedAt) done()
  }

  private onAcknowledged(registration: Registration, entry: Entry, offer: Offer | undefined): void {
    const index = offer === undefined ? -1 : registration.open.indexOf(offer)
    if (index >= 0) {
      registration.standing = offer
      registration.open = registration.open.slice(index + 1)
    }
    if (entry.record.sequence < (registration.acknowledged?.record.sequence ?? 0)) return
    registration.acknowledged = entry
    const lasting = offer?.ephemeral !== true && registration.offer?.ephemeral !== true
    if (lasting && this.ephemeral.delete(registration.key)) this.parts.onEphemeral()
    this.parts.onAcknowledged(entry)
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
      registration.timer = clock.after(horizon - now, () => {
        const [base] = splitInstance(registration.key)
        this.derived.get(base)?.delete(registration.key)
        if (this.derived.get(base)?.size === 0) this.derived.delete(base)
        this.registrations.delete(registration.key)
        this.byPoint.delete(registration)
        this.onSettled(registration, Infinity)
        if (this.ephemeral.delete(registration.key)) this.parts.onEphemeral()
      })
    } else if (failure !== undefined || offer === undefined || entry === undefined) {
      const refused = failure !== undefined && !isPassing(failure)
      again(retryDelay(clock, 'probe', registration.failures++, refused ? undefined : config.patience * 2))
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
