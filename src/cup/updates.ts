import { type Entry, isFresh, isWithdrawal } from '../core/entry.ts'
import { unavailable } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { MAX_HOPS, MAX_PROVIDERS, MAX_RECORDS_PER_KEY } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { KeyState } from './cache.ts'
import { type Change, changeOf, difference, lapseOf } from './changes.ts'
import { openWindow } from './justified.ts'
import type { FirstTimeUpdate, MaintenanceUpdate } from './messages.ts'
import type { CupNode } from './node.ts'

/** Handling updates (section 2.6 of the paper). */
export class Updates {
  private readonly node: CupNode
  /** The first pages of each neighbour's current answer, if we asked for it. Two answers' pages never interleave. */
  private readonly pages = new Map<Peer, { key: Key; entries: Entry[] | undefined }>()

  constructor(node: CupNode) {
    this.node = node
  }

  onUpdate(from: Peer, update: FirstTimeUpdate | MaintenanceUpdate): void {
    const { cache, counters, clearBits, clock } = this.node
    counters.updatesReceived[update.kind]++
    const whole = update.kind === 'first-time' ? this.assemble(from, update) : update
    if (whole === undefined) return
    const state = cache.states.get(update.key)
    if (state?.upstream !== from) {
      counters.dropped.unsolicited++
      if (whole.kind !== 'first-time' || whole.supplied) clearBits.queue(from, update.key)
      return
    }
    state.activeAt = clock.now()
    if (whole.kind === 'first-time') this.onFirstTime(state, whole)
    // Anything else that overtakes a pending answer is also in that answer.
    else if (state.supplied) this.onMaintenance(state, whole)
    cache.makeRoom(0)
  }

  discardPages(peer: Peer): void {
    this.pages.delete(peer)
  }

  private assemble(from: Peer, page: FirstTimeUpdate): FirstTimeUpdate | undefined {
    const earlier = this.pages.get(from)
    if (earlier === undefined && !page.more) return page
    const asked = this.node.cache.states.get(page.key)?.upstream === from
    const before = earlier?.key === page.key ? earlier.entries : []
    const entries = asked ? before?.concat(page.entries).slice(0, MAX_PROVIDERS) : undefined
    if (page.more) this.pages.set(from, { key: page.key, entries })
    else this.pages.delete(from)
    if (page.more) return undefined
    // If we have asked anew since its first page went by, the new answer is still to come.
    return entries === undefined ? (asked ? undefined : page) : { ...page, entries }
  }

  /** Case 1: a first-time update replaces the cached entries, clears the pending flag and answers all who wait. */
  private onFirstTime(state: KeyState, update: FirstTimeUpdate): void {
    const { cache, clock, config, counters, pending, outbox, watches } = this.node
    const now = clock.now()
    const fresh = update.entries.filter((entry) => isFresh(entry, now))
    counters.dropped.expired += update.entries.length - fresh.length
    const tolerant = (update.partial || config.partialAnswers) && fresh.length > 0
    if (update.distance >= MAX_HOPS || (fresh.length < update.entries.length && !tolerant)) {
      // Case 3 for an answer: what expired on the way may have been refreshed since, so it must be asked for again.
      state.supplied = update.supplied
      this.node.upstream.resupply(state, unavailable('the answer expired on its way'))
      return
    }

    const before = new Map(state.entries)
    // An upstream cache may lag behind what we have already seen by another route.
    const after = fresh.map((entry) => {
      const known = before.get(entry.record.provider)
      const ahead = known !== undefined && known.record.sequence > entry.record.sequence
      return ahead && (isWithdrawal(known) || isFresh(known, now)) ? known : entry
    })
    const withdrawals = [...before.values()].filter((entry) => isWithdrawal(entry) && entry.forgotten > now)
    cache.clear(state)
    state.entries = new Map()
    for (const entry of [...withdrawals, ...after]) cache.set(state, entry)

    state.supplied = update.supplied
    state.distance = update.distance + 1
    state.partial = update.partial
    // However briefly an empty answer holds, it holds for those who are waiting for it.
    const emptyUntil = fresh.length === 0 ? update.emptyUntil : Infinity
    state.emptyUntil = Math.max(Math.min(emptyUntil, now + config.emptyTtl), now + 1)
    state.queries = 0
    state.idleUpdates = 0
    if (state.interest !== undefined) outbox.push(state, difference(before, after, now))
    if (state.pending !== undefined) {
      pending.resolve(state, now)
    } else {
      if (!state.supplied) this.node.interest.revoke(state, unavailable('no supply from upstream'))
      watches.show(state)
    }
  }

