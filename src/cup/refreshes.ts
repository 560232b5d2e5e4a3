import { type Entry, isFresh } from '../core/entry.ts'
import type { Key } from '../core/key.ts'
import type { Point } from '../core/zone.ts'
import type { KeyState } from './cache.ts'
import type { Change } from './changes.ts'
import type { CupConfig } from './config.ts'
import type { CupNode } from './node.ts'

/** How long before expiry a provider refreshes: a tenth of the lifetime, but up to 15 s of a short one. */
export function refreshMargin(ttl: number, { refreshEarly }: CupConfig): number {
  return refreshEarly ? Math.max(ttl / 10, Math.min(ttl / 2, 15_000)) : 0
}

const MAX_GATHERING = 5000

/** What an authority does about keys with many replicas (section 3.6 of the paper). */
export class Refreshes {
  private readonly node: CupNode
  private readonly gathered = new Map<Key, Map<string, Change>>()

  constructor(node: CupNode) {
    this.node = node
  }

  /** Whether a key with so many providers has only some of its refreshes pushed. */
  thinned(providers: number): boolean {
    const { refreshes } = this.node.config
    return typeof refreshes === 'object' && providers > refreshes.subset
  }

  /**
   * When this provider should next refresh. All providers of a key with the same lifetime are given the same beat, so
   * their refreshes arrive together. The beat's phase follows from the key, so that keys spread out.
   */
  nextBeat({ record }: Entry, point: Point): number | undefined {
    const { config, clock } = this.node
    if (config.refreshes !== 'aggregate' || record.ttl === 0 || !this.several(record.key)) return undefined
    const margin = refreshMargin(record.ttl, config)
    const period = record.ttl - margin
    const phase = (Number.parseInt(point.slice(-4), 2) / 16) * period
    const untilBeat = period - ((((clock.now() - phase) % period) + period) % period)
    // A refresh that comes a little early is on this beat, and not due again at once.
    return Math.round(untilBeat < margin / 4 ? untilBeat + period : untilBeat)
  }

  /** Pushes a refresh now, later with the key's others, or not at all. */
  push(state: KeyState, change: Change): void {
    const { config, directory, outbox, clock } = this.node
    const { refreshes } = config
    const { key, provider, ttl } = change.entry.record
    if (typeof refreshes === 'object') {
      const chosen = directory.fresh(key, clock.now()).slice(0, refreshes.subset)
      if (chosen.includes(change.entry)) outbox.push(state, [change])
    } else if (refreshes === 'each' || !this.several(key)) {
      outbox.push(state, [change])
    } else {
      if (!this.gathered.has(key)) {
        this.gathered.set(key, new Map())
        clock.after(Math.min(refreshMargin(ttl, config) / 8, MAX_GATHERING), () => this.flush(key))
      }
      this.gathered.get(key)?.set(provider, change)
    }
  }

  /** Whether the key has more than one live provider. */
  private several(key: Key): boolean {
    const now = this.node.clock.now()
    let live = 0
    for (const entry of this.node.directory.listings.get(key)?.entries.values() ?? []) {
      if (isFresh(entry, now) && ++live > 1) return true
    }
    return false
  }

  private flush(key: Key): void {
    const { cache, directory, outbox } = this.node
    const changes = [...(this.gathered.get(key)?.values() ?? [])]
    this.gathered.delete(key)
    const state = cache.states.get(key)
    const current = changes.filter(({ entry }) => directory.get(key, entry.record.provider) === entry)
    if (state !== undefined) outbox.push(state, current)
  }
}
