/** How long a cache may lag behind an acknowledged change before its answer counts as late. */
export const GRACE = 1000
/** And before it counts as wrong: a cache below a silent member hears nothing until the silence has been noticed. */
export const OUTAGE = 15_000

/** What each provider was told about each key, and when: the reference against which answers are judged. */
export class Ledger {
  /** By key and provider, the calls in order. One that has not succeeded has `acknowledged: Infinity`. */
  #calls = new Map()
  #killed = new Map()
  #excuses = []
  #forgotten = new Set()

  keys() {
    return [...this.#calls.keys()]
  }

  /** Makes the provider provide or withdraw the key, and tells whether that was acknowledged. */
  async change(provider, key, listed) {
    const providers = this.#calls.get(key) ?? new Map()
    const calls = providers.get(provider.id) ?? [{ listed: false, made: -Infinity, acknowledged: -Infinity }]
    const call = { listed, made: performance.now(), acknowledged: Infinity }
    this.#calls.set(key, providers.set(provider.id, [...calls, call]))
    try {
      await provider.call(listed ? 'provide' : 'withdraw', key)
      call.acknowledged = performance.now()
      return true
    } catch {
      return false
    }
  }

  /** A killed provider's entries may stay until they expire, or be lost. */
  kill(provider) {
    this.#killed.set(provider.id, performance.now())
  }

  /** A withdrawal has been lost with all its holders if its provider is dead too, and an old copy may then show. */
  forgetWithdrawalsOfKilled() {
    this.#forgotten = new Set(this.#killed.keys())
  }

  /** A provider that restarts is not listed until it has provided its keys again. */
  excuse({ id }) {
    this.#excuses.push({ id, from: performance.now(), to: Infinity })
  }

  endExcuses() {
    for (const excuse of this.#excuses) excuse.to = Math.min(excuse.to, performance.now())
  }

  /** The providers that an answer given between `from` and `to` had to list, and those that it might. */
  expected(key, from, to) {
    const [required, allowed] = [[], []]
    for (const [id, calls] of this.#calls.get(key) ?? []) {
      const settled = calls.findLastIndex(({ acknowledged }) => acknowledged <= from)
      const states = calls.slice(settled).flatMap(({ listed, made }) => (made <= to ? [listed] : []))
      if (states.includes(true) || this.#forgotten.has(id)) allowed.push(id)
      if (!states.includes(false) && !(this.#killed.get(id) <= to)) required.push(id)
    }
    return { required, allowed }
  }

  /** The providers that an answer leaves out wrongly or with an excuse, and those that it wrongly lists. */
  compare(key, answer, from, to) {
    const { required, allowed } = this.expected(key, from, to)
    const absent = required.filter((id) => !answer.includes(id))
    const isExcused = (id) => this.#excuses.some((excuse) => excuse.id === id && excuse.from <= to && excuse.to >= from)
    return {
      missing: absent.filter((id) => !isExcused(id)),
      excused: absent.filter(isExcused),
      stale: answer.filter((id) => !allowed.includes(id))
    }
  }
}
