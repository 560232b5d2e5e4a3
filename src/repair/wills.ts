import { isPassing } from '../core/failure.ts'
import { MAX_TTL } from '../core/limits.ts'
import type { Broadcast, Release, Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { anyOverlap, subtract, type Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Copies } from '../directory/copies.ts'
import type { Directory } from '../directory/directory.ts'
import type { Delivery } from '../directory/messages.ts'
import type { Errand, Multicasts } from './multicasts.ts'

/** How long a provider has to refute its will. Each member counts from when it hears, since a will may travel slowly. */
export const NOTICE_PERIOD = 2500
/** The first part of that period, which is repeated until we know that our own network works. */
const LEAVING = 500

type Parts = { overlay: Broadcast; directory: Directory; copies: Copies; multicasts: Multicasts }

/**
 * What a holder of entries does with a will. No one acts on its release alone: the provider is warned, and its entries
 * are hidden only if it doesn't object.
 */
export class Wills extends DirectoryPart<Parts> {
  /** The wills whose providers we are warning, or have lately warned. */
  private readonly warned = new Set<string>()

  /** For a will whose signature has been checked. */
  errand(release: Release): Errand {
    return { notice: () => release, deliver: (zones, done) => this.deliver(release, zones, done) }
  }

  /** Whether our own warning is on its way, which spares us passing on another's. */
  isWarning(will: Will): boolean {
    return this.warned.has(nameOf(will))
  }

  /** Carries a will out when its time has come. One that is so old that others have done so has no more time. */
  hear({ will, age }: Release, done?: () => void): void {
    const { overlay, directory, clock } = this.parts
    const since = clock.now()
    const end = (): void => {
      this.warn(will)
      directory.carryOut(will)
      done?.()
    }
    // If it is our own network that has failed, the provider hasn't heard of its will, and could not object.
    const wait = (): void => {
      if (overlay.inTouchSince(since)) clock.after(NOTICE_PERIOD - LEAVING, end)
      else clock.after(LEAVING, wait)
    }
    const harmless = done === undefined && !directory.isConcernedBy(will)
    if (age >= MAX_TTL) done?.()
    else if (will.alive || will.final || age >= NOTICE_PERIOD || harmless || !directory.testimonies.isNews(will)) end()
    else {
      this.warn(will)
      overlay.inTouchSince(since)
      clock.after(LEAVING, wait)
    }
  }

  /** Sends what we hold in the will's place to the heirs of these zones, and reports where that hasn't worked. */
  copy(will: Will, zones: readonly Zone[], done: (delivery: Delivery) => void): void {
    const { overlay, directory, copies } = this.parts
    const served = overlay.served().filter(({ zone }) => anyOverlap(zones, [zone]))
    const ours = served.map(({ zone }) => zone)
    const heirs = [...new Set(served.flatMap((holding) => holding.heirs))]
    const current = heirs.filter((heir) => overlay.supports(heir, 'multicast'))
    const wills = [directory.testimonies.get(will)?.will ?? will]
    copies.write({ entries: [], wills }, current, (failure) => {
      const missed = failure !== undefined && isPassing(failure) ? zones : subtract(zones, ours)
      done({ missed, blocked: current.length < heirs.length })
    })
  }

  private deliver(release: Release, zones: readonly Zone[], done: (delivery: Delivery) => void): void {
    const { overlay } = this.parts
    const { will } = release
    if (!will.alive && overlay.supports(will.provider, 'multicast')) this.tell(will.provider, release)
    if (anyOverlap(zones, will.scope ?? [])) this.hear(release, () => this.copy(will, zones, done))
    else done({})
  }

  private tell(provider: Peer, release: Release): void {
    this.parts.overlay.notify(provider, { ...release, local: true })
  }

  /** Whoever released the will may have kept it from the provider, so each member that it concerns passes it on. */
  warn(will: Will): void {
    const { overlay, directory, multicasts, clock } = this.parts
    const { places = [], alive, final } = will
    if (alive || final || places.length === 0 || this.isWarning(will)) return
    if (!directory.testimonies.isNews(will) || !directory.isConcernedBy(will)) return
    const release: Release = { type: 'will', will, age: 0 }
    const deliver: Errand['deliver'] = (_zones, done) => {
      if (overlay.supports(will.provider, 'multicast')) this.tell(will.provider, release)
      done({})
    }
    this.warned.add(nameOf(will))
    clock.after(overlay.timing.failure, () => this.warned.delete(nameOf(will)))
    multicasts.send(
      places,
      { notice: () => release, deliver },
      () => !this.isWarning(will),
      () => {}
    )
  }
}

const nameOf = ({ provider, sequence }: Will): string => `${provider} ${sequence}`
