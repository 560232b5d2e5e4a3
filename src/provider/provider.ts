import { retryDelay } from '../core/clock.ts'
import type { Entry, SignedRecord, Statement } from '../core/entry.ts'
import { type Failure, isPassing } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Testimony, Will } from '../core/notice.ts'
import type { Routing } from '../core/overlay.ts'
import { PointIndex, type Spot, spotOf, zoneAt } from '../core/point-index.ts'
import { splitInstance } from '../core/slots.ts'
import type { Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Receipt } from '../directory/messages.ts'
import type { Publisher } from '../directory/publisher.ts'
import { refreshMargin } from '../directory/refresh-times.ts'
import { type Appointment, Timetable } from './timetable.ts'

export const DEFAULT_TTL = 300_000
/**
 * Keys that are published in a rush would all be due in a rush, and expire if the overlay had slowed down by then. So
 * past so many `keys`, their first refreshes are brought forward by up to `ms` for each, and a `share` of the lifetime.
 */
const SPREAD = { keys: 1024, ms: 2, share: 0.4 }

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
  readonly spot: Spot
  /** What the index should say; `undefined` once withdrawn. */
  offer: Offer | undefined
  /** The last offer that was acknowledged, to fall back on if a new one fails. */
  standing: Offer | undefined
  /** The offers of calls that await their receipts, oldest first. A withdrawal or a later receipt outdates them. */
  open: Offer[] | undefined
  /** Why a statement is waiting for its turn. It will say what holds then, and so serve them all. */
  occasions: Set<Occasion> | undefined
  /** Our latest acknowledged entry or withdrawal, which our own lookups must show whatever the caches say. */
  acknowledged: Entry | undefined
  /** Of the latest statement that we have made. */
  sequence: number
  /** When we made it, and when we made the last one that the authority has taken or refused for good. */
  statedAt: number
  settledAt: number
  /** When the last of the entries that we have signed expires. */
  horizon: number
  failures: number
  /** For the next statement, or for the end of a withdrawn key's registration. */
  due: Appointment<Registration> | undefined
}

type Done = (failure: Failure | undefined) => void

