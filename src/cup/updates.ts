import { type Entry, isFresh, isWithdrawal } from '../core/entry.ts'
import { tooManyFor, unavailable } from '../core/failure.ts'
import { MAX_HOPS, MAX_RECORDS_PER_KEY, OLDER_MAX_ENTRIES } from '../core/limits.ts'
import type { Peer, Routing } from '../core/overlay.ts'
import { type Row, rowOf } from '../core/slots.ts'
import type { ClearBits } from './clear-bits.ts'
import type { LifeCycle } from './life-cycle.ts'
import type { Interest } from './push/interest.ts'
import type { Sender } from './push/sender.ts'
import type { Cache } from './state/cache.ts'
import type { Answer, KeyState } from './state/key-state.ts'
import { type Change, changeOf, difference, lapseOf, lead } from './terms/changes.ts'
import { CupPart } from './terms/config.ts'
import type { FirstTimeUpdate, MaintenanceUpdate, Progress, Refusal } from './terms/messages.ts'
import { Pages } from './terms/pages.ts'
import type { Watches } from './watches.ts'

/** What is left of such an update may leave out a provider. */
const UNTIMELY = unavailable("an entry's signed time is too far from this node's clock")

/** Handling updates (section 2.6 of the paper). */
export class Updates extends CupPart<{
  routing: Routing
  sender: Sender
  cache: Cache
  interest: Interest
  watches: Watches
  keys: LifeCycle
  clearBits: ClearBits
}> {
  readonly pages = new Pages()

  onUpdate(from: Peer, update: FirstTimeUpdate | MaintenanceUpdate): void {
    const { cache, counters, sender, keys, clock } = this.parts
    const state = cache.states.get(update.key)
    const asked = state?.phase.upstream?.peer === from
    counters.updatesReceived[update.kind]++
    const whole = update.kind === 'first-time' ? this.pages.add(from, update, asked) : update
    if (whole === undefined) {
      if (asked) keys.onProgress(state)
      return
    }
    if (!asked) {
      counters.dropped.unsolicited++
      if (whole.kind !== 'first-time' || whole.supplied) sender.clearBit(from, update.key)
      return
    }
    const { answer, upstream } = state.phase
    const now = clock.now()
    cache.touch(state, now, false)
    if ((whole.dropped ?? 0) > 0) keys.onBadAnswer(state, from, whole.kind !== 'first-time' || whole.supplied, UNTIMELY)
    else if (whole.kind === 'first-time') this.onFirstTime(state, from, whole, now)
    // Anything else that overtakes a pending answer is also in that answer.
    else if (upstream?.subscribed === true && answer !== undefined) this.onMaintenance(state, answer, whole, now)
    keys.makeRoom(0)
  }

  onProgress(from: Peer, { key }: Progress): void {
    const state = this.parts.cache.states.get(key)
    if (state?.phase.upstream?.peer === from) this.parts.keys.onProgress(state)
  }

  onRefusal(from: Peer, { key, failure }: Refusal): void {
    const state = this.parts.cache.states.get(key)
    this.pages.discard(from)
    if (state?.phase.upstream?.peer === from) this.parts.keys.onRefusal(state, from, failure)
  }

  /** Case 1: a first-time update replaces the cached entries, clears the pending flag and answers all who wait. */
  private onFirstTime(state: KeyState, from: Peer, update: FirstTimeUpdate, now: number): void {
    const { routing, cache, config, counters, keys } = this.parts
    if (update.entries.length >= OLDER_MAX_ENTRIES && !routing.supports(from, 'instances')) {
      // It may have been handed more than it can hold.
      keys.onFinalFailure(state, tooManyFor(from))
      return
    }
    const fresh = update.entries.filter((entry) => isFresh(entry, now))
    counters.dropped.expired += update.entries.length - fresh.length
    const tolerant = (update.partial || config.partialAnswers) && fresh.length > 0
    if (update.distance >= MAX_HOPS || (fresh.length < update.entries.length && !tolerant)) {
      // Case 3 for an answer: what expired on the way may have been refreshed since, so it must be asked for again.
      keys.onBadAnswer(state, from, update.supplied, unavailable('the answer expired on its way'))
      return
    }

    const before = state.phase.answer?.entries ?? new Map<Row, Entry>()
    // An upstream cache may lag behind what we have already seen by another route.
    const after = fresh.map((entry) => {
      const known = before.get(rowOf(entry.record))
      const ahead = known !== undefined && lead(entry.record, known) < 0
      return ahead && (isWithdrawal(known) || isFresh(known, now)) ? known : entry
    })
    const withdrawals = [...before.values()].filter((entry) => isWithdrawal(entry) && entry.forgotten > now)
    // However briefly an empty answer holds, it holds for those who are waiting for it.
    const given = fresh.length === 0 ? update.emptyUntil : Infinity
    const emptyUntil = Math.max(Math.min(given, now + config.emptyTtl), now + 1)
    const { distance, partial, supplied } = update
    const answer = cache.store([...withdrawals, ...after], { distance: distance + 1, partial, emptyUntil })
    const changes = state.interest === undefined ? [] : difference(before, after, now)
    state.demand.onAnswer()
    keys.onAnswer(state, { peer: from, subscribed: supplied }, answer, changes, now)
  }

  private onMaintenance(state: KeyState, answer: Answer, update: MaintenanceUpdate, now: number): void {
    const { cache, config, counters, interest, watches, keys, clearBits } = this.parts
    // Case 3: an update that has expired is neither applied nor pushed on.
    const entries = update.entries.filter((entry) => isWithdrawal(entry) || isFresh(entry, now))
    counters.dropped.expired += update.entries.length - entries.length
    if (entries.length === 0 && update.lapses.length === 0) return
    cache.amend(answer, { distance: Math.min(update.distance + 1, MAX_HOPS), partial: update.partial })

    // Case 2: with no one interested, the key's popularity decides whether the subscription goes on.
    const places = [...update.entries.map(({ record }) => record), ...update.lapses]
    const rows = places.map(({ provider, instance }) => rowOf({ key: state.key, provider, instance }))
    const isLive = (row: Row): boolean => isFresh(answer.entries.get(row), now)
    const occasion = config.naiveCutoff || state.demand.isOccasion(rows, isLive)
    if (occasion && clearBits.isUnpopular(state, state.demand.onUpdate())) {
      keys.drop(state)
      return
    }
    const changes = this.apply(state, answer, { ...update, entries }, now)
    interest.push(state, changes)
    watches.onChanges(state, changes, now)
  }

  private apply(state: KeyState, answer: Answer, { kind, entries, lapses }: MaintenanceUpdate, now: number): Change[] {
    const { cache, config, counters, watches } = this.parts
    const changes: Change[] = []
    let from = Infinity
    for (const lapse of lapses) {
      const row = rowOf({ key: state.key, ...lapse })
      const known = answer.entries.get(row)
      if (known === undefined || isWithdrawal(known) || lead(lapse, known) < 0) continue
      cache.delete(answer, row)
      changes.push(lapseOf(known, now))
    }
    for (const incoming of entries) {
      const known = answer.entries.get(rowOf(incoming.record))
      if (lead(incoming.record, known) < 0) counters.dropped.replayed++
      if (lead(incoming.record, known) <= 0) continue
      const change = changeOf(known, incoming, now)
      if (change === undefined || (known === undefined && !this.hasRoom(answer, now))) continue
      // A withdrawal is remembered until what it replaced would have expired.
      cache.set(answer, change.kind === 'delete' ? { ...incoming, forgotten: change.until } : incoming)
      changes.push(change)
      if (change.kind === 'refresh') from = Math.min(from, known?.expires ?? now)
    }
    if (changes.length === 0) return changes

    if (kind === 'delete') cache.amend(answer, { emptyUntil: now + config.emptyTtl })
    const to = changes.reduce((latest, { until }) => Math.max(latest, until), now)
    if (watches.has(state)) counters.justifiedUpdates++
    else state.demand.openInterval(kind === 'refresh' && from < Infinity ? from : now, to, now)
    return changes
  }

  private hasRoom(answer: Answer, now: number): boolean {
    if (answer.entries.size < MAX_RECORDS_PER_KEY) return true
    this.parts.cache.prune(answer, (entry) => !isFresh(entry, now))
    if (answer.entries.size < MAX_RECORDS_PER_KEY) return true
    this.parts.counters.dropped.overflow++
    return false
  }
}
