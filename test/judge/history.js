/** A call that fails so has changed nothing, since its node had not joined. */
export const NOT_BEGUN = 'JoinError'

/**
 * All that the judge may know: which processes ran, the calls that were made and their results, what watches yielded,
 * and the faults that were injected. It is plain data, and holds nothing that was read from a node's insides.
 *
 * Times are in ms, and `Infinity` stands for what has not happened. An error is the name of its class, and
 * `LimitError for n3` if it names that peer as an older one. Such a peer's run has the option `older`.
 */
export class History {
  /** Each process, from its start to its end. A peer that restarts has several. */
  runs = []
  /** Provides and withdrawals, in the order in which they were made. A withdrawal has no `offer`. */
  writes = []
  lookups = []
  watches = []
  faults = []
  #clock
  #last = -Infinity

  /**
   * `hop` is the most that a message takes between two peers while no fault slows it. `leastTrip` is a floor for a
   * whole trip, for real processes that have to wait for a CPU.
   */
  constructor({ now, hop = 0, leastTrip = 0 }) {
    Object.assign(this, { hop, leastTrip })
    this.#clock = now
  }

  /** No two events get the same time, so that their order shows even where the clock has not moved. */
  now() {
    this.#last = Math.max(this.#clock(), this.#last + 1e-6)
    return this.#last
  }

  /**
   * `bootstrap` lists peers. With `datastore`, the process has that of the peer's last run, and provides again what
   * that holds: the run's `restored`. `options` are those of `can()` and `cup()` that differ from the defaults.
   */
  start({ peer, client = false, bootstrap = [], datastore = false, options = {} }) {
    const previous = datastore ? this.runs.findLast((run) => run.peer === peer) : undefined
    const never = { ready: Infinity, stopping: Infinity, ended: Infinity }
    const run = { peer, client, bootstrap, datastore, options, started: this.now(), ...never }
    run.restored = previous === undefined ? [] : this.#stored(previous)
    this.runs.push(run)
    return run
  }

  /** Its `ready()` has resolved. */
  ready(run) {
    run.ready = Math.min(run.ready, this.now())
  }

  /** Its `stop()` has been called. */
  stopping(run) {
    run.stopping = this.now()
  }

  /** `how` is `stopped`, `killed` (its machine resets the connections) or `vanished` (nothing comes back at all). */
  end(run, how) {
    Object.assign(run, { how, ended: this.now() })
  }

  /**
   * An `offer` is `{ value, ttl, ephemeral, catalog }`. `onStop` marks the withdrawals of a graceful stop, which leave the
   * datastore as it is. Returns the function that records the result.
   */
  write(run, key, offer, { instance, onStop = false } = {}) {
    const write = { run, key, instance, offer, onStop, began: this.now(), ended: Infinity }
    this.writes.push(write)
    return (error) => void Object.assign(write, { error, ended: this.now() })
  }

  /**
   * Returns the function that records the result: a list of `{ provider, instance, value }`, or an error. One that is
   * `streamed` is the set of a stream of changes, at a moment at which that says `live`.
   */
  lookup(run, key, { streamed = false } = {}) {
    const lookup = { run, key, streamed, watched: streamed, began: this.now(), ended: Infinity }
    this.lookups.push(lookup)
    return (result) => void Object.assign(lookup, outcome(result), { ended: this.now() })
  }

  /** A watch is recorded as the sets that it yields, and so is any other stream from which a reader builds a set. */
  watch(run, key) {
    const watch = { run, key, began: this.now(), ended: Infinity, sets: [] }
    this.watches.push(watch)
    const end = (error) => void Object.assign(watch, { error, ended: Math.min(watch.ended, this.now()) })
    const yielded = (result) => {
      if (Array.isArray(result)) watch.sets.push({ at: this.now(), entries: result })
      else end(result)
    }
    return { yielded, end: () => end(watch.error) }
  }

  /**
   * Records a fault that begins now, and returns the function that ends it.
   *
   * | `kind` | Details | What was done |
   * | --- | --- | --- |
   * | `freeze` | `peer` | The process stands still. |
   * | `offline` | `peer`, `deafAfter` | Its packets are lost, and from `deafAfter` ms on those for it too. |
   * | `reject` | `peer` | It hears nothing, and the others get resets and refusals. |
   * | `clock` | `peer` | Its clock is further off than is allowed. |
   * | `undialable` | `peer` | It can dial, but can't be dialled. |
   * | `link` | `ends`, `deafAfter` | Two peers can't reach each other, for `deafAfter` ms in one direction only. |
   * | `reset` | `ends` | A stream between two peers is reset. |
   * | `split` | `side` | These peers and the rest can't reach each other. |
   * | `delay` | `hop` | Each message takes up to so many ms more. |
   * | `uplink` | `peer`, `wait` | The peer sends slowly: one entry takes up to `wait` ms. |
   * | `backlog` | `peer`, `wait` | What the peer has sent waits up to so long for its uplink. |
   */
  fault(kind, details) {
    const fault = { kind, ...details, from: details.from ?? this.now(), until: details.until ?? Infinity }
    this.faults.push(fault)
    return () => {
      fault.until = Math.min(fault.until, this.now())
    }
  }

  /** The offers in a run's datastore. One is `unsure` if a call for it was open when the run ended. */
  #stored(run) {
    const stored = new Map(run.restored.map((each) => [`${each.key}\n${each.instance}`, each]))
    for (const { key, instance, offer, onStop, ended, error } of this.writes.filter((write) => write.run === run)) {
      const name = `${key}\n${instance}`
      if (onStop || error === NOT_BEGUN) continue
      if (ended === Infinity || (error !== undefined && ended >= Math.min(run.stopping, run.ended))) {
        if (stored.has(name)) stored.set(name, { ...stored.get(name), unsure: true })
      } else if (offer === undefined) stored.delete(name)
      else if (error === undefined) stored.set(name, { key, instance, offer })
    }
    return [...stored.values()]
  }
}

const outcome = (result) => (Array.isArray(result) ? { entries: result } : { error: result })
