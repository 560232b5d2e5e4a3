import { MAX_TTL } from '../core/limits.ts'
import { type Broadcast, NOTICE_ECHO, NOTICE_MEMORY, type Release, type Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Directory } from '../directory/directory.ts'
import { Testimonies } from '../directory/testimonies.ts'
import type { Multicasts } from './multicasts.ts'
import { NOTICE_PERIOD, type Wills } from './wills.ts'

/** How long a provider has to come back after its link has ended, before its will is released. */
const GRACE = 500

interface Released {
  readonly will: Will
  readonly at: number
  readonly flooded: boolean
}

type Parts = { overlay: Broadcast; directory: Directory; multicasts: Multicasts; wills: Wills }

/**
 * Keeps linked providers' wills, and releases each when its provider is lost. A will goes to the zones that it names.
 * An older provider's, or one that can't get there, is flooded.
 */
export class Executor extends DirectoryPart<Parts> {
  /** At most one for each link. */
  private readonly deposits = new Map<Peer, Will>()
  /** A flood must be remembered until its echoes have died down. */
  private readonly released = new Testimonies<Released>(
    this.parts.config.memory.wills,
    ({ at, flooded }) => flooded && this.parts.clock.now() - at < NOTICE_MEMORY + NOTICE_ECHO
  )

  onDeposit(from: Peer, will: Will | undefined): void {
    if (will?.provider === from && !will.alive && !will.final) this.deposits.set(from, will)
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
      if (this.deposits.get(peer)?.sequence !== will.sequence) this.release(will)
    })
  }

  /** Whether a Release would change anything, and so is worth a check of its signature. */
  isNews({ will, age, local }: Release): boolean {
    const known = this.released.get(will)
    const unflooded = known?.will.sequence === will.sequence && !known.flooded
    if (local) return age < MAX_TTL && this.parts.directory.testimonies.isNews(will)
    return age < MAX_TTL && (this.released.isNews(will) || unflooded)
  }

  onRelease(from: Peer | undefined, release: Release): void {
    const { overlay, wills } = this.parts
    const { will, age, local } = release
    if (!this.isNews(release)) return
    if (local && will.alive && this.released.get(will) !== undefined) this.remember(will, age, false)
    if (local) return void wills.hear(release, () => wills.copy(will, will.scope ?? [''], () => {}))
    // A flood that we can't remember is not passed on, since its echoes would go round for ever.
    const passes = this.remember(will, age, true) && (overlay.isMember || will.provider === overlay.self)
    for (const peer of passes ? overlay.broadcastPeers() : []) if (peer !== from) this.tell(peer, will, age)
    wills.hear(release)
  }

  onLinked(peer: Peer): void {
    const now = this.parts.clock.now()
    this.released.forgetOld(now)
    for (const { will, at, flooded } of this.released.all()) {
      if (flooded && now - at < NOTICE_MEMORY) this.tell(peer, will, now - at)
    }
    this.tellOld(peer, [peer])
  }

  /** Last wills that the peer has missed if it was away for long, or on another side. */
  tellOld(peer: Peer, providers: readonly Peer[]): void {
    const { directory, clock } = this.parts
    const now = clock.now()
    for (const provider of new Set(providers)) {
      for (const { will, at, flooded } of this.released.of(provider)) {
        if (!will.alive && !(flooded && now - at < NOTICE_MEMORY)) this.tell(peer, will, now - at, !flooded)
      }
      for (const { will, at } of directory.testimonies.of(provider)) {
        if (!will.alive && this.released.isNews(will)) this.tell(peer, will, now - at + NOTICE_PERIOD, true)
      }
    }
  }

  private release(will: Will): void {
    const { overlay, multicasts, wills, clock } = this.parts
    const deadline = clock.now() + 2 * (NOTICE_MEMORY + NOTICE_ECHO)
    const flood = (): void => {
      // With no room to remember the flood, it waits until the others' echoes have died down.
      if (this.released.makeRoom(will.provider)) this.onRelease(undefined, { type: 'will', will, age: 0 })
      else if (clock.now() < deadline) clock.after(overlay.timing.failure, flood)
    }
    if (will.scope === undefined) return void flood()
    if (this.released.isNews(will) && this.released.makeRoom(will.provider)) {
      this.released.set({ will, at: clock.now(), flooded: false })
    }
    const overdue = clock.now() + overlay.timing.failure
    const errand = wills.errand({ type: 'will', will, age: 0 })
    multicasts.send(
      will.scope,
      errand,
      () => clock.now() > overdue,
      (confirmed) => confirmed || flood()
    )
  }

  private remember(will: Will, age: number, flooded: boolean): boolean {
    const room = this.released.get(will) !== undefined || this.released.makeRoom(will.provider)
    if (room) this.released.set({ will, at: this.parts.clock.now() - age, flooded })
    return room
  }

  /** A client hears only of its own will. */
  private tell(peer: Peer, will: Will, age: number, local = false): void {
    const { overlay } = this.parts
    if (peer === will.provider ? will.alive : overlay.roleOf(peer) !== 'member') return
    overlay.notify(peer, { type: 'will', will, age, ...(local && { local }) })
  }
}
