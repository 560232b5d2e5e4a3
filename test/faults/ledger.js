/** How long a cache may lag behind an acknowledged change before its answer counts as wrong. */
export const GRACE = 1000

/** What each provider was told about each key, and when: the reference against which answers are judged. */
export class Ledger {
  /** By key and provider, the calls in order. One that has not succeeded has `acknowledged: Infinity`. */
  #calls = new Map()
  #killed = new Map()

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

  /** The providers that an answer given between `from` and `to` had to list, and those that it might. */
  expected(key, from, to) {
    const [required, allowed] = [[], []]
    for (const [id, calls] of this.#calls.get(key) ?? []) {
      const settled = calls.findLastIndex(({ acknowledged }) => acknowledged <= from)
      const states = calls.slice(settled).flatMap(({ listed, made }) => (made <= to ? [listed] : []))
      if (states.includes(true)) allowed.push(id)
      if (!states.includes(false) && !(this.#killed.get(id) <= to)) required.push(id)
    }
    return { required, allowed }
  }

  /** The providers that an answer wrongly leaves out, and those that it wrongly lists. */
  compare(key, answer, from, to) {
    const { required, allowed } = this.expected(key, from, to)
    return {
      missing: required.filter((id) => !answer.includes(id)),
      stale: answer.filter((id) => !allowed.includes(id))
    }
  }
}
