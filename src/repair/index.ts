import { PACES } from '../core/clock.ts'
import { MAX_LISTED } from '../core/limits.ts'
import type { Broadcast, CatchUp, Notice, Release, Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { anyOverlap, subtract, type Zone } from '../core/zone.ts'
import type { Completeness } from '../directory/completeness.ts'
import { type Context, DirectoryPart } from '../directory/config.ts'
import type { Copies } from '../directory/copies.ts'
import type { Directory } from '../directory/directory.ts'
import type { Multicast } from '../directory/messages.ts'
import type { Requests } from '../directory/requests.ts'
import type { Provider, ProviderEnvironment } from '../provider/provider.ts'
import type { Republishing } from '../provider/republishing.ts'
import { Backlogs } from './backlogs.ts'
import { Executor } from './executor.ts'
import { Multicasts } from './multicasts.ts'
import { OwnWill } from './own-will.ts'
import { Recalls } from './recalls.ts'
import { Recoveries } from './recoveries.ts'
import { Wills } from './wills.ts'

type Below = {
  overlay: Broadcast
  environment: ProviderEnvironment
  requests: Requests
  directory: Directory
  completeness: Completeness
  copies: Copies
  provider: Provider
  republishing: Republishing
}

/** Keeps the index in step with the providers that are alive: recalls get lost entries back, and wills end a dead one's. */
export class Repair extends DirectoryPart<Below> {
  readonly own: Pick<OwnWill, 'onEntriesChanged' | 'onReleased' | 'sayFarewell' | 'peers' | 'onLinkLost' | 'reconcile'>
  private readonly multicasts: Multicasts
  private readonly backlogs: Backlogs
  private readonly recalls: Recalls
  private readonly recoveries: Recoveries
  private readonly wills: Wills
  private readonly executor: Executor
  /** When we last answered each link's CatchUp. One small message brings many. */
  private readonly caughtUp = new Map<Peer, number>()

  constructor(context: Context, below: Below) {
    super(context, below)
    const multicasts = new Multicasts(context, below)
    const parts = { ...below, multicasts }
    this.multicasts = multicasts
    this.backlogs = new Backlogs(context, parts)
    this.wills = new Wills(context, parts)
    this.executor = new Executor(context, { ...parts, wills: this.wills })
    this.recalls = new Recalls(context, { ...parts, backlogs: this.backlogs })
    this.recoveries = new Recoveries(context, { ...parts, recalls: this.recalls })
    this.own = new OwnWill(context, { ...parts, wills: this.wills, executor: this.executor })
  }

  /** How many recalls we have begun. */
  get recallCount(): number {
    return this.recoveries.count
  }

  recover(zones: readonly Zone[]): void {
    if (zones.length > 0) this.recoveries.begin(zones)
  }

  /** The peers whose links we depend on. */
  peers(): Peer[] {
    return [...this.recalls.peers(), ...this.executor.peers(), ...this.own.peers()]
  }

  onLinked(peer: Peer): void {
    this.catchUp(peer)
    this.executor.onLinked(peer)
  }

  onLinkLost(peer: Peer): void {
    this.caughtUp.delete(peer)
    for (const part of [this.recalls, this.own, this.executor]) part.onLinkLost(peer)
  }

  /** Asks a member for the notices that we may have missed: by being away, on another side, or in another zone. */
  catchUp(peer: Peer): void {
    const { overlay, directory } = this.parts
    if (overlay.roleOf(peer) !== 'member' || !overlay.supports(peer, 'notices')) return
    const providers = directory.ephemeralProviders().slice(0, MAX_LISTED)
    overlay.notify(peer, { type: 'catch-up', known: this.recalls.remembered(), providers })
  }

  onNotice(from: Peer, notice: Notice): void {
    if (notice.type === 'recall') this.recalls.onRecall(from, notice)
    else if (notice.type === 'republished') this.recalls.onRepublished(from, notice.id, notice.partial === true)
    else if (notice.type === 'catch-up') this.onCatchUp(from, notice)
    else if (notice.type === 'deposit') this.executor.onDeposit(from, notice.will)
    else if (notice.type === 'will') this.onRelease(from, notice)
  }

  /** An executor could slip a will into a copy, to keep it from the provider. Heirs leave the warning to the owner. */
  onCopied(will: Will): void {
    if (anyOverlap(will.scope ?? [], this.parts.overlay.zones)) this.wills.warn(will)
  }

  onMulticast(from: Peer, multicast: Multicast): void {
    const { overlay, requests } = this.parts
    const { notice, scope } = multicast
    if (notice.type !== 'will') {
      const errand = notice.type === 'recall' ? this.recalls.errand(() => notice) : this.backlogs.errand(notice)
      this.multicasts.onMulticast(from, multicast, errand)
      return
    }
    const { will } = notice
    if (will.provider === overlay.self && !will.alive) this.own.onReleased(from, { ...notice, local: true })
    const redundant = this.wills.isWarning(will) && subtract(scope, [...(will.places ?? [])]).length === 0
    if (redundant && !overlay.serves(scope[0] ?? '')) requests.accept(from, multicast)?.({})
    else this.multicasts.onMulticast(from, multicast, this.wills.errand(notice))
  }

  private onCatchUp(from: Peer, { known, providers }: CatchUp): void {
    const { overlay, clock } = this.parts
    const last = this.caughtUp.get(from) ?? -Infinity
    if (!overlay.isMember || clock.now() - last < PACES.request.most) return
    this.caughtUp.set(from, clock.now())
    this.recalls.tellAllBut(from, new Set(known))
    this.executor.tellOld(from, providers)
  }

  /** A signature is checked only once the will turns out to be news. */
  private onRelease(from: Peer, release: Release): void {
    const { overlay, environment } = this.parts
    const { will, local } = release
    const ours = will.provider === overlay.self && !will.alive
    if (!(ours && local) && !this.executor.isNews(release)) return
    environment.verifyWill(will, (valid) => {
      if (valid && !(ours && local)) this.executor.onRelease(from, release)
      if (valid && ours) this.own.onReleased(from, release)
    })
  }
}
