import { type Entry, isFresh, isWithdrawal, weigh } from '../../core/entry.ts'
import type { Key } from '../../core/key.ts'
import { type Row, rowOf } from '../../core/slots.ts'
import type { Completeness } from '../../directory/completeness.ts'
import type { Directory } from '../../directory/directory.ts'
import { CupPart } from '../terms/config.ts'
import { Demand } from './demand.ts'
import type { Answer, KeyState } from './key-state.ts'

/** The keys that we cache, watch or push updates for, and their cached answers. */
export class Cache extends CupPart<{ directory: Directory; completeness: Completeness }> {
  readonly states = new Map<Key, KeyState>()
  /** Those that may be evicted, the least recently queried first. Pinned ones are taken out as they come up. */
  private readonly order = new Set<KeyState>()
  private bytes = 0

  add(key: Key, now: number): KeyState {
    // No spread, here or in `store`: V8 would keep the spread fields in a second allocation for every key.
    const state: KeyState = {
      key,
      point: this.parts.directory.locate(key),
      phase: { is: 'idle' },
      interest: undefined,
      demand: new Demand(),
      evictions: undefined,
      activeAt: now
    }
    this.states.set(key, state)
    this.order.add(state)
    return state
  }

  /** Notes a query, which puts off the key's eviction, or an update, which only shows that the key is not idle. */
  touch(state: KeyState, now: number, query: boolean): void {
    // Moving it to the end is the dearest part of a hit, and once a second is order enough.
    const newSecond = Math.floor(state.activeAt / 1000) !== Math.floor(now / 1000)
    if (query && newSecond && this.order.delete(state)) this.order.add(state)
    state.activeAt = now
  }

  remove(state: KeyState): void {
    this.discard(state.phase.answer)
    this.states.delete(state.key)
    this.order.delete(state)
  }

  /**
   * The answer to a query, if we have one now. An entry that has expired with neither a refresh nor a delete shows that
   * the cache is behind, so then there is none: an answer must not leave out a provider.
   */
  read(state: KeyState, now: number): Entry[] | undefined {
    const { completeness, config } = this.parts
    const { point, phase } = state
    if (phase.is === 'authority') return completeness.objection(point) ? undefined : this.fresh(state, now)
    const { answer } = phase
    if (answer === undefined || phase.pending?.stale === true) return undefined
    const fresh: Entry[] = []
    let expired = false
    for (const entry of answer.entries.values()) {
      if (isFresh(entry, now)) fresh.push(entry)
      else expired ||= !isWithdrawal(entry)
    }
    if (fresh.length === 0) return !expired && now < answer.emptyUntil ? fresh : undefined
    return expired && !answer.partial && !config.partialAnswers ? undefined : fresh
  }

  /** The live entries that we know of, whether or not they are all. */
  fresh({ key, phase: { root, answer } }: KeyState, now: number): Entry[] {
    if (root !== undefined) return root.catalog?.witnesses(now) ?? this.parts.directory.fresh(key, now)
    return [...(answer?.entries.values() ?? [])].filter((entry) => isFresh(entry, now))
  }

  /** One of them. */
  readRow({ key, phase: { root, answer } }: KeyState, row: Row, now: number): Entry | undefined {
    if (root?.catalog !== undefined) return root.catalog.witness(row, now)
    const entry = root === undefined ? answer?.entries.get(row) : this.parts.directory.get(key, row)
    return isFresh(entry, now) ? entry : undefined
  }

  /** No fewer than there are of them, and at no cost. */
  records({ key, phase }: KeyState): number {
    return (phase.answer?.entries ?? this.parts.directory.listings.get(key))?.size ?? 0
  }

  /** Makes an answer, which counts against the limit until it is discarded. */
  store(entries: Iterable<Entry>, { distance, partial, emptyUntil }: Omit<Answer, 'entries'>): Answer {
    const answer: Answer = { entries: new Map(), distance, partial, emptyUntil }
    for (const entry of entries) this.set(answer, entry)
    return answer
  }

  discard(answer: Answer | undefined): void {
    for (const entry of answer?.entries.values() ?? []) this.bytes -= weigh(entry)
  }

  amend(answer: Answer, fields: Partial<Omit<Answer, 'entries'>>): void {
    Object.assign(answer, fields)
  }

  set(answer: Answer, entry: Entry): void {
    const row = rowOf(entry.record)
    const previous = answer.entries.get(row)
    answer.entries.set(row, entry)
    this.bytes += weigh(entry) - (previous === undefined ? 0 : weigh(previous))
  }

  delete(answer: Answer, row: Row): void {
    const entry = answer.entries.get(row)
    if (answer.entries.delete(row) && entry !== undefined) this.bytes -= weigh(entry)
  }

  prune(answer: Answer, isOver: (entry: Entry) => boolean): void {
    for (const [row, entry] of answer.entries) if (isOver(entry)) this.delete(answer, row)
  }

  /** The key may be evicted again, now that no watch or pending query holds it. */
  unpin(state: KeyState): void {
    if (this.states.get(state.key) === state) this.order.add(state)
  }

  /** The next key to evict, if the limits leave no room for so many more. Pinned keys have bounds of their own. */
  victim(keys: number, isPinned: (state: KeyState) => boolean): KeyState | undefined {
    if (this.states.size + keys <= this.parts.config.limits.cacheKeys && !this.overfull()) return undefined
    for (const oldest of this.order) {
      if (!isPinned(oldest)) return oldest
      this.order.delete(oldest)
    }
    return undefined
  }

  overfull(): boolean {
    return this.bytes > this.parts.config.limits.cacheBytes
  }
}