/** `done`: the caller that waits. `above`: a sequence number to exceed. `hurried`: a lookup waits. `routine`: its time has come. */
type Occasion = { done?: Done; above?: number; hurried?: boolean; routine?: boolean }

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

  /** The grant of each key's last offer, which a withdrawal needs too. */
  private readonly grants = new WeakMap<Registration, Offer['grant']>()
  private readonly timetable = new Timetable<Registration>(this.parts.clock, (each) => this.onDue(each))
  /** No will of ours up to this sequence number ends an entry that should stand. */
  private unharmedUpTo = 0
  private retired = false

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
    const keys: Key[] = []
    for (const { key, offer } of this.registrations.values()) if (offer !== undefined) keys.push(key)
    return keys
  }

  /** Our keys in these zones, with those whose withdrawal still matters. */
  within(zones: readonly Zone[]): Generator<{ readonly key: Key }, undefined> {
    return this.byPoint.within(zones)
  }

  /** A small zone that holds the key. */
  zoneOf(key: Key): Zone {
    const spot = this.registrations.get(key)?.spot
    return spot === undefined ? '' : zoneAt(spot)
  }

  /** From now on, whatever would have been a refresh is a withdrawal. */
  retire(): void {
    this.retired = true
  }

  /** If it fails, the key goes back to what it was. */
  provide(key: Key, offer: Offer, done: Done): void {
    const registration = this.register(key)
    registration.offer = offer
    registration.open ??= []
    registration.open.push(offer)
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
    if (registration?.open?.includes(offer) !== true) return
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
    registration.open = undefined
    this.announce(registration, { done })
  }

  /** Calls back once the index has what we say of the key, from a statement made since then, or won't take it. */
  republish(key: Key, since: number, hurried: boolean, done: () => void): void {
    const registration = this.registrations.get(key)
    if (registration === undefined || registration.settledAt > since) return void done()
    const waiting = this.settling.get(key) ?? []
    this.settling.set(key, [...waiting, { since, hurried, done }])
    const sooner = hurried && !waiting.some((each) => each.hurried)
    if (sooner || (registration.statedAt <= since && registration.occasions === undefined))
      this.announce(registration, { hurried })
  }

  /** Whether our will with this sequence number ends an entry that should stand. */
  isHarmedBy(sequence: number): boolean {
    if (sequence <= this.unharmedUpTo) return false
    for (const key of this.ephemeral) {
      const { offer, acknowledged, sequence: latest = 0 } = this.registrations.get(key) ?? {}
      if (offer !== undefined && (acknowledged?.record.sequence ?? latest) <= sequence) return true
    }
    this.unharmedUpTo = sequence
    return false
  }

  private register(key: Key): Registration {
    const known = this.registrations.get(key)
    if (known !== undefined) return known
    const [base, instance] = splitInstance(key)
    const registration: Registration = {
      key,
      spot: spotOf(this.parts.overlay.locate(base)),
      offer: undefined,
      standing: undefined,
      open: undefined,
      occasions: undefined,
      acknowledged: undefined,
      sequence: 0,
      statedAt: -Infinity,
      settledAt: -Infinity,
      horizon: 0,
      failures: 0,
      due: undefined
    }
    if (instance !== undefined) this.derived.set(base, (this.derived.get(base) ?? new Set<Key>()).add(key))
    this.registrations.set(key, registration)
    this.byPoint.add(registration)
    return registration
  }

  /** Tells the authority what the registration says when its turn comes. Many calls in a row so make few statements. */
  private announce(registration: Registration, occasion: Occasion = {}): void {
    const { publisher, overlay } = this.parts
    const { key, offer, acknowledged } = registration
    const occasions = (registration.occasions ?? new Set<Occasion>()).add(occasion)
    let onReceipt = (receipt: Receipt): void => this.onOverdue(registration, occasion, receipt)
    registration.occasions = occasions
    if (offer?.grant !== undefined) this.grants.set(registration, offer.grant)
    this.timetable.cancel(registration)
    // What is in the index now goes ahead of what is new.
    const listed = offer === undefined || acknowledged !== undefined
    publisher.publish({
      point: overlay.locate(splitInstance(key)[0]),
      lane: occasion.hurried ? 'hurried' : listed ? 'urgent' : 'normal',
      deferred: registration.statedAt > registration.settledAt,
      outdated: () => registration.occasions !== occasions,
      prepare: (ready) => {
        registration.occasions = undefined
        this.state(registration, [...occasions], (entry, done) => {
          onReceipt = done
          ready(entry)
        })
      },
      done: (receipt) => onReceipt(receipt)
    })
  }

  /** The occasion has had no turn in its time. Later ones may yet have. */
  private onOverdue(registration: Registration, occasion: Occasion, receipt: Receipt): void {
    const { occasions } = registration
    occasions?.delete(occasion)
    if (occasions?.size === 0) {
      registration.occasions = undefined
      this.scheduleNext(registration, undefined, receipt)
    }
    this.report(registration, [occasion], receipt.failure)
  }

  /** Numbers and signs a statement. `ready` is given it, and the function that takes its receipt. */
  private state(
    registration: Registration,
    occasions: readonly Occasion[],
    ready: (entry: Entry | Failure, done: (receipt: Receipt) => void) => void
  ): void {
    const { clock, config, environment } = this.parts
    if (this.retired) registration.offer = undefined
    const { key, offer } = registration
    const [base, instance] = splitInstance(key)
    const above = occasions.reduce((most, each) => Math.max(most, each.above ?? 0), 0)
    const sequence = environment.nextSequence(above)
    const said = offer ?? { ttl: 0, value: undefined, grant: this.grants.get(registration) }
    const statedAt = clock.now()
    const expires = statedAt + said.ttl
    let entry: Entry | undefined
    registration.sequence = sequence
    registration.statedAt = statedAt
    registration.horizon = Math.max(registration.horizon, expires)
    if (offer?.ephemeral === true) {
      this.ephemeral.add(key)
      this.parts.onEphemeral()
    }
    const done = (receipt: Receipt): void => {
      const latest = registration.sequence === sequence
      let { failure } = receipt
      const { supersededBy = 0 } = receipt
      if (supersededBy > 0 && (latest || supersededBy > registration.sequence)) {
        // An earlier incarnation, whose datastore is gone, had counted further. Or our own will has overtaken this.
        for (const each of above === 0 ? occasions : []) this.announce(registration, { ...each, above: supersededBy })
        if (above === 0) return
        failure = { fault: 'invalid', detail: 'the authority holds a later entry: is this identity in use twice?' }
      }
      if (failure === undefined && entry !== undefined) this.onAcknowledged(registration, entry, offer)
      if (failure === undefined || !isPassing(failure)) this.onSettled(registration, statedAt)
      if (registration.sequence === sequence && registration.occasions === undefined)
        this.scheduleNext(registration, entry, { ...receipt, failure }, occasions[0]?.routine)
      this.report(registration, occasions, failure)
    }
    environment.sign({ key: base, instance, incarnation: environment.incarnation, sequence, ...said }, (record) => {
      if (record instanceof Error) return ready({ fault: 'invalid', detail: `cannot sign: ${record.message}` }, done)
      entry = { record, expires, forgotten: registration.horizon + config.replayWindow }
      ready(entry, done)
    })
  }

  private report({ key, offer }: Registration, occasions: readonly Occasion[], failure: Failure | undefined): void {
    const unheard = failure !== undefined && occasions.every(({ done }) => done === undefined)
    if (unheard && offer !== undefined) this.parts.environment.onRefreshFailed(key, failure)
    for (const { done } of occasions) done?.(failure)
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
    const { open = [] } = registration
    const index = offer === undefined ? -1 : open.indexOf(offer)
    if (index >= 0) {
      registration.standing = offer
      registration.open = index + 1 < open.length ? open.slice(index + 1) : undefined
    }
    if (entry.record.sequence < (registration.acknowledged?.record.sequence ?? 0)) return
    registration.acknowledged = entry
    const lasting = offer?.ephemeral !== true && registration.offer?.ephemeral !== true
    if (lasting && this.ephemeral.delete(registration.key)) this.parts.onEphemeral()
    this.parts.onAcknowledged(entry)
  }

  private scheduleNext(registration: Registration, entry: Entry | undefined, receipt: Receipt, routine = false): void {
    const { clock, config } = this.parts
    const { failure, refreshIn } = receipt
    const now = clock.now()
    const { offer, horizon } = registration
    if (failure === undefined) registration.failures = 0
    if (offer === undefined && (failure === undefined || !isPassing(failure) || now >= horizon)) {
      // Until the horizon a cache may still show the withdrawn entry, which our own lookups must not.
      registration.failures = 0
      this.timetable.set(registration, Math.ceil(horizon / 1000) * 1000)
    } else if (failure !== undefined || offer === undefined || entry === undefined) {
      const most = failure !== undefined && !isPassing(failure) ? undefined : config.patience * 2
      this.timetable.set(registration, Math.ceil(now + retryDelay(clock, 'probe', registration.failures++, most)))
    } else {
      const margin = refreshMargin(offer.ttl, config)
      const crowd = routine || margin === 0 ? 0 : Math.max(this.registrations.size - SPREAD.keys, 0)
      const latest = entry.expires - margin
      const spread =
        crowd > 0 ? latest - clock.random() * Math.min(crowd * SPREAD.ms, offer.ttl * SPREAD.share) : latest
      // Due times are rounded, so that keys provided together are refreshed in one batch.
      const grain = Math.min(margin / 8, 1000)
      const due = grain > 0 ? Math.floor(spread / grain) * grain : spread
      const beat =
        refreshIn === undefined ? due : Math.min(now + Math.max(refreshIn, margin / 8), entry.expires - margin / 2)
      this.timetable.set(registration, beat)
    }
  }

  private onDue(registration: Registration): void {
    const { key, offer, failures } = registration
    if (offer !== undefined || failures > 0) return void this.announce(registration, { routine: true })
    const [base] = splitInstance(key)
    this.derived.get(base)?.delete(key)
    if (this.derived.get(base)?.size === 0) this.derived.delete(base)
    this.registrations.delete(key)
    this.byPoint.delete(registration)
    this.onSettled(registration, Infinity)
    if (this.ephemeral.delete(key)) this.parts.onEphemeral()
  }
}
