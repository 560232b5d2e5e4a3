import { type Entry, isFresh, isWithdrawal, sameBytes } from '../core/entry.ts'
import { unavailable } from '../core/failure.ts'
import type { Point } from '../core/zone.ts'
import type { Stored } from '../directory/directory.ts'
import type { Receipt } from '../directory/messages.ts'
import type { KeyState } from './cache.ts'
import { changeOf, difference, lapseOf } from './changes.ts'
import type { CupNode } from './node.ts'

/** The root of a key's tree: turns births, refreshes, deletions and silence into updates (section 2.4 of the paper). */
export class Authority {
  private readonly node: CupNode

  constructor(node: CupNode) {
    this.node = node
  }

  /** Takes a provider's message for a point that we own. The receipt waits until the heirs hold the entry too. */
  commit(incoming: Entry, point: Point, done: (receipt: Receipt) => void): void {
    const { overlay, copies, refreshes, counters } = this.node
    const heirs = overlay.serves(point) ? overlay.heirsOf(point) : undefined
    if (heirs === undefined) {
      done({ failure: unavailable('the zone is changing hands') })
      return
    }
    const stored = this.store(incoming, point, false)
    if (stored.outcome === 'refused') {
      done({ failure: stored.failure })
      return
    }
    const { entry } = stored
    // The same number on another statement means that the provider has lost its count.
    const superseded =
      entry.record.sequence > incoming.record.sequence || !sameBytes(entry.record.bytes, incoming.record.bytes)
    if (superseded) counters.dropped.replayed++
    copies.write(entry, heirs, (failure) => {
      if (failure !== undefined) done({ failure })
      else if (superseded) done({ supersededBy: entry.record.sequence })
      else done({ refreshIn: refreshes.nextBeat(entry, point) })
    })
  }

  /** Puts an entry in the directory, and pushes the change if we are the root of a tree for its key. */
  store(incoming: Entry, point: Point, inherited: boolean): Stored {
    const { directory, cache, clock, outbox, refreshes, watches, config } = this.node
    const stored = directory.put(incoming, point, inherited)
    const state = cache.states.get(incoming.record.key)
    if (stored.outcome !== 'stored' || state?.authority !== true) return stored
    if (state.interest === undefined && state.watch === undefined) return stored

    const now = clock.now()
    const { entry, previous } = stored
    // Once its delete has been pushed, an entry is news again.
    const listed = previous !== undefined && (state.lapse?.at ?? now) <= previous.expires + config.lapseGrace
    const change = changeOf(listed ? previous : undefined, entry, now)
    if (typeof config.refreshes === 'object') state.partial = refreshes.thinned(directory.fresh(state.key, now).length)
    if (change?.kind === 'refresh') refreshes.push(state, change)
    else if (change !== undefined) outbox.push(state, [change])
    if (isFresh(entry, now)) this.watchForLapse(state, [entry])
    if (change?.kind !== 'refresh') watches.show(state)
    return stored
  }

  /** The key is ours now. Its interest bits stay, and those neighbours get what the cache had yet to learn. */
  adopt(state: KeyState): void {
    const { cache, clearBits, directory, outbox, clock } = this.node
    const now = clock.now()
    const before = new Map(state.entries)
    clearBits.release(state)
    cache.clear(state)
    state.authority = true
    state.distance = 0
    if (state.interest === undefined && state.watch === undefined) return
    const entries = directory.fresh(state.key, now)
    outbox.push(state, difference(before, entries, now))
    this.watchForLapse(state, entries)
  }

  /** The key is no longer ours. Its interest bits stay, and we become a cache between them and the new authority. */
  resign(state: KeyState): void {
    const { cache, directory } = this.node
    state.authority = false
    state.lapse?.timer.cancel()
    state.lapse = undefined
    // Expired entries too: their deletes may not have been pushed.
    for (const entry of directory.listings.get(state.key)?.entries.values() ?? []) {
      if (!isWithdrawal(entry)) cache.set(state, entry)
    }
  }

  /** Makes sure that a delete is pushed if one of these entries' providers falls silent. */
  watchForLapse(state: KeyState, entries: readonly Entry[]): void {
    const { clock, config } = this.node
    if (state.interest === undefined && state.watch === undefined) return
    const at = entries.reduce((first, { expires }) => Math.min(first, expires), Infinity) + config.lapseGrace
    if (at >= (state.lapse?.at ?? Infinity)) return
    state.lapse?.timer.cancel()
    state.lapse = { at, timer: clock.after(Math.ceil(at - clock.now()), () => this.onLapse(state, at)) }
  }

  private onLapse(state: KeyState, since: number): void {
    const { directory, clock, config, outbox, watches } = this.node
    const now = clock.now()
    const entries = [...(directory.listings.get(state.key)?.entries.values() ?? [])].filter(
      (entry) => !isWithdrawal(entry) && entry.expires + config.lapseGrace >= since
    )
    const over = ({ expires }: Entry): boolean => expires + config.lapseGrace <= now
    state.lapse = undefined
    outbox.push(
      state,
      entries.filter(over).map((entry) => lapseOf(entry, now))
    )
    this.watchForLapse(
      state,
      entries.filter((entry) => !over(entry))
    )
    watches.show(state)
  }
}
