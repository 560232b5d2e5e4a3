import { access, constants, mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { checkInteger } from '../../libp2p/api/arguments.ts'
import type { SimResult } from '../api.ts'
import { type Settings, settingsOf } from '../settings.ts'
import { figures } from './figures.ts'
import { type Outcome, type Outcomes, toCsv } from './outcome.ts'
import { type ExperimentName, FULL, plan, QUICK, type Scale, type Trial } from './plan.ts'
import { runAll } from './pool.ts'
import { report } from './report.ts'

export interface ExperimentOptions {
  readonly out: string
  readonly seeds: number | undefined
  readonly jobs: number
  readonly quick: boolean | undefined
  onProgress(share: number): void
}

/** Experiments share many runs, the baselines above all. Each is made once. */
async function measure(scale: Scale, seeds: number, options: ExperimentOptions): Promise<[Outcomes, number]> {
  const experiments = Object.entries(plan(scale))
  const settingsFor = (trial: Trial): Settings[] =>
    Array.from({ length: seeds }, (_, index) => settingsOf({ ...trial.options, seed: index + 1 }))
  const all = experiments.flatMap(([, trials]) => trials.flatMap(settingsFor))
  const runs = new Map(all.map((settings) => [JSON.stringify(settings), settings]))
  const results = await runAll([...runs.values()], options.jobs, options.onProgress)
  const byName = new Map([...runs.keys()].map((name, index) => [name, results[index]]))
  const outcome = (trial: Trial): Outcome => ({
    ...trial,
    runs: settingsFor(trial).map((settings) => ({
      settings,
      result: byName.get(JSON.stringify(settings)) as SimResult
    }))
  })
  const outcomes = Object.fromEntries(experiments.map(([name, trials]) => [name, trials.map(outcome)]))
  return [outcomes as Record<ExperimentName, Outcome[]>, runs.size]
}

/** Runs the paper's five experiments. For each it writes a CSV file and a plot, and for all a page of tables. */
export async function runExperiments(options: ExperimentOptions): Promise<{ runs: number; files: string[] }> {
  const { out, quick } = options
  const scale = quick === true ? QUICK : FULL
  const seeds = checkInteger('seeds', options.seeds ?? (quick === true ? 1 : 3), 1, 100)
  checkInteger('jobs', options.jobs, 1, 256)
  try {
    // Better now than after the runs.
    await mkdir(out, { recursive: true })
    await access(out, constants.W_OK)
  } catch (error) {
    throw new Error(`cannot write to ${JSON.stringify(out)}: ${(error as Error).message}`, { cause: error })
  }

  const [outcomes, runs] = await measure(scale, seeds, options)
  const files: string[] = []
  const write = async (name: string, text: string): Promise<void> => {
    files.push(join(out, name))
    await writeFile(join(out, name), text)
  }
  for (const [name, trials] of Object.entries(outcomes)) await write(`${name}.csv`, toCsv(trials))
  for (const [name, svg] of Object.entries(figures(outcomes, scale))) await write(`${name}.svg`, svg)
  await write('results.md', report(outcomes, scale, seeds))
  return { runs, files }
}
