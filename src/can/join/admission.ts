import type { PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Zone } from '../../core/zone.ts'
import type { Ended } from '../links/index.ts'
import type { Owning } from '../ownership/index.ts'
import type { Problem } from '../terms/config.ts'
import type { Contact } from '../terms/messages.ts'
import type { DuplicateSearch } from './duplicate-search.ts'
import type { Duplicates } from './duplicates.ts'
import type { Joiner } from './join.ts'

/** What the rest of the node knows that bears on joining. */
export interface Circumstances {
  /** Why our clock keeps us out, if it does. */
  readonly clockProblem: Problem | undefined
  readonly joined: boolean
  /** Members that we have lost, the latest first. */
  readonly lost: readonly Contact[]
}

type Collaborators = { duplicates: Duplicates; duplicateSearch: DuplicateSearch; joiner: Joiner }

/** Lets us join only if neither our clock nor our identity would do harm, and takes us out again if one would. */
export class Admission extends Part<Owning, Collaborators> {
  /** Why we are out, if we are. */
  problem: Problem | undefined

  /** Returns the links that it ends. */
  reconcile({ clockProblem, joined, lost }: Circumstances, hooks: PlacementHooks): Ended[] {
    const { table, links, clocks, duplicates, duplicateSearch, joiner, config, schedule } = this.parts
    duplicates.reconcile()
    this.exclude(clockProblem ?? duplicates.problem(), joined || table.zones.length > 0)
    const searching = config.failureTimeout !== Infinity && duplicateSearch.reconcile(this.place())
    if (duplicates.resting()) {
      if (table.links.size > 0 || joiner.home !== undefined) joiner.restart()
      // The connections go too, or a member would greet us on them when it means the other incarnation.
      return [...table.links.values()].map((link) => ({ ...links.restart(link), silent: true }))
    }
    joiner.reconcile(searching || this.problem !== undefined, lost, hooks)
    if (this.place().length > 0 && duplicates.run.since === 0) {
      duplicates.onPlaced(clocks.time())
      schedule.soon()
    }
    return []
  }

  /** Our heirs take our zones over, as after a crash. */
  private exclude(problem: Problem | undefined, joined: boolean): void {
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

  /** Our zones, or for a client those of its member. */
  private place(): readonly Zone[] {
    const { table, joiner } = this.parts
    return table.links.get(joiner.home ?? '')?.zones ?? table.zones
  }
}
