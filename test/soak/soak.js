// npm run soak [-- --from 0 --seeds 10000 --jobs 2]. docs/contributing.md has the flags for replaying one run.
//
// Members join, leave, crash (in mid-handover too), restart, sleep, have wrong clocks or other options, or can't be
// dialled. The network may have regional delays, handshakes and limited bandwidth. It resets, delays, slows an uplink,
// splits, rejects connections, or takes a node offline one way or both. Providers die in numbers, restart under another
// clock, change their keys' kind, or have over 30 s worth to send. Three seeds in seven lose at most two holders at a
// time, two have one greater loss, and two pile up any faults.
//
// generator.js draws the faults, faults.js aims them, stage.js injects and records them, and adapter.js starts and calls
// a node. In test/judge, model.js has what the index should say, and conditions.js what a fault can do.
import { availableParallelism } from 'node:os'
import { parseArgs } from 'node:util'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { addTally, explain, keyLog, summarise } from '../judge/report.js'
import { generate } from './generator.js'
import { printer } from './messages.js'
import { generateOffers } from './offers.js'
import { run } from './run.js'
import { SCRIPTS } from './scripts/index.js'

const text = { type: 'string' }
const FLAGS = {
  from: text,
  seeds: text,
  jobs: text,
  seed: text,
  script: text,
  scripts: { type: 'boolean' },
  offers: { type: 'boolean' }
}
const TRACE_FLAGS = { trace: { type: 'boolean' }, key: text, node: text, between: text }

function refuse(message) {
  console.error(message)
  process.exit(2)
}

function wholeNumber(values, name, fallback, least) {
  const value = Number(values[name] ?? fallback)
  if (!Number.isInteger(value) || value < least) refuse(`--${name} must be a whole number of at least ${least}`)
  return value
}

/** Plays one seed or script, and prints all that is needed to read its failure. */
function replay(values) {
  const { script, key, node, between } = values
  if (script !== undefined && !Object.hasOwn(SCRIPTS, script))
    refuse(`The scripts are ${Object.keys(SCRIPTS).join(', ')}`)
  const trace = values.trace
    ? printer({ key, nodes: node?.split(','), between: between?.split('-').map(Number) })
    : undefined
  const played =
    script === undefined
      ? (values.offers ? generateOffers : generate)(wholeNumber(values, 'seed', 0, 0))
      : SCRIPTS[script]
  const { history, violations, tally, failure, sent } = run(played, { trace })
  console.log(`Settings: ${JSON.stringify(played.settings ?? {})}\n${explain(history, violations)}`)
  if (key !== undefined) console.log([`Whole history of ${key}:`, ...keyLog(history, key)].join('\n'))
  const { judged, allowances, excused } = summarise(tally)
  console.log(
    [`${sent} messages; ${judged}`, allowances, excused, failure ? `FAILED: ${failure}` : 'Passed'].join('\n')
  )
  return failure === undefined
}

function playScripts() {
  const failures = Object.entries(SCRIPTS).map(([name, script]) => {
    const { failure } = run(script)
    console.log(`${name}: ${failure?.split('\n')[0] ?? 'passed'}`)
    return failure
  })
  return failures.every((failure) => failure === undefined)
}

async function playSeeds(values) {
  const [from, seeds] = [wholeNumber(values, 'from', 0, 0), wholeNumber(values, 'seeds', 10_000, 1)]
  const total = {}
  let [done, failed] = [0, 0]
  const report = ({ seed, failure, tally }) => {
    addTally(total, tally)
    if (failure !== undefined) console.log(`Seed ${seed}: ${failure.split('\n')[0]}`)
    if (failure !== undefined) failed++
    if (++done % 500 === 0) console.error(`${done} of ${seeds} seeds`)
  }
  // Each worker takes the next seed that no other has, since seeds differ widely in their cost.
  const range = { from, seeds, offers: values.offers, taken: new Int32Array(new SharedArrayBuffer(4)) }
  const startWorker = () =>
    new Promise((resolve, reject) => {
      new Worker(new URL(import.meta.url), { workerData: range, resourceLimits: { maxYoungGenerationSizeMb: 96 } })
        .on('message', report)
        .on('error', reject)
        .on('exit', resolve)
    })
  await Promise.all(Array.from({ length: wholeNumber(values, 'jobs', availableParallelism(), 1) }, startWorker))
  const { decisive, judged, allowances, excused } = summarise(total)
  const { user, system } = process.cpuUsage()
  console.log([judged, allowances, `${decisive ? '' : 'FAILED: '}${excused}`].join('\n'))
  if (failed > 0) console.log(`Replay one with: npm run soak -- ${values.offers ? '--offers ' : ''}--seed N`)
  console.log(
    `${done - failed} passed, ${failed} failed, in ${((user + system) / 1e6 / done).toFixed(2)} s of CPU each`
  )
  return failed === 0 && done === seeds && decisive
}

function work({ from, seeds, offers, taken }) {
  for (let next = Atomics.add(taken, 0, 1); next < seeds; next = Atomics.add(taken, 0, 1)) {
    const { failure, tally } = run((offers ? generateOffers : generate)(from + next))
    parentPort.postMessage({ seed: from + next, failure, tally })
  }
}

if (isMainThread) {
  const { values } = parseArgs({ options: { ...FLAGS, ...TRACE_FLAGS } })
  const single = values.seed !== undefined || values.script !== undefined
  const passed = single ? replay(values) : values.scripts ? playScripts() : await playSeeds(values)
  process.exitCode = passed ? 0 : 1
} else work(workerData)
