import type { SimResult } from '../api.ts'
import { policyName, refreshesName } from '../policy-names.ts'
import type { Settings } from '../settings.ts'
import type { ExperimentName, Trial } from './plan.ts'

export type Measure = Exclude<keyof SimResult, 'sent'>

export interface Run {
  readonly settings: Settings
  readonly result: SimResult
}

/** A trial with its runs, one for each seed. */
export interface Outcome extends Trial {
  readonly runs: readonly Run[]
}

export type Outcomes = Record<ExperimentName, readonly Outcome[]>

export function mean({ runs }: Outcome, measure: Measure): number {
  return runs.reduce((sum, { result }) => sum + result[measure], 0) / runs.length
}

export function format(value: number, decimals = 0): string {
  return value.toLocaleString('en', { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
}

/** The means of one series, in the plan's order. */
export function valuesOf(outcomes: readonly Outcome[], series: string, measure: Measure): number[] {
  return outcomes.filter((outcome) => outcome.series === series).map((outcome) => mean(outcome, measure))
}

/** The means of one series, each divided by that of another. */
export function gain(outcomes: readonly Outcome[], before: string, after: string, measure: Measure): number[] {
  const divisors = valuesOf(outcomes, after, measure)
  return valuesOf(outcomes, before, measure).map((value, index) => value / (divisors[index] ?? Number.NaN))
}

export function distinct<T>(values: readonly T[]): T[] {
  return [...new Set(values)]
}

/** One row a run, with all that is needed to repeat it with `cup sim`. */
export function toCsv(outcomes: readonly Outcome[]): string {
  const rows = outcomes.flatMap(({ series, runs }) =>
    runs.map(({ settings, result: { sent, ...measures } }) => ({
      series: `"${series}"`,
      preset: settings.preset,
      nodes: settings.nodes,
      rate: settings.rate,
      durationSeconds: settings.duration / 1000,
      policy: policyName(settings.policy),
      replicas: settings.replicas,
      refreshes: refreshesName(settings.refreshes),
      naiveCutoff: settings.naiveCutoff,
      slowdown: settings.slowdown?.share ?? '',
      slowdownPattern: settings.slowdown?.pattern ?? '',
      seed: settings.seed,
      ...measures,
      ...sent,
      keepAlives: settings.keepAlives === true
    }))
  )
  return [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)].map((cells) => `${cells.join(',')}\n`).join('')
}
