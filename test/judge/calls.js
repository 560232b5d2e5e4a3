import { listOf } from './presence.js'
import { TIMES } from './promises.js'
import { afterQuiet, lastQuiet, merged, overlaps } from './spans.js'

/** The errors of a node that doesn't know, and those that only a node outside the overlay may throw. */
const UNAVAILABLE = 'UnavailableError'
const OUTSIDE = ['JoinError', 'ClockSkewError', 'NotStartedError']
/** The limits that can make a call wait or fail. */
const ON_CALLS = ['directoryBytes', 'cacheKeys', 'cacheBytes', 'interest', 'pendingRequests', 'queuedUpdates']

/** How many of the largest entries may be in a provider's uplink ahead of a wanted one and its report. */
const IN_FLIGHT = 8

/** Failing is not free, and neither is waiting: a call may do so only while a fault is in its way. */
export class Calls {
  #conditions
  #obstacles = new Map()
  #limited

  constructor(conditions) {
    this.#conditions = conditions
    this.#limited = conditions.isLimited(...ON_CALLS)
  }

  /** A call is `{ run, began, ended, error }`. `end` is that of the history. */
  verdict({ run, key, instance, offer, began, ended, error }, end) {
    const conditions = this.#conditions
    const until = Math.min(ended, run.stopping, run.ended, end)
    const prompt = this.#prompt(began, until)
    const took = `${Math.round(until - began)} ms`
    // A client that has lost its member has to join again.
    const outside = [...conditions.away(run), ...(run.client ? conditions.outages : [])]
    const wasAway = outside.some((span) => overlaps(span, began - TIMES.relisting, Math.min(ended, end)))
    if (error !== undefined && error !== UNAVAILABLE) {
      if (this.#needsOlder(key, error)) return { allowance: 'older' }
      if (error === 'LimitError' && this.#limited) return { allowance: 'limit' }
      return OUTSIDE.includes(error) && wasAway ? { allowance: 'waits' } : { fault: `failed with ${error}` }
    }
    if (error === undefined && until - began <= prompt) return {}
    const queued = conditions.backlogs(run).some((span) => overlaps(span, began, until))
    const steps = offer !== undefined && (instance !== undefined || offer.catalog === true) ? 2 : 1
    if (until - began > steps * (TIMES.timeout + prompt) && !wasAway && !queued)
      return { fault: `had no result for ${took}` }
    if (this.#limited) return { allowance: 'limit' }
    const obstacles = this.#obstaclesOf(run)
    const hindered = obstacles.some((span) => overlaps(span, began, Math.min(ended, end)))
    if (hindered && afterQuiet(obstacles, began, prompt) >= until) return { allowance: 'waits' }
    const recall = this.#recallTime(began, until)
    if (
      recall > 0 &&
      afterQuiet(obstacles, began, prompt + recall) >= until &&
      (error === undefined || until - began >= TIMES.timeout - prompt)
    )
      return { allowance: 'slowRecall' }
    const outcome = error === undefined ? `took ${took}` : `failed with ${error} after ${took}`
    return { fault: `${outcome}, although no fault was in its way` }
  }

  /** Why a process was too slow to join, if it was. */
  joining(run, end) {
    const conditions = this.#conditions
    const until = Math.min(run.ready, run.stopping, run.ended, end)
    const others = conditions.members.filter(
      (other) => other !== run && other.started <= until && other.ready >= run.started
    )
    const obstacles = merged([...conditions.outages, ...conditions.absences.get(run)])
    // Those who join at once may have to take turns.
    const patience = TIMES.timeout + (others.length + 1) * conditions.exchange(run.started, until)
    if (afterQuiet(obstacles, run.started, patience) >= until) return undefined
    return `had not joined after ${Math.round(until - run.started)} ms, although no fault was in its way`
  }

  /** The last period up to `time` in which nothing kept a watch at the run from having the true set. */
  lastCalm(run, time) {
    const length =
      this.#prompt(time - TIMES.timeout, time) +
      this.#recallTime(time - TIMES.timeout, time) +
      (this.#limited ? TIMES.evictedWatch + TIMES.timeout : 0)
    const ended = lastQuiet(this.#obstaclesOf(run), time, length)
    return { began: ended - length, ended }
  }

  /** Whether the error names an older member, and the key is a catalog, is in one, or has instances. */
  #needsOlder(key, error) {
    const { members, history } = this.#conditions
    if (!members.some(({ peer, options }) => options.older && error === `LimitError for ${peer}`)) return false
    const isNew = (write) => write.key === key && (write.instance !== undefined || write.offer?.catalog)
    return key.startsWith(listOf('')) || history.writes.some(isNew)
  }

  /** A write goes to the authority, on to its heirs and back, and may need a new link for each. */
  #prompt(from, until) {
    return TIMES.call + 2 * this.#conditions.exchange(from, until)
  }

  /** What a lookup may wait for a provider that answers a recall over a slow uplink; 0 if there is none. */
  #recallTime(from, until) {
    const { history } = this.#conditions
    const times = this.#conditions.slowRecalls(from, until).map(({ peer, wait }) => {
      const own = new Set(history.writes.flatMap(({ run, key }) => (run.peer === peer ? key : [])))
      const least = TIMES.recall + wait * IN_FLIGHT
      const isWaiting = ({ key, began }) => own.has(key) && Math.abs(began - from) <= least
      const wanted = new Set(history.lookups.filter(isWaiting).map(({ key }) => key))
      return least + wait * wanted.size
    })
    return Math.max(0, ...times)
  }

  #obstaclesOf(run) {
    const conditions = this.#conditions
    if (!this.#obstacles.has(run)) {
      const returning = conditions.away(run).map(({ from, until }) => ({ from, until: until + TIMES.relisting }))
      this.#obstacles.set(run, merged([...conditions.changes, ...returning, ...conditions.backlogs(run)]))
    }
    return this.#obstacles.get(run)
  }
}
