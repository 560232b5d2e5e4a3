// Writes the plots and the page in docs/experiments anew from the CSV files there, without repeating the runs.
import { readFileSync, writeFileSync } from 'node:fs'
import { parse } from 'csv-parse/sync'
import { figures } from '../src/sim/experiments/figures.ts'
import { FULL, plan } from '../src/sim/experiments/plan.ts'
import { report } from '../src/sim/experiments/report.ts'

export const FOLDER = new URL('../docs/experiments/', import.meta.url)

/** A file has the plan's trials in order, each with a row for every seed. */
function readOutcomes(name, trials) {
  const rows = parse(readFileSync(new URL(`${name}.csv`, FOLDER)), { columns: true, cast: true })
  const seeds = new Set(rows.map(({ seed }) => seed)).size
  const outcomes = trials.map((trial, index) => ({
    ...trial,
    runs: rows.slice(index * seeds, (index + 1) * seeds).map((result) => ({ result }))
  }))
  const fits = ({ series, options: { nodes, rate }, runs }) =>
    runs.every(({ result }) => result.series === series && result.nodes === nodes && result.rate === rate)
  if (rows.length === trials.length * seeds && outcomes.every(fits)) return outcomes
  throw new Error(`${name}.csv is of another plan. Run \`cup sim paper --out docs/experiments\``)
}

export function readAll() {
  return Object.fromEntries(Object.entries(plan(FULL)).map(([name, trials]) => [name, readOutcomes(name, trials)]))
}

/** The text of each file, by its name. */
export function redraw() {
  const outcomes = readAll()
  const plots = Object.entries(figures(outcomes, FULL)).map(([name, svg]) => [`${name}.svg`, svg])
  return Object.fromEntries([...plots, ['results.md', report(outcomes, FULL, outcomes.policies[0].runs.length)]])
}

if (import.meta.main) for (const [name, text] of Object.entries(redraw())) writeFileSync(new URL(name, FOLDER), text)
