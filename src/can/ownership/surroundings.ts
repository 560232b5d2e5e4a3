import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { sameList } from '../../core/zone.ts'
import type { Link, Linked } from '../links/index.ts'
import type { HeldZones } from './held-zones.ts'

/**
 * Our neighbours as they were when we last served all our zones. Whoever held one of those zones since then had its
 * heirs among them. So if they are all still there, they have every write that we missed, and no recall is needed.
 */
export class Surroundings extends Part<Linked, { held: HeldZones }> {
  private last: { readonly changes: number; readonly neighbours: readonly Link[]; leftAt?: number } | undefined

  reconcile(): void {
    const { table, held, clock } = this.parts
    if (table.gaps().length === 0 && held.withheld().length === 0) {
      this.last = { changes: held.changes, neighbours: table.neighbours().map((link) => ({ ...link })) }
    } else if (this.last !== undefined) this.last.leftAt ??= clock.now()
  }

  /** Whether the same processes hold the same zones again, soon after, and `fetched` holds for each. */
  areAsBefore(fetched: (peer: Peer) => boolean): boolean {
    const { links, held, options, timing, clock } = this.parts
    const { changes, neighbours = [], leftAt = clock.now() } = this.last ?? {}
    const isBack = ({ peer, state, zones }: Link): boolean => {
      const link = links.heard(peer)
      return state?.run !== undefined && link?.state?.run?.id === state.run.id && sameList(link.zones, zones)
    }
    const recent = changes === held.changes && clock.now() - leftAt < timing.transfer
    return recent && options.copies > 1 && neighbours.every((link) => isBack(link) && fetched(link.peer))
  }
}
