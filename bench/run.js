// Runs CUP beside kad-dht, hyperdht and gossipsub. docs/benchmarks.md has the method.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { availableParallelism, cpus, type } from 'node:os'
import { InvalidArgumentError, Option, program } from 'commander'
import { FULL, QUICK, SCENARIOS, SYSTEMS } from './plan.js'
import { format } from './report.js'
import { judge } from './targets.js'

/** A child that reports nothing for so many ms is stuck. */
const STALL = 600_000

const listOf = (parse) => (text) => [...new Set(text.split(',').map(parse))]

const oneOf = (choices) => (text) => {
  if (!choices.includes(text)) throw new InvalidArgumentError(`Choose from ${choices.join(', ')}.`)
  return text
}

const between = (least, most) => (text) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`)
}

const options = program
  .name('npm run bench --')
  .description('The same checked work for CUP and its rivals, on loopback. Lists are separated by commas.')
  .option('--systems <list>', 'what to run', listOf(oneOf(SYSTEMS)), SYSTEMS)
  .option('--scenarios <list>', 'which work', listOf(oneOf(Object.keys(SCENARIOS))), Object.keys(SCENARIOS))
  .option(
    '--sizes <list>',
    `how many nodes (default: ${FULL.sizes}, or ${QUICK.sizes} if quick)`,
    listOf(between(8, 256))
  )
  .option('--delay <ms>', 'one-way delay of a second run at the first size; 0 leaves that run out', between(0, 250), 50)
  .option('--seed <text>', 'decides keys, identities and who does what', '1')
  .option('--quick', 'a little of each, to prove the harness', false)
  .option('--profile', "write each child's CPU profile to the current directory")
  .addOption(new Option('--json', 'print the results as JSON').conflicts('markdown'))
  .option('--markdown', 'print the results as tables for the docs')
  .parse()
  .opts()

const { quick, seed, delay } = options
const plan = quick ? QUICK : FULL
const sizes = options.sizes ?? plan.sizes

function jobsAt(delay, size) {
  return options.systems.flatMap((system) => {
    const scenarios = Object.entries(SCENARIOS)
      .filter(([name, { systems }]) => options.scenarios.includes(name) && systems.includes(system))
      .filter(([, { delayed }]) => delayed || delay === 0)
      .map(([name]) => name)
    if (scenarios.length === 0 || (system === 'floor' && size !== sizes[0])) return []
    return [{ system, size: system === 'floor' ? 2 : size, delay, scenarios }]
  })
}

async function runJob({ scenarios, ...job }) {
  const run = { ...job, results: {}, errors: [] }
  const groups = Object.groupBy(scenarios, (name) => (SCENARIOS[name].apart ? name : 'shared'))
  for (const [group, names] of Object.entries(groups)) await runChild(job, group, names, run)
  return run
}

/** Adds its results and errors to `run`. */
async function runChild(job, group, scenarios, run) {
  const name = `${job.system}, ${job.size} nodes, ${job.delay} ms`
  const profile = ['--cpu-prof', `--cpu-prof-name=${job.system}-${job.size}-${job.delay}-${group}.cpuprofile`]
  const child = fork(new URL('child.js', import.meta.url), {
    execArgv: ['--expose-gc', ...(options.profile ? profile : [])],
    // Whatever a child prints stays out of the results.
    stdio: ['ignore', 2, 2, 'ipc']
  })
  const watchdog = setTimeout(() => child.kill('SIGKILL'), STALL)
  const start = performance.now()
  child.on('message', ({ starting, scenario, result, error }) => {
    watchdog.refresh()
    if (starting !== undefined)
      console.error(`${name}: ${starting}, at ${Math.round((performance.now() - start) / 1000)} s`)
    else if (error !== undefined) run.errors.push(`${name}, ${scenario}: ${error}`)
    else run.results[scenario] ??= result
  })
  child.send({ ...job, scenarios, seed, plan })
  const [code, signal] = await once(child, 'close')
  clearTimeout(watchdog)
  if (code !== 0) run.errors.push(`${name}: the process ended with ${signal ?? `code ${code}`}`)
}

const jobs = [...sizes.flatMap((size) => jobsAt(0, size)), ...(delay > 0 ? jobsAt(delay, sizes[0]) : [])]
if (jobs.length === 0) program.error('error: none of those systems takes part in any of those scenarios')
const runs = []
for (const job of jobs) runs.push(await runJob(job))

const flags = process.argv.slice(2)
const report = {
  command: ['npm run bench', ...(flags.length > 0 ? ['--', ...flags] : [])].join(' '),
  machine: `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ${type()}, Node ${process.versions.node}`,
  seconds: process.uptime(),
  quick,
  seed,
  sizes,
  delay,
  targets: judge(runs, sizes),
  runs
}
console.log(options.json ? JSON.stringify(report, undefined, 2) : format(report, options.markdown))
for (const error of runs.flatMap(({ errors }) => errors)) {
  console.error(`Failed: ${error}`)
  process.exitCode = 1
}
