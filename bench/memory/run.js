/** Memory under churn, and cost by the number of keys. See docs/faults.md. */
import { parseArgs } from 'node:util'
import { describeMachine } from '../../test/faults/report.js'
import { churn } from './churn.js'
import { scale } from './scale.js'

const RUNS = { churn, scale }
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { minutes: { type: 'string', default: '10' }, leak: { type: 'boolean' } }
})
const names = positionals.length > 0 ? positionals : Object.keys(RUNS)
const minutes = Number(values.minutes)

if (globalThis.gc === undefined || !(minutes > 0) || !names.every((name) => Object.hasOwn(RUNS, name))) {
  console.error('Usage: node --expose-gc bench/memory/run.js [churn] [scale] [--minutes N] [--leak]')
  process.exit(2)
}
describeMachine()
for (const name of names) await RUNS[name]({ minutes, leak: values.leak })
