// A history in words, for reading a failure.
import { describeEntry, MOST_EXCUSED } from './judge.js'
import { listOf } from './presence.js'
import { ALLOWANCES } from './promises.js'

const ms = (time) => (time < Infinity ? String(Math.round(time)) : 'never')
const set = (entries) => `[${entries.map(describeEntry).join(', ')}]`
const inOrder = (lines) =>
  lines
    .filter(([time]) => time < Infinity)
    .sort(([a], [b]) => a - b)
    .map(([time, text]) => `${ms(time).padStart(8)} ${text}`)

export function describeViolation({ run, key, at, text }) {
  return `at ${ms(at)} ms, ${run.peer}${key === undefined ? '' : `, ${key}`}: ${text}`
}

/** The processes' starts and ends, and the faults. */
export function faultLog({ runs, faults }) {
  const lifeOf = ({ peer, client, bootstrap, datastore, options, started, ready, stopping, ended, how }) => {
    const traits = [
      client ? 'a client' : 'a member',
      bootstrap.length > 0 ? `through ${bootstrap}` : 'with no bootstrap peer',
      datastore ? 'with its datastore' : [],
      Object.keys(options).length > 0 ? JSON.stringify(options) : []
    ]
    return [
      [started, `${peer} starts, ${traits.flat().join(', ')}; ready at ${ms(ready)}`],
      [stopping, `${peer} begins to stop`],
      [ended, `${peer} ${how === 'killed' ? 'is' : 'has'} ${how}`]
    ]
  }
  const injected = faults.map(({ kind, from, until, ...details }) => {
    const rounded = (_name, value) => (typeof value === 'number' ? Math.round(value) : value)
    return [from, `${kind} ${JSON.stringify(details, rounded)} until ${ms(until)}`]
  })
  return inOrder([...runs.flatMap(lifeOf), ...injected])
}

/** The key's writes, and its reads in the period. */
export function keyLog({ runs, writes, lookups, watches }, key, from = -Infinity, until = Infinity) {
  const ofKey = (list) => list.filter((each) => each.key === key)
  const bearing = (list) => list.filter((each) => [each.key, listOf(each.key.replace(/[^/]*$/, ''))].includes(key))
  const terms = ({ value, ttl, ephemeral, catalog }) =>
    `${value ?? 'it'} for ${ttl} ms${ephemeral ? ', ephemeral' : ''}${catalog ? ', in the catalog' : ''}`
  const who = (run, write) =>
    run.peer + (write.key === key ? '' : ` ${write.key}`) + (write.instance ? `/${write.instance}` : '')
  const reads = [
    ...ofKey(lookups).map(({ run, began, ended, entries, error }) => [
      began,
      `${run.peer} looks up: ${entries === undefined ? (error ?? 'no result') : set(entries)} at ${ms(ended)}`
    ]),
    ...ofKey(watches).flatMap(({ run, began, ended, error, sets }) => [
      [began, `${run.peer} watches`],
      ...sets.map(({ at, entries }) => [at, `${run.peer}'s watch yields ${set(entries)}`]),
      [ended, `${run.peer}'s watch ends${error === undefined ? '' : ` with ${error}`}`]
    ])
  ]
  return inOrder([
    ...runs.flatMap((run) =>
      bearing(run.restored).map(({ offer, ...write }) => [run.started, `${who(run, write)} RESTORES ${terms(offer)}`])
    ),
    ...bearing(writes).map(({ run, offer, began, ended, error, ...write }) => [
      began,
      `${who(run, write)} ${offer ? `PROVIDES ${terms(offer)}` : 'WITHDRAWS'}: ${error ?? 'resolved'} at ${ms(ended)}`
    ]),
    ...reads.filter(([time]) => time >= from && time <= until)
  ])
}

/** The faults, the history of the first violation's key, and the violations. */
export function explain(history, violations, most = 10) {
  const { key, at } = violations[0] ?? {}
  const more = violations.length > most ? [`and ${violations.length - most} more`] : []
  return [
    'Processes and faults:',
    ...faultLog(history),
    ...(key === undefined ? [] : [`History of ${key}:`, ...keyLog(history, key, at - 20_000, at + 5000)]),
    ...(violations.length === 0 ? [] : ['Violations:', ...violations.slice(0, most).map(describeViolation), ...more])
  ].join('\n')
}

export function addTally(total, tally) {
  for (const [name, count] of Object.entries(tally)) total[name] = (total[name] ?? 0) + count
  return total
}

/** `decisive` tells whether the judge would have caught enough of the false `[]`. */
export function summarise({ answers = 0, calls = 0, failed = 0, substituted = 0, excused = 0, ...used }) {
  const share = substituted === 0 ? 1 : excused / substituted
  const allowances = Object.keys(ALLOWANCES).flatMap((name) => (name in used ? `${name} ${used[name]}` : []))
  return {
    decisive: share <= MOST_EXCUSED,
    judged: `${answers} answers and ${calls} calls judged, of which ${failed} failed`,
    allowances: `allowances needed: ${allowances.join(', ') || 'none'}`,
    excused: `a false [] would be excused in ${(100 * share).toFixed(1)}% of ${substituted} answers (at most ${100 * MOST_EXCUSED}%)`
  }
}
