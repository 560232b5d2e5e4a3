import type { Zone } from '../core/zone.ts'
import type { Clocks } from './clocks.ts'
import type { Exclusion } from './exclusion.ts'
import type { Joiner } from './join.ts'
import type { Ended, Links } from './links.ts'
import { Part } from './part.ts'
import type { Table } from './table.ts'
import type { TwinSearch } from './twin-search.ts'
import type { Twins } from './twins.ts'

type Collaborators = {
  table: Table
  links: Links
  clocks: Clocks
  twins: Twins
  twinSearch: TwinSearch
  exclusion: Exclusion
  joiner: Joiner
}

/** Decides whether we may have a place in the overlay, given our clock and our identity, and only then lets us join. */
export class Admission extends Part<Collaborators> {
  /** Yields the links that it ends. */
  *review(joined: boolean): Generator<Ended> {
    const { table, links, clocks, twins, twinSearch, exclusion, joiner, config, reviews } = this.parts
    twins.review()
    exclusion.review(clocks.review() ?? twins.problem(), joined || table.zones.length > 0)
    const searching = config.failureTimeout !== Infinity && twinSearch.review(this.place())
    if (twins.resting()) {
      if (table.links.size > 0 || joiner.home !== undefined) joiner.restart()
      // The connections go too, or a member would greet us on them when it means the other run.
      for (const link of [...table.links.values()]) yield { ...links.restart(link), silent: true }
      return
    }
    joiner.review(searching || exclusion.problem !== undefined)
    if (this.place().length === 0 || twins.run.since !== 0) return
    twins.onPlaced(clocks.time())
    reviews.soon()
  }

  /** Our zones, or for a client those of its member. */
  private place(): readonly Zone[] {
    const { table, joiner } = this.parts
    return table.links.get(joiner.home ?? '')?.zones ?? table.zones
  }
}
