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
    // A node that has yet to join hears of it from its bootstrap addresses.
    if (news && joined) emit({ type: 'warning', code: 'clock', message: `left the overlay: ${problem.detail}` })
  }
}
