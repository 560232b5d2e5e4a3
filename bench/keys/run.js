// One provider with many keys, and four members. docs/benchmarks.md has the method and the flags.
import { readFileSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { describeMachine } from '../../test/faults/report.js'
import { churn } from './churn.js'
import { costs } from './costs.js'

const { values } = parseArgs({
  options: {
    keys: { type: 'string', default: '10000,100000' },
    baseline: { type: 'string' },
    churn: { type: 'boolean' },
    quick: { type: 'boolean' },
    'no-persist': { type: 'boolean' },
    profile: { type: 'boolean' },
    write: { type: 'string' }
  }
})
const sizes = values.keys.split(',').map(Number)
if (!sizes.every((size) => Number.isInteger(size) && size > 0)) {
  console.error(`--keys takes numbers of keys such as 10000,100000, not "${values.keys}"`)
  process.exit(2)
}
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(2))

const shared = { quick: values.quick, flags: values.profile ? ['--cpu-prof'] : [] }
const own = { ...shared, source: resolve(import.meta.dirname, '../..') }
if (values['no-persist']) own.provider = { persist: false }

function show(figure) {
  if (typeof figure !== 'number') return figure ?? ''
  return figure === Infinity ? 'never' : figure.toLocaleString('en', { maximumFractionDigits: figure < 100 ? 1 : 0 })
}
const line = (cells) => `| ${cells.map(show).join(' | ')} |`
const head = (cells) => [line(cells), line(cells.map(() => '---'))]

async function* costsTable() {
  const columns = new Map()
  for (const keys of sizes) {
    columns.set(`${show(keys)} keys`, await costs({ ...own, keys }))
    if (values.baseline === undefined) continue
    columns.set(`${show(keys)}, baseline`, await costs({ ...shared, source: resolve(values.baseline), keys }))
  }
  const results = [...columns.values()]
  yield* head(['', ...columns.keys()])
  for (const name of Object.keys(results[0])) yield line([name, ...results.map((result) => result[name])])
}

async function* churnTable() {
  const keys = sizes.at(-1)
  const counts = ['Lookups', 'Wrong', 'Failed', 'Slowest, s', 'Peers given up']
  yield* head([`${show(keys)} keys`, 'Until settled, s', ...counts, 'Longest turn, ms', 'Then idle, % of a core'])
  for await (const row of churn({ ...own, keys })) {
    if (row.wrong + row.givenUp > 0) process.exitCode = 1
    yield line(Object.values(row))
  }
}

describeMachine()
const lines = []
for await (const each of values.churn ? churnTable() : costsTable()) {
  console.log(each)
  lines.push(each)
}
if (values.write !== undefined && process.exitCode !== 1) {
  const part = values.churn ? 'keys through churn' : 'keys'
  const table = new RegExp(`(?<=<!-- results: ${part} -->\n)[^]*(?=<!-- end of results: ${part} -->)`)
  const page = readFileSync(values.write, 'utf8')
  if (!table.test(page)) throw new Error(`${values.write} has no place for the results of "${part}"`)
  writeFileSync(values.write, page.replace(table, `\n${lines.join('\n')}\n\n`))
}
