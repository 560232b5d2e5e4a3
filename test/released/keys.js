/** Keys that must never be missing, and the ways to look at them. */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { until } from '../support/wait.js'

const text = (bytes) => new TextDecoder().decode(bytes)

export const valuesOf = (entries) => entries.map(({ value }) => text(value)).sort()

/** A key that no one has used yet, of which that member is the authority. */
export async function keyOwnedBy({ id }, { can }, prefix) {
  for (let index = 0; index < 1000; index++) {
    const key = `${prefix}/${index}`
    if ((await can.findOwner(key)).id.toString() === id) return key
  }
  assert.fail(`${id} is the authority for none of 1,000 keys`)
}

/** Watches a key until its node stops. Gives the list of the sets so far, each as its values or as an error's text. */
export function record({ cup }, key) {
  const sets = []
  const read = async () => {
    for await (const entries of cup.watch(key)) sets.push(valuesOf(entries).join())
  }
  read().catch((error) => sets.push(String(error)))
  return sets
}

/**
 * Keys whose providers have been killed, so that nothing can put back what the members lose. They are handed out in
 * turn, so that a lookup has to reach the authority and no cache hides a loss.
 */
export class Orphans {
  #keys
  #next = 0

  /** Each version's `cup provide` lists `count` keys, each with that version's name as its value. */
  static async leave(versions, bootstrap, count) {
    const nameOf = (version, index) => `${version.name}/${index}`
    const provide = async (version) => {
      const input = Array.from({ length: count }, (_, index) => nameOf(version, index)).join('\n')
      const args = ['provide', '--from', '-', '--value', version.name, '--ttl', 3600, '--json']
      const provider = version.start([...args, '--bootstrap', bootstrap.join()], { input })
      await provider.wrote('stdout', /"provided"/)
      await provider.stop('SIGKILL')
    }
    await Promise.all(versions.map(provide))
    const turn = (_, index) => versions.map((version) => ({ key: nameOf(version, index), value: version.name }))
    return new Orphans(Array.from({ length: count }, turn).flat())
  }

  constructor(keys) {
    this.#keys = keys
  }

  take(count) {
    return Array.from({ length: count }, () => this.#keys[this.#next++ % this.#keys.length])
  }

  /** Each of the nodes looks up `count` keys. */
  async check(nodes, count) {
    const find = async (node, { key, value }) =>
      assert.deepEqual(valuesOf(await node.cup.lookup(key)), [value], `${node.name} looked up ${key}`)
    await Promise.all(nodes.flatMap((node) => this.take(count).map((orphan) => find(node, orphan))))
  }

  /** Runs `work`, while the nodes go on starting lookups. Gives how many each has made. */
  async checkDuring(nodes, work) {
    const lookups = []
    let working = true
    const ask = async () => {
      for (; working; await sleep(50)) lookups.push(this.check(nodes, 1).catch((error) => error))
    }
    void ask()
    try {
      await work()
    } finally {
      working = false
    }
    for (const failure of await Promise.all(lookups)) assert.ifError(failure)
    return lookups.length
  }

  /** Each of the nodes watches `count` keys. Gives a function that fails if a watch has ever shown another set. */
  async watch(nodes, count) {
    const watches = nodes.flatMap((node) => this.take(count).map((each) => [node, each, record(node, each.key)]))
    await until('each watch has its first set', () => watches.every(([, , sets]) => sets.length > 0))
    return () => {
      for (const [node, { key, value }, sets] of watches) assert.deepEqual(sets, [value], `${node.name} watched ${key}`)
    }
  }
}
