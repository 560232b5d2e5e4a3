import { slotOf } from './model.js'

/** The key under which a read of a prefix's catalog is recorded. Its entries are `{ name }`, with the full key. */
export const listOf = (prefix) => `list ${prefix}`

const nameless = ({ offer, ...statement }, counts) => ({
  ...statement,
  gaps: undefined,
  ends: undefined,
  offer: offer !== undefined && counts(offer) ? { ...offer, value: undefined } : undefined
})

/**
 * Judges the answers that say only who or what is there: a catalog's names, and the peers that an older reader sees under
 * a key with instances. Each such name stands for some slots. It must be shown if one of them must, and may be if one may.
 */
export class Presence {
  #answers
  #model
  #keys
  #withInstances
  #names = new Map()

  constructor({ writes }, model, answers) {
    this.#answers = answers
    this.#model = model
    this.#keys = new Set(writes.map(({ key }) => key))
    this.#withInstances = new Set(writes.flatMap(({ key, instance }) => (instance === undefined ? [] : key)))
  }

  concerns({ run, key }) {
    return key.startsWith(listOf('')) || (run.options.older === true && this.#withInstances.has(key))
  }

  verdict(read, entries) {
    const names = this.#namesOf(read.key)
    const shown = new Set(entries.map(({ name, provider }) => name ?? provider))
    const faults = [...shown].flatMap((name) => (names.has(name) ? [] : `${name} was never provided`))
    if (shown.size < entries.length) faults.push('a name is listed twice')
    const allowances = new Set()
    const judge = (part, slots) => this.#answers.verdict(read, part, slots, entries)
    for (const [name, slots] of names) {
      const verdicts = shown.has(name)
        ? [...slots].map(([slot, statements]) => judge([{ provider: slot }], new Map([[slot, statements]])))
        : [judge([], slots)]
      const best = verdicts
        .filter((each) => each.faults.length === 0)
        .sort((a, b) => a.allowances.size - b.allowances.size)[0]
      if (best === undefined) faults.push(shown.has(name) ? `${name} has no provider` : `${name} is missing`)
      for (const allowance of best?.allowances ?? []) allowances.add(allowance)
    }
    return { faults, allowances }
  }

  /** The slots behind each name, with statements that say only whether the slot counts for it. */
  #namesOf(subject) {
    if (this.#names.has(subject)) return this.#names.get(subject)
    const names = new Map()
    const isList = subject.startsWith(listOf(''))
    const keys = isList ? [...this.#keys].filter((key) => listOf(key.replace(/[^/]*$/, '')) === subject) : [subject]
    for (const key of keys) {
      for (const statements of this.#model.slots(key).values()) {
        const [{ run, instance }] = statements
        const name = isList ? key : run.peer
        const counted = statements.map((each) => nameless(each, ({ catalog }) => !isList || catalog === true))
        names.set(name, (names.get(name) ?? new Map()).set(slotOf({ provider: run.peer, instance }), counted))
      }
    }
    this.#names.set(subject, names)
    return names
  }
}