  private onMaintenance(state: KeyState, update: MaintenanceUpdate): void {
    const { cache, clock, counters, outbox, watches } = this.node
    const now = clock.now()
    // Case 3: an update that has expired is neither applied nor pushed on.
    const entries = update.entries.filter((entry) => isWithdrawal(entry) || isFresh(entry, now))
    counters.dropped.expired += update.entries.length - entries.length
    if (entries.length === 0 && update.lapses.length === 0) return
    state.distance = Math.min(update.distance + 1, MAX_HOPS)
    state.partial = update.partial

    // Case 2: with no one interested, the key's popularity decides whether the supply goes on.
    if (this.paces(state, update, now)) {
      const { queries } = state
      state.idleUpdates = queries > 0 ? 0 : state.idleUpdates + 1
      state.queries = 0
      if (this.node.clearBits.unwanted(state, queries)) {
        cache.drop(state)
        return
      }
    }
    const changes = this.apply(state, entries, update, now)
    outbox.push(state, changes)
    watches.show(state)
  }

  /** Whether this update is an occasion for the cut-off decision (section 3.6 of the paper). */
  private paces(state: KeyState, { entries, lapses }: MaintenanceUpdate, now: number): boolean {
    if (this.node.config.naiveCutoff) return true
    const providers = [...entries.map(({ record }) => record.provider), ...lapses.map(({ provider }) => provider)]
    if (state.pacemaker !== undefined && providers.includes(state.pacemaker)) return true
    const current = state.pacemaker === undefined ? undefined : state.entries?.get(state.pacemaker)
    if (current !== undefined && isFresh(current, now)) return false
    state.pacemaker = providers[0]
    return true
  }

  private apply(state: KeyState, entries: readonly Entry[], update: MaintenanceUpdate, now: number): Change[] {
    const { cache, config, counters } = this.node
    const changes: Change[] = []
    let from = Infinity
    for (const { provider, sequence } of update.lapses) {
      const known = state.entries?.get(provider)
      if (known === undefined || isWithdrawal(known) || known.record.sequence > sequence) continue
      cache.delete(state, provider)
      changes.push(lapseOf(known, now))
    }
    for (const incoming of entries) {
      const known = state.entries?.get(incoming.record.provider)
      if (known !== undefined && known.record.sequence >= incoming.record.sequence) {
        if (known.record.sequence > incoming.record.sequence) counters.dropped.replayed++
        continue
      }
      const change = changeOf(known, incoming, now)
      if (change === undefined || (known === undefined && !this.hasRoom(state, now))) continue
      // A withdrawal is remembered until what it replaced would have expired.
      cache.set(state, change.kind === 'delete' ? { ...incoming, forgotten: change.until } : incoming)
      changes.push(change)
      if (change.kind === 'refresh') from = Math.min(from, known?.expires ?? now)
    }
    if (changes.length === 0) return changes

    if (update.kind === 'delete') state.emptyUntil = now + config.emptyTtl
    const to = changes.reduce((latest, { until }) => Math.max(latest, until), now)
    if (state.watch !== undefined) counters.justifiedUpdates++
    else openWindow(state, { from: update.kind === 'refresh' && from < Infinity ? from : now, to }, now)
    return changes
  }

  private hasRoom(state: KeyState, now: number): boolean {
    const { cache, counters } = this.node
    if ((state.entries?.size ?? 0) < MAX_RECORDS_PER_KEY) return true
    for (const [provider, entry] of state.entries ?? []) if (!isFresh(entry, now)) cache.delete(state, provider)
    if ((state.entries?.size ?? 0) < MAX_RECORDS_PER_KEY) return true
    counters.dropped.overflow++
    return false
  }
}
