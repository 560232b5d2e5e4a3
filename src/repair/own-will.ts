import { PACES, type Timer } from '../core/clock.ts'
import type { Broadcast, Release, Testimony, Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { normalise, within, type Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Provider, ProviderEnvironment } from '../provider/provider.ts'
import type { Republishing } from '../provider/republishing.ts'
import type { Executor } from './executor.ts'
import type { Multicasts } from './multicasts.ts'
import type { Wills } from './wills.ts'

/** With two, one is left when the provider dies together with a member. */
const EXECUTORS = 2
/** A will names so many keys, each by so many bits of its point. With more keys, it goes to every member. */
const NAMED = { keys: 64, bits: 24 }

/** Why our earlier wills must be refuted, from the least pressing on. */
const CAUSES = ['none', 'moved', 'released', 'flooded'] as const
type Cause = (typeof CAUSES)[number]

type Parts = {
  overlay: Broadcast
  environment: ProviderEnvironment
  provider: Provider
  republishing: Republishing
  multicasts: Multicasts
  wills: Wills
  executor: Executor
}

/** The provider's side of ephemeral entries: one last will for all of them, left with members that we are linked to. */
export class OwnWill extends DirectoryPart<Parts> {
  /** Each member that keeps our will, and a small zone of its own through which we can be warned. */
  private readonly executors = new Map<Peer, Zone>()
  private cause: Cause = 'none'
  /** The latest refutation, and whether it is still on its way. */
  private refutation: { readonly will: Will; readonly cause: Cause; sending: boolean } | undefined
  private signing: Timer | undefined
  /** Once we have said farewell, any further will or refutation would take its place. */
  private leaving = false

  /** We have numbered an ephemeral entry, which the last will doesn't cover, or have withdrawn one. */
  onEntriesChanged(): void {
    this.signSoon('none')
  }

  /** Someone has released a will of ours, perhaps that of an earlier incarnation. */
  onReleased(from: Peer, { will, local }: Release): void {
    const { overlay, environment, provider } = this.parts
    const { refutation } = this
    const ours = will.incarnation === environment.incarnation
    // An older member goes by the number alone, so no later entry must have a lower one.
    if (!ours) environment.nextSequence(will.sequence)
    if ((local && !ours) || !provider.isHarmedBy(will.sequence)) return
    const refuted = refutation !== undefined && refutation.will.sequence > will.sequence
    if (local && refuted) overlay.notify(from, { type: 'will', will: refutation.will, age: 0, local })
    if (!local || !refuted || !refutation.sending) this.signSoon(local ? 'released' : 'flooded')
  }

  /** Ends all our entries with one message. `done` is told whether every member that holds one has confirmed it. */
  sayFarewell(over: () => boolean, done: (confirmed: boolean) => void): void {
    const { multicasts, wills, environment } = this.parts
    this.leaving = true
    const testimony = { ...this.testimony(false), final: true, scope: [''], places: [] }
    environment.signWill(testimony, (will) => {
      if (will instanceof Error) done(false)
      else multicasts.send([''], wills.errand({ type: 'will', will, age: 0 }), over, done)
    })
  }

  /** The members that keep our will. */
  peers(): Iterable<Peer> {
    return this.executors.keys()
  }

  /** It is about to release our will, so we refute that without waiting to be warned. */
  onLinkLost(peer: Peer): void {
    if (this.executors.delete(peer)) this.signSoon('released')
  }

  /** Keeps enough executors, and no others. A will that names a place where we no longer are is refuted. */
  reconcile(): void {
    const { overlay, provider } = this.parts
    const { executors } = this
    if (provider.ephemeral.size === 0 && executors.size === 0) return
    const candidates = provider.ephemeral.size === 0 ? [] : overlay.steadyMembers()
    for (const [peer, place] of executors) {
      if (candidates.includes(peer) && within(overlay.zonesOf(peer), place)) continue
      executors.delete(peer)
      if (!candidates.includes(peer)) overlay.notify(peer, { type: 'deposit', will: undefined })
      else this.appoint(peer)
      this.signSoon('moved')
    }
    for (const peer of candidates) if (executors.size < EXECUTORS && !executors.has(peer)) this.appoint(peer)
  }

  /** A member keeps the lower half of a zone that it shares, so this place stays its own. */
  private appoint(peer: Peer): void {
    const [zone = ''] = this.parts.overlay.zonesOf(peer)
    this.executors.set(peer, zone.padEnd(NAMED.bits, '0'))
    this.signSoon('none')
  }

  private signSoon(cause: Cause, delay = 0): void {
    if (CAUSES.indexOf(cause) > CAUSES.indexOf(this.cause)) this.cause = cause
    this.signing ??= this.parts.clock.after(delay, () => this.sign())
  }

  /** The new will has the higher number and leaves first, so that we are never without one. */
  private sign(): void {
    const { overlay, environment, provider } = this.parts
    overlay.keepMembers(provider.ephemeral.size === 0 ? 1 : EXECUTORS)
    this.reconcile()
    const { cause } = this
    this.signing = undefined
    this.cause = 'none'
    if (provider.ephemeral.size === 0 || this.leaving) return
    const sign = (testimony: Testimony, done: (will: Will) => void): void =>
      environment.signWill(testimony, (will) =>
        will instanceof Error ? this.signSoon(cause, PACES.probe.first) : done(will)
      )
    const refutation = cause === 'none' ? undefined : this.testimony(true)
    sign(this.testimony(false), (will) => {
      for (const peer of this.executors.keys()) overlay.notify(peer, { type: 'deposit', will })
      if (refutation !== undefined) sign(refutation, (signed) => this.refute(signed, cause))
    })
  }

  /** An older member has deleted the entries, if it has carried a will out. Only to publish them again helps there. */
  private refute(will: Will, given: Cause): void {
    const { multicasts, wills, executor, republishing } = this.parts
    const release: Release = { type: 'will', will, age: 0 }
    const cause = given === 'moved' && this.refutation?.sending === true ? this.refutation.cause : given
    const refutation = { will, cause, sending: true }
    this.refutation = refutation
    if (given === 'flooded') executor.onRelease(undefined, release)
    const over = (): boolean => this.refutation !== refutation
    multicasts.send(will.scope ?? [], wills.errand(release), over, (confirmed) => {
      refutation.sending = false
      if (confirmed || over() || cause === 'moved') return
      executor.onRelease(undefined, release)
      republishing.all()
    })
  }

  private testimony(alive: boolean): Testimony {
    const { environment, provider } = this.parts
    const { incarnation } = environment
    const keys = provider.ephemeral.size > NAMED.keys ? undefined : [...provider.ephemeral]
    const scope = normalise(keys?.map((key) => provider.zoneOf(key)) ?? [''])
    return { sequence: environment.nextSequence(), alive, incarnation, scope, places: [...this.executors.values()] }
  }
}
