// Repeats the simulations behind the manual's figures, and puts the new ones in their places.
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { toCsv } from '../src/sim/experiments/outcome.ts'
import { FULL, plan } from '../src/sim/experiments/plan.ts'
import { settingsOf } from '../src/sim/settings.ts'
import { simulate } from '../src/sim/simulate.ts'
import { FOLDER, redraw } from './redraw.js'

const PAGE = new URL('../docs/simulator.md', import.meta.url)
const BIN = fileURLToPath(new URL('../src/cli/bin.ts', import.meta.url))
const SEEDS = [1, 2, 3]

/** Runs the commands of the page's console blocks that have this word in them. */
function rerunCommands(word) {
  const blocks = /^\$ cup (sim .*)\n[^`]*/gm
  const outputs = new Map()
  for (const [, line] of readFileSync(PAGE, 'utf8').matchAll(blocks)) {
    if (line.includes(word)) outputs.set(line, execFileSync(process.execPath, [BIN, ...line.split(' ')]))
  }
  // The page is read anew, since another such run may have changed it meanwhile.
  const renew = (block, line) => (outputs.has(line) ? `$ cup ${line}\n${outputs.get(line)}` : block)
  writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(blocks, renew))
}

/** Repeats an experiment's runs with the product's defaults. Those in the paper's set-up keep their rows. */
function rerunDefaults(name) {
  const file = new URL(`${name}.csv`, FOLDER)
  const [header, ...lines] = readFileSync(file, 'utf8').trimEnd().split('\n')
  const kept = lines.filter((line) => line.includes('",paper,'))
  const rows = plan(FULL)[name].flatMap((trial) => {
    if (trial.options.preset === 'paper') return kept.splice(0, SEEDS.length)
    const runs = SEEDS.map((seed) => settingsOf({ ...trial.options, seed })).map((settings) => ({
      settings,
      result: simulate(settings)
    }))
    return toCsv([{ ...trial, runs }])
      .trimEnd()
      .split('\n')
      .slice(1)
  })
  writeFileSync(file, `${[header, ...rows].join('\n')}\n`)
}

const COMMANDS = { 'wide-area': 'sim wide-area', workload: '--baselines' }
const EXPERIMENTS = ['policies', 'network-size', 'replicas']
const NAMES = [...Object.keys(COMMANDS), ...EXPERIMENTS]

const names = process.argv.slice(2)
if (names.length === 0 || !names.every((name) => NAMES.includes(name))) {
  console.error(`Name some of ${NAMES.join(', ')}.`)
  process.exit(2)
}
for (const name of names) EXPERIMENTS.includes(name) ? rerunDefaults(name) : rerunCommands(COMMANDS[name])
if (names.some((name) => EXPERIMENTS.includes(name))) {
  for (const [name, text] of Object.entries(redraw())) writeFileSync(new URL(name, FOLDER), text)
}
