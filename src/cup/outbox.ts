import type { Timer } from '../core/clock.ts'
import { type Entry, isFresh, paginate } from '../core/entry.ts'
import { type Key, keyToBytes } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import type { KeyState } from './cache.ts'
import { Allowance, type Capacity, RANKS } from './capacity.ts'
import { type Change, expiryOf, lapseOf } from './changes.ts'
import { shareOf } from './config.ts'
import type { MaintenanceKind, MaintenanceUpdate } from './messages.ts'
import type { CupNode } from './node.ts'
import { UpdateQueue } from './update-queue.ts'

const KINDS: readonly MaintenanceKind[] = ['delete', 'refresh', 'append']

/** The fewest updates that carry the changes: each has those of one kind, as many as fit. */
function updatesFor({ key, distance, partial }: KeyState, changes: readonly Change[]): MaintenanceUpdate[] {
  const updates: MaintenanceUpdate[] = []
  for (const kind of KINDS) {
    const entries: Entry[] = []
    let lapses: Array<MaintenanceUpdate['lapses'][number]> = []
    for (const change of changes) {
      const { provider, sequence } = change.entry.record
      if (change.kind !== kind) continue
      if (change.lapsed) lapses.push({ provider, sequence })
      else entries.push(change.entry)
    }
    if (entries.length + lapses.length === 0) continue
    for (const page of paginate(entries)) {
      updates.push({ type: 'update', kind, key, entries: page, lapses, distance, partial })
      lapses = []
    }
  }
  return updates
}

/** Adaptive control of update push (section 2.8 of the paper). */
export class Outbox {
  readonly allowance: Allowance
  private readonly node: CupNode
  private readonly queues = new Map<Peer, UpdateQueue>()
  private timer: Timer | undefined

  constructor(node: CupNode) {
    this.node = node
    this.allowance = new Allowance(node.clock, node.config.capacity)
  }

  size(): number {
    let size = 0
    for (const queue of this.queues.values()) size += queue.size
    return size
  }

  setCapacity(capacity: Capacity): void {
    this.allowance.set(capacity)
    this.drain()
  }

  /** Pushes changes to the neighbours whose interest bits are set, at once or as capacity allows. */
  push(state: KeyState, changes: readonly Change[]): void {
    if (state.interest === undefined || changes.length === 0) return
    let updates: MaintenanceUpdate[] | undefined
    let queued = 0
    for (const peer of [...state.interest]) {
      if (this.allowance.unlimited() && !this.queues.has(peer) && !this.node.transport.congested(peer)) {
        updates ??= updatesFor(state, changes)
        for (const update of updates) this.node.sendUpdate(peer, update)
      } else {
        queued++
        this.enqueue(peer, state, changes)
      }
    }
    if (queued === 0) return
    this.allowance.earn(queued * (this.gathers() ? new Set(changes.map(({ kind }) => kind)).size : changes.length))
    this.drain()
  }

  cancel(peer: Peer, key: Key): void {
    const queue = this.queues.get(peer)
    queue?.removeKey(key)
    if (queue?.size === 0) this.queues.delete(peer)
  }

  /** Even a channel that is shut for good empties, as its updates expire. */
  removeExpired(now: number): void {
    for (const [peer, queue] of this.queues) {
      this.node.counters.dropped.expired += queue.removeExpired(now)
      if (queue.size === 0) this.queues.delete(peer)
    }
  }

  drain(): void {
    const { clock, cache, transport } = this.node
    this.timer?.cancel()
    for (;;) {
      const open = [...this.queues].filter(([peer]) => !transport.congested(peer))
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
      if (state !== undefined) for (const update of updatesFor(state, current)) this.node.sendUpdate(peer, update)
    }
  }

  private gathers(): boolean {
    return this.node.config.refreshes === 'aggregate'
  }

  private enqueue(peer: Peer, state: KeyState, changes: readonly Change[]): void {
    const { config, counters, interest } = this.node
    const queue = this.queues.get(peer) ?? new UpdateQueue()
    this.queues.set(peer, queue)
    for (const newer of changes) {
      // A neighbour that has yet to hear of an entry needs its refresh as much as it did the append.
      const older = queue.get(state.key, newer.entry.record.provider)
      const kind = older?.kind === 'append' && newer.kind === 'refresh' ? 'append' : newer.kind
      const change: Change = { ...newer, kind, until: Math.max(newer.until, older?.until ?? 0) }
      queue.add({ change, rank: this.rank(change) })
    }
    const limit = config.limits.queuedUpdates
    if (queue.size <= shareOf(limit) && this.size() <= limit) return
    // To lose an update in silence would leave the neighbour with a wrong cache. It must ask again instead.
    counters.dropped.overflow++
    interest.revoke(state, { fault: 'busy', detail: `queues are limited to ${shareOf(limit)} updates a peer` }, [peer])
  }

  private rank(change: Change): number {
    const { kind, entry } = change
    const { order } = this.node.config
    if (typeof order === 'string') return RANKS[order][kind]
    return order({ kind, key: keyToBytes(entry.record.key), expiresIn: expiryOf(change) - this.node.clock.now() })
  }
}
