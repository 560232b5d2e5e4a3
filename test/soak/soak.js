// npm run soak [-- --from 0 --seeds 10000 --jobs 2]; one seed, with every message printed: -- --seed 123 --trace
import { availableParallelism } from 'node:os'
import { parseArgs } from 'node:util'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { runScenario } from './scenario.js'

function attempt(seed, options) {
  try {
    runScenario(seed, options)
    return undefined
  } catch (error) {
    return error.code === 'ERR_ASSERTION' ? error.message : `Seed ${seed}: ${error.stack}`
  }
}

function print(time, from, to, message) {
  if (message.type === 'ping' || message.type === 'pong') return
  const brief = (name, value) => {
    if (['addresses', 'network', 'dimensions', 'type'].includes(name) || value === false || value?.length === 0)
      return undefined
    if (name === 'record') return `${value.key} ${value.provider} #${value.sequence}${value.ttl ? '' : ' withdrawn'}`
    return name === 'contacts' ? value.map(({ peer, zones }) => `${peer}:${zones}`).join(' ') : value
  }
  console.log(time.toFixed(0), `${from}>${to}`, message.type, JSON.stringify(message, brief))
}

async function main() {
  const text = { type: 'string' }
  const { values } = parseArgs({
    options: { from: text, seeds: text, seed: text, jobs: text, trace: { type: 'boolean' } }
  })
  const number = (name, fallback, least) => {
    const value = Number(values[name] ?? fallback)
    if (!Number.isInteger(value) || value < least)
      throw new Error(`--${name} must be a whole number of at least ${least}`)
    return value
  }
  const single = values.seed !== undefined
  const from = single ? number('seed', 0, 0) : number('from', 0, 0)
  const seeds = single ? 1 : number('seeds', 10_000, 1)
  const jobs = number('jobs', availableParallelism(), 1)
  let done = 0
  let failed = 0
  const report = (failure) => {
    if (failure !== undefined) console.log(single ? failure : failure.split('\n')[0])
    if (failure !== undefined) failed++
    if (++done % 500 === 0) console.error(`${done} of ${seeds} seeds`)
  }
  if (single) {
    report(attempt(from, { trace: values.trace ? print : undefined }))
  } else {
    const taken = new Int32Array(new SharedArrayBuffer(4))
    const run = () =>
      new Promise((resolve, reject) => {
        // Each takes the next seed that no other has, since seeds differ widely in their cost.
        const range = { from, seeds, taken }
        new Worker(new URL(import.meta.url), { workerData: range, resourceLimits: { maxYoungGenerationSizeMb: 96 } })
          .on('message', report)
          .on('error', reject)
          .on('exit', resolve)
      })
    await Promise.all(Array.from({ length: jobs }, run))
  }
  if (failed > 0 && !single) console.log('Replay one with: npm run soak -- --seed N --trace')
  console.log(`${done - failed} passed, ${failed} failed`)
  process.exitCode = failed === 0 && done === seeds ? 0 : 1
}

function work({ from, seeds, taken }) {
  for (let next = Atomics.add(taken, 0, 1); next < seeds; next = Atomics.add(taken, 0, 1)) {
    parentPort.postMessage(attempt(from + next))
  }
}

if (isMainThread) await main()
else work(workerData)
