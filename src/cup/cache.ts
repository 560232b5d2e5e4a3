import type { Timer } from '../core/clock.ts'
import { type Entry, isFresh, isWithdrawal, weigh } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import type { Point } from '../core/zone.ts'
import type { Window } from './justified.ts'
import type { CupNode } from './node.ts'
import type { Pending } from './pending.ts'
import type { Watch } from './watches.ts'

/** A node's bookkeeping for one key (section 2.3 of the paper). */
export interface KeyState {
  readonly key: Key
  readonly point: Point
  /** The interest vector. */
  interest: Set<Peer> | undefined
  /** The Pending-First-Update flag, with all who wait for the answer. */
  pending: Pending | undefined
  watch: Watch | undefined
  /** Whether answers come from our directory. Then `entries` is unset: the cache and the directory are disjoint. */
  authority: boolean
  /** The cached entries, and the withdrawals seen, by provider. */
  entries: Map<Peer, Entry> | undefined
  /** Until when the cache holds if it has no entries. */
  emptyUntil: number
  partial: boolean
  /** The one neighbour from which we take updates for the key. */
  upstream: Peer | undefined
  /** Whether `upstream` has set our interest bit. */
  supplied: boolean
  distance: number
  /** The popularity measure: queries since the last update. */
  queries: number
  idleUpdates: number
  /** The provider whose updates time the cut-off decision, which makes it independent of their number. */
  pacemaker: Peer | undefined
  /** How often in quick succession upstream has ended the supply for lack of room, and when it last did. */
  squeezed: { count: number; at: number } | undefined
  /** When it last saw a query or an update. */
  activeAt: number
  /** Received updates that no query has justified yet. */
  windows: Window[] | undefined
  /** At the authority: the next lapse. */
  lapse: { at: number; timer: Timer } | undefined
}

const EVICTED: Failure = { fault: 'busy', detail: 'a cache on the path is at its limit' }

/** The keys that we cache, watch or supply. */
export class Cache {
  readonly states = new Map<Key, KeyState>()
  private readonly node: CupNode
  /** Those that may be evicted, the least recently queried first. Pinned ones are taken out as they come up. */
  private readonly order = new Set<KeyState>()
  private bytes = 0

  constructor(node: CupNode) {
    this.node = node
  }

  /** The key's state, made if need be, and marked as just used. */
  use(key: Key, now: number): KeyState {
    const known = this.states.get(key)
    if (known !== undefined) {
      // Moving it to the end is the dearest part of a hit, and once a second is order enough.
      if (Math.floor(known.activeAt / 1000) !== Math.floor(now / 1000) && this.order.delete(known))
        this.order.add(known)
      known.activeAt = now
      return known
    }
    this.makeRoom(1)
    const state: KeyState = {
      key,
      point: this.node.directory.listings.get(key)?.point ?? this.node.overlay.locate(key),
      interest: undefined,
      pending: undefined,
      watch: undefined,
      authority: false,
      entries: undefined,
      emptyUntil: 0,
      partial: false,
      upstream: undefined,
      supplied: false,
      distance: 0,
      queries: 0,
      idleUpdates: 0,
      pacemaker: undefined,
      squeezed: undefined,
      activeAt: now,
      windows: undefined,
      lapse: undefined
    }
    this.states.set(key, state)
    this.order.add(state)
    this.node.sweeper.arm()
    return state
  }

  /**
   * The answer to a query, if we have one now. An entry that has expired with neither a refresh nor a delete shows that
   * the cache is behind, so then there is none: an answer must not leave out a provider.
   */
  answer(state: KeyState, now: number): Entry[] | undefined {
    const { overlay, handovers, directory } = this.node
    if (state.authority) {
      const whole = overlay.serves(state.point) && handovers.shortfall(state.point, now) === undefined
      return whole ? directory.fresh(state.key, now) : undefined
    }
    if (state.entries === undefined || state.pending?.resupply === true) return undefined
    const fresh: Entry[] = []
    let expired = false
    for (const entry of state.entries.values()) {
      if (isFresh(entry, now)) fresh.push(entry)
      else expired ||= !isWithdrawal(entry)
    }
    if (fresh.length === 0) return !expired && now < state.emptyUntil ? fresh : undefined
    return expired && !state.partial && !this.node.config.partialAnswers ? undefined : fresh
  }

  set(state: KeyState, entry: Entry): void {
    state.entries ??= new Map()
    const previous = state.entries.get(entry.record.provider)
    state.entries.set(entry.record.provider, entry)
    this.bytes += weigh(entry) - (previous === undefined ? 0 : weigh(previous))
  }

  delete(state: KeyState, provider: Peer): void {
    const entry = state.entries?.get(provider)
    if (entry === undefined) return
    state.entries?.delete(provider)
    this.bytes -= weigh(entry)
  }

  clear(state: KeyState): void {
    for (const entry of state.entries?.values() ?? []) this.bytes -= weigh(entry)
    state.entries = undefined
  }

  /** Forgets the key, and leaves no neighbour believing in a supply from us or to us. */
  drop(state: KeyState, failure = unavailable('the key was dropped from a cache on its path')): void {
    this.node.clearBits.release(state)
    this.node.interest.revoke(state, failure)
    state.lapse?.timer.cancel()
    this.clear(state)
    this.states.delete(state.key)
    this.order.delete(state)
  }

  /** The key may be evicted again, now that no watch or pending query holds it. */
  unpin(state: KeyState): void {
    if (this.states.get(state.key) === state) this.order.add(state)
  }

  /** Evicts until the limits leave room for so many more keys. Watched and pending keys have bounds of their own. */
  makeRoom(keys: number): void {
    const { cacheKeys } = this.node.config.limits
    const full = (): boolean => this.states.size + keys > cacheKeys || this.overfull()
    if (!full()) return
    for (const oldest of this.order) {
      if (oldest.watch === undefined && oldest.pending === undefined) this.drop(oldest, EVICTED)
      else this.order.delete(oldest)
      if (!full()) return
    }
  }

  overfull(): boolean {
    return this.bytes > this.node.config.limits.cacheBytes
  }
}
