import type { Timer } from '../core/clock.ts'
import { sameBytes } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_TTL } from '../core/limits.ts'
import { isDerived, splitInstance, withInstance } from '../core/slots.ts'
import type { Offer, Provider } from '../provider/provider.ts'
import type { Republishing } from '../provider/republishing.ts'
import { Group, isCompound, PLAIN } from './group.ts'
import { catalogKey, instancesKey, splitName } from './keys.ts'
import { type OfferEnvironment, OfferPart } from './part.ts'
import { isRevoked, REVOKED, type Revocations, type Revoked } from './revocations.ts'

type Done = (failure: Failure | undefined) => void
/** The provider's id of a record, and what the record should say. */
type Wanted = [id: string, offer: Offer | undefined]

const ENDED: Failure = { fault: 'invalid', detail: 'the grant has ended' }

/** A key that needs more than one record, or whose entries end with a grant. */
interface Compound {
  readonly key: Key
  readonly group: Group
  /** The key's own record and the catalog's, as last published, and the calls that wait for that. */
  readonly sent: Map<string, { offer: Offer | undefined; waiting: Done[] | undefined }>
  calls: number
  /** For when its first grant ends. */
  timer: Timer | undefined
}

function same(a: Offer | undefined, b: Offer | undefined): boolean {
  if (a === undefined || b === undefined) return a === b
  const fields = ['ttl', 'ephemeral', 'instances', 'catalog', 'persist'] as const
  return (
    fields.every((name) => a[name] === b[name]) && a.grant?.serial === b.grant?.serial && sameBytes(a.value, b.value)
  )
}

/**
 * What this node provides, as its callers see it. An id is a key, with its instance if it has one. An ordinary entry is
 * the provider's alone, and has no state here.
 */
