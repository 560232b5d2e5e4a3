/** Finding the other sides of a split overlay, and settling who keeps a zone that two members claim. */
import type { PlacementHooks } from '../../core/overlay.ts'
import type { Ended } from '../links/index.ts'
import type { Owning } from '../ownership/index.ts'
import type { Contact } from '../terms/messages.ts'
import { FarRivals } from './far-rivals.ts'
import { Overlaps } from './overlaps.ts'
import { Probes } from './probes.ts'

export class Merging {
  private readonly owning: Owning
  private readonly overlaps: Overlaps
  private readonly farRivals: FarRivals
  private readonly probes: Probes

  constructor(owning: Owning) {
    this.owning = owning
    this.overlaps = new Overlaps(owning)
    this.farRivals = new FarRivals(owning, { overlaps: this.overlaps })
    this.probes = new Probes(owning)
    this.seek(owning.config.knownPeers)
  }

  /** Looks for these members as for lost ones. */
  seek(contacts: readonly Contact[]): void {
    for (const contact of contacts) this.probes.add(contact, this.owning.clock.now())
  }

  /** How often we have given way. */
  get yields(): number {
    return this.overlaps.yielded
  }

  /** The members that we have lost, the latest first. */
  lost(): Contact[] {
    return this.probes.lost()
  }

  onEnded({ link, lost }: Ended): void {
    if (lost) this.probes.onLost(link)
  }

  /** `bootstrap` gives the bootstrap peers. */
  reconcile(bootstrap: () => readonly Contact[], hooks: PlacementHooks): void {
    this.overlaps.reconcile(hooks)
    if (this.owning.config.failureTimeout === Infinity) return
    this.farRivals.reconcile(hooks)
    this.probes.reconcile(bootstrap)
  }
}
