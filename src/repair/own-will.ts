import type { Timer } from '../core/clock.ts'
import type { Broadcast, Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Provider, ProviderEnvironment } from '../provider/provider.ts'
import type { Relisting } from '../provider/relisting.ts'

/** With two, one is left when the provider dies together with a member. */
const EXECUTORS = 2
const SIGNING_RETRY = 1000

/** The provider's side of ephemeral entries: one last will for all of them, left with members that we are linked to. */
export class OwnWill extends DirectoryPart<{
  overlay: Broadcast
  environment: ProviderEnvironment
  provider: Provider
  relisting: Relisting
}> {
  private will: Will | undefined
  /** Each member that keeps a will of ours, and which. */
  private readonly executors = new Map<Peer, Will>()
  private signing: Timer | undefined

  /** We have numbered an ephemeral entry, which the last will doesn't cover, or have withdrawn one. */
  onEntriesChanged(delay = 0): void {
    const { clock, provider } = this.parts
    this.signing ??= clock.after(delay, () => {
      this.signing = undefined
      if (provider.ephemeral.size === 0) this.replace(undefined)
      else this.sign(false, (will) => this.replace(will))
    })
  }

  /**
   * Someone has released our will. The refutation stops it, and every other that we have signed, wherever it comes in
   * time. For where it comes too late, the entries are published again.
   */
  onReleased({ sequence }: Will, refute: (will: Will) => void): void {
    if (!this.parts.provider.isHarmedBy(sequence)) return
    this.sign(true, refute)
    this.parts.relisting.ephemeral()
  }

  /** The members that keep our will. */
  peers(): Iterable<Peer> {
    return this.executors.keys()
  }

  onLinkLost(peer: Peer): void {
    this.executors.delete(peer)
  }

  /** Keeps our latest will with enough members, and with no others. */
  review(): void {
    const { overlay } = this.parts
    const { will, executors } = this
    if (will === undefined && executors.size === 0) return
    const candidates = will === undefined ? [] : overlay.steadyMembers()
    const inOffice = candidates.filter((peer) => executors.has(peer))
    const chosen = [...new Set([...inOffice, ...candidates])].slice(0, EXECUTORS)
    for (const peer of new Set([...executors.keys(), ...chosen])) {
      const due = chosen.includes(peer) ? will : undefined
      if (executors.get(peer) === due) continue
      if (due === undefined) executors.delete(peer)
      else executors.set(peer, due)
      overlay.notify(peer, { type: 'deposit', will: due })
    }
  }

  private replace(will: Will | undefined): void {
    if (will !== undefined && will.sequence < (this.will?.sequence ?? 0)) return
    this.will = will
    this.parts.overlay.keepMembers(will === undefined ? 1 : EXECUTORS)
    this.review()
  }

  private sign(alive: boolean, done: (will: Will) => void): void {
    const { environment } = this.parts
    environment.signWill({ sequence: environment.nextSequence(), alive }, (will) => {
      if (will instanceof Error) this.onEntriesChanged(SIGNING_RETRY)
      else done(will)
    })
  }
}
