// Runs CUP beside kad-dht, hyperdht and gossipsub. docs/benchmarks.md has the method.
import { existsSync } from 'node:fs'
import { availableParallelism, cpus, type } from 'node:os'
import { join, resolve } from 'node:path'
import { InvalidArgumentError, Option, program } from 'commander'
import { contest } from './contest.js'
import { checkPage, writePage } from './page.js'
import { FULL, PARTS, QUICK, SCENARIOS, SYSTEMS } from './plan.js'
import { figures, format } from './report.js'
import { judge } from './targets.js'

const listOf = (parse) => (text) => [...new Set(text.split(',').map(parse))]

const oneOf = (choices) => (text) => {
  if (!choices.includes(text)) throw new InvalidArgumentError(`Choose from ${choices.join(', ')}.`)
  return text
}

const between = (least, most) => (text) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`)
}

function checkout(folder) {
  if (existsSync(join(folder, 'src/testnet.ts')) && existsSync(join(folder, 'node_modules'))) return resolve(folder)
  throw new InvalidArgumentError('Give a checkout of this project that has its dependencies installed.')
}

const options = program
  .name('npm run bench --')
  .description('The same checked work for CUP and its rivals. Lists are separated by commas.')
  .option('--parts <list>', 'which networks', listOf(oneOf(PARTS)), PARTS)
  .option('--systems <list>', 'what to run', listOf(oneOf(SYSTEMS)), SYSTEMS)
  .option('--scenarios <list>', 'which work', listOf(oneOf(Object.keys(SCENARIOS))), Object.keys(SCENARIOS))
  .option(
    '--sizes <list>',
    `how many nodes (default: ${FULL.sizes}, or ${QUICK.sizes} if quick)`,
    listOf(between(8, 256))
  )
  .option('--delay <ms>', 'of every link in the part "delay", one way; 0 leaves that part out', between(0, 250), 50)
  .option('--seed <text>', 'decides keys, identities and who does what', '1')
  .option('--quick', 'a little of each, to prove the harness', false)
  .option('--baseline <dir>', 'also run the CUP of another checkout, and compare', checkout)
  .option('--profile', "write each child's CPU profile to the current directory")
  .addOption(new Option('--json', 'print the results as JSON').conflicts('markdown'))
  .option('--markdown', 'print the results as tables for the docs')
  .option(
    '--write <page>',
    'also put the comparisons in a page, such as docs/benchmarks.md, and every figure in a CSV file beside it'
  )
  .parse()
  .opts()

const { quick, seed, baseline } = options
const plans = quick ? QUICK : FULL
const sizes = options.sizes ?? plans.sizes
const DELAYS = { regions: 'regions', delay: options.delay, loopback: 0 }

function jobsOf(part, size) {
  const plan = part === 'loopback' ? plans.loopback : plans.delayed
  if (part === 'delay' && options.delay === 0) return []
  return [...options.systems, ...(baseline === undefined ? [] : ['baseline'])].flatMap((system) => {
    const scenarios = Object.entries(SCENARIOS)
      .filter(
        ([name, { systems, parts }]) =>
          options.scenarios.includes(name) && systems.includes(system) && parts.includes(part)
      )
      .map(([name]) => name)
    if (scenarios.length === 0 || (system === 'floor' && size !== sizes[0])) return []
    return [{ system, size: system === 'floor' ? 2 : size, delay: DELAYS[part], scenarios, seed, plan, baseline }]
  })
}

const parts = PARTS.filter((part) => options.parts.includes(part) && jobsOf(part, sizes[0]).length > 0)
if (parts.length === 0) program.error('error: none of those systems takes part in any of those scenarios')
try {
  if (options.write !== undefined) checkPage(options.write, parts)
} catch (error) {
  program.error(`error: ${error.message}`)
}

const flags = process.argv.slice(2)
const report = {
  command: ['npm run bench', ...(flags.length > 0 ? ['--', ...flags] : [])].join(' '),
  machine: `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ${type()}, Node ${process.versions.node}`,
  quick,
  seed,
  parts: {}
}

/** Runs parts at the same time, and gives out their results at once, so that a later failure loses nothing. */
async function runParts(names, sizes) {
  const runs = []
  for (const size of names.length === 0 ? [] : sizes) {
    console.error(`${Math.round(process.uptime())} s: ${names.join(' and ')}, ${size} nodes`)
    runs.push(
      ...(await contest(
        names.flatMap((part) => jobsOf(part, size)),
        options.profile
      ))
    )
  }
  for (const name of names) {
    const own = runs.filter(({ delay }) => delay === DELAYS[name])
    const errors = own.flatMap((run) => run.errors)
    report.parts[name] = { delay: DELAYS[name], sizes, targets: judge(name, own, sizes), runs: own }
    if (!options.json) console.log(`${format(report, name, { markdown: options.markdown })}\n`)
    for (const error of errors) console.error(`Failed: ${error}`)
    if (errors.length > 0) process.exitCode = 1
    else if (options.write !== undefined)
      writePage(options.write, name, format(report, name, { markdown: true, summary: true }), figures(report, name))
  }
}

const { true: loopback = [], false: delayed = [] } = Object.groupBy(parts, (part) => part === 'loopback')
await runParts(delayed, sizes.slice(0, 1))
await runParts(loopback, sizes)
if (options.json) console.log(JSON.stringify({ ...report, seconds: process.uptime() }, undefined, 2))
else console.error(`${Math.round(process.uptime())} s: done`)
