import type { Emit, Problem } from './config.ts'
import type { HeldZones } from './held-zones.ts'
import { Part } from './part.ts'
import type { Table } from './table.ts'

/** Keeps a node out of the overlay while it would do harm there. Its heirs take its zones over, as after a crash. */
export class Exclusion extends Part<{ table: Table; held: HeldZones; emit: Emit }> {
  /** Why we are out, if we are. */
  problem: Problem | undefined

  review(problem: Problem | undefined, joined: boolean): void {
    const { table, held, emit } = this.parts
    const news = problem !== undefined && problem.reason !== this.problem?.reason
    this.problem = problem
    if (problem === undefined) return
    if (table.zones.length > 0) held.lose(table.zones)
    const code = problem.reason === 'duplicate' ? 'duplicate' : 'clock'
    // A joiner that one bootstrap peer refuses for its clock may yet be taken by the next.
    if (!news || (code === 'clock' && !joined)) return
    emit({ type: 'warning', code, message: `${joined ? 'left' : 'kept out of'} the overlay: ${problem.detail}` })
  }
}