export class Offers extends OfferPart<{
  provider: Provider
  republishing: Republishing
  revocations: Revocations
  environment: OfferEnvironment
}> {
  private readonly compounds = new Map<Key, Compound>()

  has(key: Key): boolean {
    return this.compounds.has(key)
  }

  ids(): string[] {
    const ordinary = this.parts.provider.keys().filter((id) => !isDerived(id) && !this.has(id))
    const others = [...this.compounds].flatMap(([key, { group }]) =>
      [...group.claims.keys()].map((instance) => withInstance(key, instance || undefined))
    )
    return [...ordinary, ...others]
  }

  /** The offer of the latest call that has not failed. */
  latest(id: string): Offer | undefined {
    const [key, instance = PLAIN] = splitInstance(id)
    const group = this.compounds.get(key)?.group
    return group === undefined ? this.parts.provider.latest(id) : group.latest(instance)
  }

  /** The acknowledged offer, which is the one to keep across a restart. */
  standing(id: string): Offer | undefined {
    const [key, instance = PLAIN] = splitInstance(id)
    const group = this.compounds.get(key)?.group
    return group === undefined ? this.parts.provider.standing(id) : group.claims.get(instance)?.standing
  }

  /** If it fails, or the function that it returns is called first, the entry goes back to what it was. */
  provide(id: string, offer: Offer, done: Done): () => void {
    const { provider } = this.parts
    const [key, instance = PLAIN] = splitInstance(id)
    const compound = this.isOrdinary(id, offer) ? undefined : this.open(key)
    let ended = false
    const end = (succeeded: boolean): void => {
      if (ended) return
      ended = true
      if (compound === undefined) provider.retract(key, offer)
      // An ordinary key may have gained an instance meanwhile.
      const now = compound ?? (this.has(key) ? this.open(key) : undefined)
      now?.group.settle(instance, offer, succeeded)
      if (now !== undefined) this.close(now, instance)
    }
    const finish: Done = (failure) => {
      end(failure === undefined)
      done(failure)
    }
    if (compound === undefined) {
      provider.provide(key, offer, finish)
    } else {
      compound.group.propose(instance, offer)
      // The entry goes first: a name must not be listed before it can be looked up.
      this.publishOwn(compound, instance, (failure) =>
        failure === undefined && !ended ? this.publishRest(compound, finish) : finish(failure)
      )
    }
    return () => end(false)
  }

  /** If it fails, it is tried on until the entry has expired anyway. */
  withdraw(id: string, done: Done): void {
    if (this.isOrdinary(id)) {
      this.parts.provider.withdraw(id, done)
      return
    }
    const [key, instance = PLAIN] = splitInstance(id)
    const compound = this.open(key)
    const each = together(2, (failure) => {
      this.close(compound, instance)
      done(failure)
    })
    compound.group.set(instance, undefined)
    this.publishOwn(compound, instance, each)
    this.publishRest(compound, each)
  }

  /** Provides again what an earlier run provided, trying for as long as it takes. */
  restore(offers: Iterable<[id: string, Offer]>): void {
    const all = [...offers]
    const others = all.filter((each) => !this.isOrdinary(...each))
    this.parts.republishing.restore(all.filter((each) => this.isOrdinary(...each)))
    for (const [id, offer] of others) {
      const [key, instance = PLAIN] = splitInstance(id)
      const compound = this.open(key)
      compound.group.set(instance, offer)
      this.close(compound, instance)
    }
  }

  /** Withdraws the key's entries whose grants have ended or are revoked. */
  endGrants(key: Key, revoked?: Revoked): void {
    const { time, onGrantOver } = this.parts.environment
    const compound = this.compounds.get(key)
    for (const instance of [...(compound?.group.claims.keys() ?? [])]) {
      const id = withInstance(key, instance || undefined)
      const { grant } = this.latest(id) ?? {}
      const failure = isRevoked(grant, revoked) ? REVOKED : grant && grant.expires <= time() ? ENDED : undefined
      if (failure === undefined) continue
      this.withdraw(id, () => {})
      onGrantOver(id, failure)
    }
    if (compound !== undefined) this.watchGrants(compound)
  }

  private isOrdinary(id: string, offer?: Offer): boolean {
    return splitInstance(id).length === 1 && !this.has(id) && (offer === undefined || !isCompound(offer))
  }

  /** A call begins. */
  private open(key: Key): Compound {
    const { provider } = this.parts
    let compound = this.compounds.get(key)
    if (compound === undefined) {
      const [standing, latest] = [provider.standing(key), provider.latest(key)]
      compound = { key, group: new Group(), sent: new Map(), calls: 0, timer: undefined }
      compound.group.set(PLAIN, standing, latest === undefined || latest === standing ? [] : [latest])
      this.compounds.set(key, compound)
    }
    compound.calls++
    return compound
  }

  /** A call has ended. Whatever it has left other than it should be is put right in the background. */
  private close(compound: Compound, instance: string): void {
    const { provider, republishing } = this.parts
    for (const [id, offer] of [this.own(compound, instance), ...this.rest(compound)]) {
      if (same(provider.latest(id), offer)) continue
      compound.sent.delete(id)
      if (offer === undefined) provider.withdraw(id, () => {})
      else republishing.restore([[id, offer]])
    }
    this.watchGrants(compound)
    if (--compound.calls === 0 && !compound.group.isCompound()) this.compounds.delete(compound.key)
  }

  private watchGrants(compound: Compound): void {
    const { clock, environment, revocations } = this.parts
    const { key, group } = compound
    const end = group.firstEnd()
    compound.timer?.cancel()
    if (end === Infinity) return
    revocations.note(key, key, true)
    compound.timer = clock.after(Math.min(Math.max(end - environment.time(), 1), MAX_TTL), () => this.endGrants(key))
  }

  /** The record that holds the instance itself. */
  private own({ key, group }: Compound, instance: string): Wanted {
    if (instance === PLAIN) return [key, group.main()]
    return [withInstance(instancesKey(key), instance), group.latest(instance)]
  }

  /** The records that all the key's instances share. */
  private rest({ key, group }: Compound): Wanted[] {
    const [prefix, name] = splitName(key)
    return [
      [key, group.main()],
      [withInstance(catalogKey(prefix), name), group.listing()]
    ]
  }

  private publishOwn(compound: Compound, instance: string, done: Done): void {
    const wanted = this.own(compound, instance)
    if (instance === PLAIN) this.publishShared(compound, wanted, done)
    else this.publish(wanted, done)
  }

  /** Publishes only what is news, and waits for what another call has published. */
  private publishRest(compound: Compound, done: Done): void {
    const rest = this.rest(compound)
    const each = together(rest.length, done)
    for (const [id, offer] of rest) {
      const sent = compound.sent.get(id)
      const known =
        sent === undefined ? (offer ?? this.parts.provider.latest(id)) === undefined : same(sent.offer, offer)
      if (!known) this.publishShared(compound, [id, offer], each)
      else if (sent?.waiting === undefined) each(undefined)
      else sent.waiting.push(each)
    }
  }

  private publishShared({ sent }: Compound, [id, offer]: Wanted, done: Done): void {
    const waiting = [done]
    const sending = { offer, waiting: waiting as Done[] | undefined }
    sent.set(id, sending)
    this.publish([id, offer], (failure) => {
      sending.waiting = undefined
      if (failure !== undefined && sent.get(id) === sending) sent.delete(id)
      for (const each of waiting) each(failure)
    })
  }

  private publish([id, offer]: Wanted, done: Done): void {
    if (offer === undefined) this.parts.provider.withdraw(id, done)
    else this.parts.provider.provide(id, offer, done)
  }
}

/** Calls `done` at the last of so many calls, with the first failure. */
function together(count: number, done: Done): Done {
  let left = count
  let first: Failure | undefined
  return (failure) => {
    first ??= failure
    if (--left === 0) done(first)
  }
}
