import type { Timer } from '../../core/clock.ts'
import { type Entry, isFresh, paginate } from '../../core/entry.ts'
import { type Key, keyToBytes } from '../../core/key.ts'
import type { Peer } from '../../core/overlay.ts'
import { rowOf } from '../../core/slots.ts'
import { shareOf } from '../../core/tally.ts'
import type { Cache } from '../state/cache.ts'
import { type KeyState, originOf } from '../state/key-state.ts'
import { Allowance, type Capacity, RANKS } from '../terms/capacity.ts'
import { type Change, expiryOf, lapseOf } from '../terms/changes.ts'
import { CupPart } from '../terms/config.ts'
import type { Lapse, MaintenanceKind, MaintenanceUpdate } from '../terms/messages.ts'
import type { Sender } from './sender.ts'
import { UpdateQueue } from './update-queue.ts'

const KINDS: readonly MaintenanceKind[] = ['refresh', 'append', 'delete']
/** So many fit a frame, however long their instances' names are. */
const LAPSES_PER_UPDATE = 500

/**
 * The fewest updates that carry the changes: each has those of one kind, as many as fit. Deletes go last, so that a
 * cache whose providers are all replaced is not empty in between.
 */
function updatesFor(state: KeyState, changes: readonly Change[]): MaintenanceUpdate[] {
  const { distance, partial } = originOf(state)
  const updates: MaintenanceUpdate[] = []
  for (const kind of KINDS) {
    const entries: Entry[] = []
    const lapses: Lapse[] = []
    for (const change of changes) {
      const { provider, instance, sequence } = change.entry.record
      if (change.kind !== kind) continue
      if (change.lapsed) lapses.push({ provider, sequence, ...(instance !== undefined && { instance }) })
      else entries.push(change.entry)
    }
    if (entries.length + lapses.length === 0) continue
    const pages = paginate(entries)
    while (pages.length + lapses.length > 0) {
      const page = { entries: pages.shift() ?? [], lapses: lapses.splice(0, LAPSES_PER_UPDATE) }
      updates.push({ type: 'update', kind, key: state.key, ...page, distance, partial })
    }
  }
  return updates
}

/** Adaptive control of update push (section 2.8 of the paper). */
export class Outbox extends CupPart<{ cache: Cache; sender: Sender }> {
  private readonly allowance = new Allowance(this.parts.clock, this.parts.config.capacity)
  private readonly queues = new Map<Peer, UpdateQueue>()
  private timer: Timer | undefined

  size(): number {
    let size = 0
    for (const queue of this.queues.values()) size += queue.size
    return size
  }

  limited(): boolean {
    return !this.allowance.unlimited()
  }

  setCapacity(capacity: Capacity): void {
    this.allowance.set(capacity)
    this.drain()
  }

  /** Sends changes to the peers, at once or as capacity allows. Returns those whose queues have no room for them. */
  push(state: KeyState, peers: Iterable<Peer>, changes: readonly Change[]): Peer[] {
    const { sender } = this.parts
    const overflowing: Peer[] = []
    let updates: MaintenanceUpdate[] | undefined
    let queued = 0
    for (const peer of peers) {
      if (this.allowance.unlimited() && !this.queues.has(peer) && !sender.congested(peer)) {
        updates ??= updatesFor(state, changes)
        for (const update of updates) sender.update(peer, update)
      } else if (this.enqueue(peer, state.key, changes)) queued++
      else overflowing.push(peer)
    }
    if (queued > 0) {
      this.allowance.earn(queued * (this.gathers() ? new Set(changes.map(({ kind }) => kind)).size : changes.length))
      this.drain()
    }
    return overflowing
  }

  cancel(peer: Peer, key: Key): void {
    const queue = this.queues.get(peer)
    queue?.removeKey(key)
    if (queue?.size === 0) this.queues.delete(peer)
  }

  /** Even a channel that is shut for good empties, as its updates expire. */
  removeExpired(now: number): void {
    for (const [peer, queue] of this.queues) {
      this.parts.counters.dropped.expired += queue.removeExpired(now)
      if (queue.size === 0) this.queues.delete(peer)
    }
  }

  drain(): void {
    const { clock, cache, sender } = this.parts
    this.timer?.cancel()
    for (;;) {
      const open = [...this.queues].filter(([peer]) => !sender.congested(peer))
      if (open.length === 0) return
      const wait = this.allowance.take()
      if (wait > 0) {
        if (wait < Infinity) this.timer = clock.after(wait, () => this.drain())
        return
      }
      // Each channel gets turns in proportion to the length of its queue, spread evenly.
      for (const [, queue] of open) queue.credit += queue.size
      const [peer, queue] = open.reduce((best, other) => (other[1].credit > best[1].credit ? other : best))
      queue.credit -= open.reduce((sum, [, { size }]) => sum + size, 0)
      const changes = queue.take(clock.now(), this.gathers())
      const state = changes[0] && cache.states.get(changes[0].entry.record.key)
      if (queue.size === 0) this.queues.delete(peer)
      // An entry that has expired in the queue must still end the longer-lived one that the neighbour holds.
      const now = clock.now()
      const current = changes.map((change) =>
        change.kind === 'delete' || isFresh(change.entry, now) ? change : lapseOf(change.entry, now)
      )
      if (state !== undefined) for (const update of updatesFor(state, current)) sender.update(peer, update)
    }
  }

  private gathers(): boolean {
    return this.parts.config.refreshes === 'aggregate'
  }

  private enqueue(peer: Peer, key: Key, changes: readonly Change[]): boolean {
    const queue = this.queues.get(peer) ?? new UpdateQueue()
    this.queues.set(peer, queue)
    for (const newer of changes) {
      // A neighbour that has yet to hear of an entry needs its refresh as much as it did the append.
      const older = queue.get(key, rowOf(newer.entry.record))
      const kind = older?.kind === 'append' && newer.kind === 'refresh' ? 'append' : newer.kind
      const change: Change = { ...newer, kind, until: Math.max(newer.until, older?.until ?? 0) }
      queue.add({ change, rank: this.rank(change) })
    }
    const limit = this.parts.config.limits.queuedUpdates
    const fits = queue.size <= shareOf(limit) && this.size() <= limit
    if (!fits) this.cancel(peer, key)
    return fits
  }

  private rank(change: Change): number {
    const { kind, entry } = change
    const { order } = this.parts.config
    if (typeof order === 'string') return RANKS[order][kind]
    return order({ kind, key: keyToBytes(entry.record.key), expiresIn: expiryOf(change) - this.parts.clock.now() })
  }
}
