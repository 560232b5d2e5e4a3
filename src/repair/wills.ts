import type { Timer } from '../core/clock.ts'
import { MAX_TTL, MAX_WILLS } from '../core/limits.ts'
import type { Broadcast } from '../core/notice.ts'
import { NOTICE_ECHO, NOTICE_MEMORY, type Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Directory } from '../directory/directory.ts'
import type { ProviderEnvironment } from '../provider/provider.ts'
import type { OwnWill } from './own-will.ts'

/** How long a provider has to come back after its link has ended, before its will is released. */
const GRACE = 500
/** How long it then has to refute the will. Each member counts from when it hears, since a will may travel late. */
const NOTICE_PERIOD = 2500
/** The first part of that period, which is repeated until we know that the will has got out. */
const LEAVING = 500

interface Released {
  readonly will: Will
  readonly at: number
  /** Whether others may have carried it out before we heard of it. */
  readonly late: boolean
  /** Runs until we carry it out. */
  timer: Timer | undefined
}

/**
 * The members' side of ephemeral entries. A member that loses a provider releases its will to the whole overlay. No
 * one acts on that word alone: the entries end only if the provider, which hears of it too, doesn't object.
 */
export class Wills extends DirectoryPart<{
  overlay: Broadcast
  environment: ProviderEnvironment
  directory: Directory
  own: OwnWill
}> {
  /** At most one for each link. */
  private readonly deposits = new Map<Peer, Will>()
  /** Each provider's latest released will or refutation, the oldest first, for as long as an entry can live. */
  private readonly released = new Map<Peer, Released>()

  onDeposit(from: Peer, will: Will | undefined): void {
    if (will?.provider === from && !will.alive) this.deposits.set(from, will)
    else this.deposits.delete(from)
  }

  /** The providers whose wills we keep. */
  peers(): Iterable<Peer> {
    return this.deposits.keys()
  }

  onLinkLost(peer: Peer): void {
    const will = this.deposits.get(peer)
    this.deposits.delete(peer)
    if (will === undefined) return
    this.parts.clock.after(GRACE, () => {
      if (this.deposits.get(peer)?.sequence !== will.sequence) this.onWill(undefined, will, 0)
    })
  }

  onWill(from: Peer | undefined, will: Will, age: number): void {
    if (age >= MAX_TTL || !this.isNews(will)) return
    this.parts.environment.verifyWill(will, (valid) => {
      if (valid && this.isNews(will)) this.spread(will, age, from)
    })
  }

  onLinked(peer: Peer): void {
    const recent = this.parts.clock.now() - NOTICE_MEMORY
    this.forgetOld()
    for (const { will, at } of this.released.values()) if (at > recent) this.tell(peer, will, at)
    this.tellOld(peer, [peer])
  }

  /** The providers whose wills we would have to carry out. */
  presumedAlive(): Peer[] {
    return this.parts.directory.ephemeralProviders().slice(0, MAX_WILLS)
  }

  /** Last wills that the peer has missed if it was away for long. */
  tellOld(peer: Peer, providers: readonly Peer[]): void {
    const recent = this.parts.clock.now() - NOTICE_MEMORY
    for (const provider of new Set(providers)) {
      const last = this.released.get(provider)
      if (last !== undefined && !last.will.alive && last.at <= recent) this.tell(peer, last.will, last.at)
    }
  }

  /**
   * Calls back when the wills that have reached us late are carried out or refuted. To begin to serve a zone before that
   * would bring back, from our old copies, entries that are gone everywhere else.
   */
  whenCaughtUp(done: () => void, deadline = this.parts.clock.now() + 2 * NOTICE_PERIOD): void {
    const { clock } = this.parts
    const isOpen = (provider: Peer): boolean => {
      const released = this.released.get(provider)
      return released?.late === true && released.timer !== undefined
    }
    if (clock.now() >= deadline || !this.presumedAlive().some(isOpen)) done()
    else clock.after(LEAVING, () => this.whenCaughtUp(done, deadline))
  }

  private isNews({ provider, sequence }: Will): boolean {
    return sequence > (this.released.get(provider)?.will.sequence ?? 0)
  }

  private spread(will: Will, age: number, from?: Peer): void {
    const { overlay, directory, own, clock } = this.parts
    const { provider, alive } = will
    const at = clock.now() - age
    const ours = provider === overlay.self
    // A later will covers all that an earlier one did, and a refutation stops it.
    this.released.get(provider)?.timer?.cancel()
    this.released.delete(provider)
    const released: Released = { will, at, late: age >= NOTICE_PERIOD, timer: undefined }
    this.released.set(provider, released)
    this.forgetOld()
    if (overlay.isMember || (ours && alive)) {
      for (const peer of overlay.audience()) if (peer !== from) this.tell(peer, will, at)
    }
    if (alive) directory.revokeWill(provider)
    else this.giveNotice(released, clock.now())
    if (ours && !alive) own.onReleased(will, (refutation) => this.spread(refutation, 0))
  }

  /** If it is our own network that has failed, the provider hasn't heard of its will, and could not object. */
  private giveNotice(released: Released, since: number): void {
    const { overlay, directory, clock } = this.parts
    const { provider, sequence } = released.will
    const end = (): void => {
      released.timer = undefined
      directory.endEphemeral(provider, sequence, released.at + MAX_TTL)
    }
    overlay.inTouchSince(since)
    released.timer = clock.after(LEAVING, () => {
      if (overlay.inTouchSince(since)) released.timer = clock.after(NOTICE_PERIOD - LEAVING, end)
      else this.giveNotice(released, since)
    })
  }

  /** A client hears only of its own will. */
  private tell(peer: Peer, will: Will, at: number): void {
    const { overlay, clock } = this.parts
    if (peer === will.provider ? will.alive : overlay.roleOf(peer) !== 'member') return
    overlay.notify(peer, { type: 'will', will, age: clock.now() - at })
  }

  /** A will that makes room for another is still carried out. */
  private forgetOld(): void {
    const oldest = this.parts.clock.now() - MAX_TTL - NOTICE_ECHO
    for (const [provider, { at }] of this.released) {
      if (at <= oldest || this.released.size > MAX_WILLS) this.released.delete(provider)
    }
  }
}
