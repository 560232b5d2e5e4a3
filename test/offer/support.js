import { isDeepStrictEqual } from 'node:util'
import { text } from '../nodes/support.js'
import { until } from '../support/wait.js'

/** An entry as `instance=value`, with `-` for no instance. */
export const label = ({ instance = '-', value }) => (value === undefined ? instance : `${instance}=${text(value)}`)
export const labels = (entries) => entries.map(label).sort()

/** Reads an iterator in the background, and keeps all that it yields. */
export function collect(iterator, show = (item) => item) {
  const items = []
  let failure
  const read = async () => {
    for await (const item of iterator) items.push(show(item))
  }
  read().catch((error) => {
    failure = error
  })
  const endsWith = (...last) =>
    until(`it yields ${JSON.stringify(last)}`, () => {
      if (failure !== undefined) throw failure
      return isDeepStrictEqual(items.slice(-last.length), last)
    })
  return { items, endsWith }
}

export const changeLabel = ({ type, entry }) => (entry === undefined ? type : `${type} ${label(entry)}`)

export const changesAt = ({ services }, key) => collect(services.cup.changes(key), changeLabel)
export const setsAt = ({ services }, key) => collect(services.cup.watch(key), labels)
export const listsAt = ({ services }, prefix) => collect(services.cup.watchList(prefix))
