import { type Entry, paginate } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Peer } from '../core/overlay.ts'
import type { Tally } from '../core/tally.ts'
import type { Authority } from './authority.ts'
import type { OwnEntries } from './own-entries.ts'
import type { Interest } from './push/interest.ts'
import type { RefreshPushes } from './push/refreshes.ts'
import type { Sender } from './push/sender.ts'
import { hearsChanges, type KeyState, originOf, type Pending, type Waiter } from './state/key-state.ts'
import { CupPart } from './terms/config.ts'

type Parts = {
  sender: Sender
  interest: Interest
  authority: Authority
  refreshes: RefreshPushes
  own: OwnEntries
  owed: Tally
}

function neighboursAmong(waiters: readonly Waiter[]): Set<Peer> {
  return new Set(waiters.flatMap((waiter) => (waiter.type === 'neighbour' ? [waiter.peer] : [])))
}

/** Gives each asker its answer or its failure, at once or after a wait behind the Pending-First-Update flag. */
export class Answers extends CupPart<Parts> {
  /** Answers a neighbour with a first-time update, and sets its interest bit if we can and it wants that. */
  reply(state: KeyState, to: Peer, reach: number, entries: readonly Entry[]): void {
    const { sender, interest, authority, refreshes, clock, config } = this.parts
    const { key, phase } = state
    const { distance } = originOf(state)
    const supplied = hearsChanges(state) && distance < reach
    const failure =
      interest.objection(state, to) ?? (supplied ? interest.set(state, to) : void interest.clear(state, to))
    if (failure !== undefined) {
      interest.revoke(state, failure, [to])
      return
    }
    authority.watchForLapse(state, entries)
    const partial = phase.answer?.partial ?? refreshes.isPartial(key, clock.now())
    const emptyUntil = phase.answer?.emptyUntil ?? clock.now() + config.emptyTtl
    paginate(entries).forEach((page, index, pages) => {
      const answer = { key, entries: page, distance, partial, supplied, more: index < pages.length - 1, emptyUntil }
      sender.update(to, { type: 'update', kind: 'first-time', ...answer })
    })
  }

  wait(pending: Pending, waiter: Waiter): void {
    pending.waiters.push(waiter)
    if (waiter.type === 'neighbour') this.parts.owed.add(waiter.peer, 1)
  }

  reportProgress({ key }: KeyState, { waiters }: Pending): void {
    for (const peer of neighboursAmong(waiters)) this.parts.sender.update(peer, { type: 'progress', key })
  }

  /** Takes out the waiters that match, and returns them. */
  take(pending: Pending, matches: (waiter: Waiter, index: number) => boolean): Waiter[] {
    const taken = pending.waiters.filter(matches)
    pending.waiters = pending.waiters.filter((waiter, index) => !matches(waiter, index))
    for (const waiter of taken) if (waiter.type === 'neighbour') this.parts.owed.add(waiter.peer, -1)
    return taken
  }

  /** Answers the neighbours now. The function that it returns answers the local callers, who may call back in. */
  serve(state: KeyState, waiters: readonly Waiter[], entries: Entry[], now: number): () => void {
    const { counters, own } = this.parts
    for (const waiter of waiters) {
      counters.missWait += now - waiter.since
      if (waiter.type === 'neighbour') this.reply(state, waiter.peer, waiter.reach, entries)
    }
    return () => {
      for (const waiter of waiters) if (waiter.type === 'local') waiter.done(own.addTo(state.key, entries, now))
    }
  }

  /** Like `serve`, with a failure. It also ends every subscription to the key. */
  refuse(state: KeyState, waiters: readonly Waiter[], failure: Failure): () => void {
    this.parts.interest.revoke(state, failure, new Set([...(state.interest ?? []), ...neighboursAmong(waiters)]))
    return () => {
      for (const waiter of waiters) if (waiter.type === 'local') waiter.done(failure)
    }
  }
}
