// Holds a recorded history against docs/guarantees.md. It imports nothing of the product, and reads no node.
import { Answers } from './answers.js'
import { Calls } from './calls.js'
import { Conditions } from './conditions.js'
import { Model } from './model.js'
import { Presence } from './presence.js'

/** A judge that would excuse more of the false `[]` than this decides too little to be trusted. */
export const MOST_EXCUSED = 0.15

/**
 * Gives the `violations` in order of time, each with its `kind` (`answer` or `call`), `run`, `key`, `at` and `text`.
 * The `tally` counts what was judged and each allowance that was needed. It also measures the judge: each answer that
 * lists someone is `substituted` by `[]`, and `excused` counts those that would have passed.
 */
export function judge(history) {
  const end = history.now()
  const conditions = new Conditions(history)
  const model = new Model(history, conditions)
  const answers = new Answers(history, conditions, model)
  const presence = new Presence(history, model, answers)
  const verdict = (read, entries) => (presence.concerns(read) ? presence : answers).verdict(read, entries)
  const calls = new Calls(conditions)
  const violations = []
  const tally = { answers: 0, calls: 0, failed: 0, substituted: 0, excused: 0 }
  const count = (name) => {
    tally[name] = (tally[name] ?? 0) + 1
  }

  function judgeSet(what, read, entries) {
    const { faults, allowances } = verdict(read, entries)
    for (const allowance of faults.length === 0 ? allowances : []) count(allowance)
    if (faults.length === 0) return
    const text = `${what} [${entries.map(describeEntry).join(', ')}], but ${faults.join(', and ')}`
    violations.push({ kind: 'answer', run: read.run, key: read.key, at: read.ended, text })
  }

  function judgeAnswer(what, read, entries) {
    count('answers')
    judgeSet(what, read, entries)
    if (entries.length === 0) return
    count('substituted')
    if (verdict(read, []).faults.length === 0) count('excused')
  }

  function judgeCall(what, call) {
    const { fault, allowance } = calls.verdict(call, end)
    count('calls')
    if (call.error !== undefined) count('failed')
    if (allowance !== undefined) count(allowance)
    if (fault === undefined) return
    const text = `${what} that began at ${Math.round(call.began)} ms ${fault}`
    violations.push({ kind: 'call', run: call.run, key: call.key, at: Math.min(call.ended, end), text })
  }

  /** Whether a full table has refused to answer for the key since then, so that a watch can have no news. */
  const isRefused = (key, since) =>
    conditions.isLimited('directoryBytes', 'interest') &&
    history.lookups.some((lookup) => lookup.key === key && lookup.error === 'LimitError' && lookup.ended > since)

  function judgeWatch({ run, key, began, ended, error, sets }) {
    const closed = Math.min(ended, run.stopping, run.ended, end)
    const first = { run, key, began, ended: sets[0]?.at ?? closed, error: sets.length === 0 ? error : undefined }
    judgeCall('the first set of a watch', first)
    for (const [index, { at, entries }] of sets.entries()) {
      const read = { run, key, watched: true }
      judgeAnswer('a watch yielded', { ...read, began: index === 0 ? began : at, ended: at }, entries)
      // To yield nothing is to say that the set still holds.
      const calm = calls.lastCalm(run, sets[index + 1]?.at ?? closed)
      if (calm.began > at && !isRefused(key, at)) judgeSet('a watch still showed', { ...read, ...calm }, entries)
    }
  }

  for (const run of history.runs) {
    const text = calls.joining(run, end)
    if (text !== undefined) violations.push({ kind: 'call', run, at: Math.min(run.ready, run.ended, end), text })
  }
  for (const write of history.writes) if (!write.onStop) judgeCall(write.offer ? 'a provide' : 'a withdrawal', write)
  for (const lookup of history.lookups) {
    judgeCall('a lookup', lookup)
    if (lookup.entries === undefined) continue
    judgeAnswer(`a lookup that began at ${Math.round(lookup.began)} ms gave`, lookup, lookup.entries)
  }
  for (const watch of history.watches) judgeWatch(watch)
  return { violations: violations.sort((a, b) => a.at - b.at), tally }
}

export function describeEntry({ name, provider = name, instance, value }) {
  return `${provider}${instance === undefined ? '' : `/${instance}`}${value === undefined ? '' : `=${value}`}`
}
