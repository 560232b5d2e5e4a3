import type { Clock } from '../../core/clock.ts'
import type { Entry } from '../../core/entry.ts'
import type { Peer } from '../../core/overlay.ts'
import type { SimNode } from '../sim-node.ts'
import type { Item } from './replicas.ts'

/** Makes lookups, and holds each answer against the providers that there are at the moment it is given. */
export class Lookups {
  made = 0
  hits = 0
  answered = 0
  failed = 0
  incomplete = 0
  stale = 0
  /** The ms that answered lookups took, in all. */
  waited = 0
  /** The lookups that have yet to end. */
  readonly open = new Set<{ readonly node: SimNode }>()
  private readonly clock: Clock
  private readonly departed: ReadonlySet<Peer>
  private readonly onAnswer: ((wait: number) => void) | undefined

  constructor(clock: Clock, departed: ReadonlySet<Peer>, onAnswer?: (wait: number) => void) {
    this.onAnswer = onAnswer
    this.clock = clock
    this.departed = departed
  }

  make(node: SimNode, item: Item): void {
    const lookup = { node }
    const since = this.clock.now()
    const before = this.answered + this.failed
    this.made++
    const entries = node.cup.lookup(item.key, (result) => {
      if (this.departed.has(node.id)) return
      this.open.delete(lookup)
      if (Array.isArray(result)) this.judge(item, result, this.clock.now() - since)
      else this.failed++
    })
    if (entries !== undefined) {
      this.hits++
      this.judge(item, entries, 0)
    } else if (this.answered + this.failed === before) {
      this.open.add(lookup)
    }
  }

  /** A departing node's callers go with it: their lookups are neither answered nor failed. */
  abandon(node: SimNode): void {
    for (const lookup of this.open) if (lookup.node === node) this.open.delete(lookup)
  }

  private judge({ providers }: Item, entries: readonly Entry[], wait: number): void {
    let found = 0
    let stale = false
    for (const { record } of entries) {
      if (providers.has(record.provider)) found++
      else stale ||= this.departed.has(record.provider)
    }
    this.answered++
    this.waited += wait
    this.onAnswer?.(wait)
    if (found < providers.size) this.incomplete++
    if (stale) this.stale++
  }
}
