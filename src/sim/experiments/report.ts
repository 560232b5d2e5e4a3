import { distinct, type Measure, mean, type Outcome, type Outcomes } from './outcome.ts'
import { type ExperimentName, FULL, type Scale, SERIES } from './plan.ts'
import { BEST_LEVEL, BY_REPLICAS, BY_SIZE, POLICY_COSTS } from './published.ts'

interface Row {
  readonly label: string
  readonly values: readonly number[]
  readonly decimals?: number
  readonly published?: readonly number[] | undefined
}

function format(value: number, decimals = 0): string {
  return value.toLocaleString('en', { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
}

/** The means of one series, in the plan's order. */
function valuesOf(outcomes: readonly Outcome[], series: string, measure: Measure): number[] {
  return outcomes.filter((outcome) => outcome.series === series).map((outcome) => mean(outcome, measure))
}

function rowsOf(
  outcomes: readonly Outcome[],
  measure: Measure,
  published: Record<string, Row['published']> = {}
): Row[] {
  return distinct(outcomes.map(({ series }) => series)).map((label) => ({
    label,
    values: valuesOf(outcomes, label, measure),
    published: published[label]
  }))
}

/** A table with a column for each value of what was varied. A row with one value holds for every column. */
function table(scale: Scale, heading: string, columns: readonly number[], rows: readonly Row[]): string {
  const line = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`
  const cell = ({ values, decimals, published }: Row, index: number): string => {
    const theirs = scale === FULL ? published?.[index] : undefined
    const ours = format(values[index] ?? values[0] ?? Number.NaN, decimals)
    return theirs === undefined ? ours : `${ours} (${format(theirs, decimals)})`
  }
  return [
    line([heading, ...columns.map((column) => column.toLocaleString('en'))]),
    line(['---', ...columns.map(() => '---:')]),
    ...rows.map((row) => line([row.label, ...columns.map((_, index) => cell(row, index))]))
  ].join('\n')
}

function atRate(outcomes: readonly Outcome[], rate: number): Outcome[] {
  return outcomes.filter(({ options }) => options.rate === rate)
}

function pushLevel({ 'push-level': outcomes }: Outcomes, scale: Scale): string[] {
  const rows = (measure: Measure): Row[] =>
    scale.rates.map((rate) => ({
      label: `${rate.toLocaleString('en')} a second`,
      values: valuesOf(atRate(outcomes, rate), SERIES.pushLevel, measure)
    }))
  return [
    table(scale, 'Total cost, by push level', scale.levels, rows('totalCost')),
    table(scale, 'Messages sent', scale.levels, rows('messages'))
  ]
}

function policies({ policies: outcomes, 'push-level': levels }: Outcomes, scale: Scale): string[] {
  const values = scale.rates.map((rate) => Math.min(...valuesOf(atRate(levels, rate), SERIES.pushLevel, 'totalCost')))
  const best = { label: BEST_LEVEL, values, published: POLICY_COSTS[BEST_LEVEL] }
  const costs = rowsOf(outcomes, 'totalCost', POLICY_COSTS)
  const afterPaper = costs.findIndex(({ label }) => label === SERIES.cup) + 1
  return [
    table(scale, 'Total cost, by queries/s', scale.rates, costs.toSpliced(afterPaper, 0, best)),
    table(scale, 'Messages sent', scale.rates, rowsOf(outcomes, 'messages')),
    table(
      scale,
      'Wait per lookup (hops)',
      scale.rates,
      rowsOf(outcomes, 'lookupLatency').map((row) => ({ ...row, decimals: 3 }))
    )
  ]
}

function networkSize({ 'network-size': outcomes }: Outcomes, scale: Scale): string[] {
  const of = (series: string, measure: Measure): number[] => valuesOf(outcomes, series, measure)
  const over = (parts: number[], wholes: number[]): number[] => parts.map((part, at) => part / (wholes[at] ?? 0))
  const row = (label: string, values: number[], decimals: number, published?: readonly number[]): Row => ({
    label,
    values,
    decimals,
    published
  })
  const standard = of(SERIES.standard, 'missCost')
  const cup = of(SERIES.cup, 'missCost')
  const saved = standard.map((cost, at) => cost - (cup[at] ?? 0))
  return [
    table(scale, 'By nodes', scale.sizes, [
      row('miss cost, second-chance over standard', over(cup, standard), 2, BY_SIZE.missCostRatio),
      row('wait per miss, second-chance', of(SERIES.cup, 'missLatency'), 1, BY_SIZE.cupLatency),
      row('wait per miss, standard', of(SERIES.standard, 'missLatency'), 1, BY_SIZE.standardLatency),
      row('miss hops saved per hop of overhead', over(saved, of(SERIES.cup, 'overhead')), 2, BY_SIZE.savedPerOverhead),
      row('mean path', of(SERIES.cup, 'meanPathHops'), 1),
      row('mean path, default preset', of(SERIES.product, 'meanPathHops'), 1)
    ]),
    table(scale, 'Total cost', scale.sizes, rowsOf(outcomes, 'totalCost')),
    table(scale, 'Messages sent', scale.sizes, rowsOf(outcomes, 'messages'))
  ]
}

function replicas({ replicas: outcomes }: Outcomes, scale: Scale): string[] {
  const missCosts = { [SERIES.naive]: BY_REPLICAS.naiveMissCost, [SERIES.independent]: BY_REPLICAS.independentMissCost }
  const totalCosts = { [SERIES.independent]: BY_REPLICAS.independentTotalCost }
  return [
    table(scale, 'Total cost, by replicas', scale.replicas, rowsOf(outcomes, 'totalCost', totalCosts)),
    table(scale, 'Miss cost', scale.replicas, rowsOf(outcomes, 'missCost', missCosts)),
    table(scale, 'Messages sent', scale.replicas, rowsOf(outcomes, 'messages')),
    table(scale, 'Bytes sent', scale.replicas, rowsOf(outcomes, 'bytes')),
    table(scale, 'Answers that left out a provider', scale.replicas, rowsOf(outcomes, 'incomplete'))
  ]
}

function capacity({ capacity: outcomes }: Outcomes, scale: Scale): string[] {
  return distinct(outcomes.map(({ options }) => options.rate)).flatMap((rate) => {
    const where = `at ${rate.toLocaleString('en')} a second, by share pushed`
    return [
      table(scale, `Total cost ${where}`, scale.shares, rowsOf(atRate(outcomes, rate), 'totalCost')),
      table(scale, `Messages sent ${where}`, scale.shares, rowsOf(atRate(outcomes, rate), 'messages'))
    ]
  })
}

const SECTIONS: Record<ExperimentName, readonly [string, (outcomes: Outcomes, scale: Scale) => string[]]> = {
  'push-level': ['Push level', pushLevel],
  policies: ['Cut-off policies', policies],
  'network-size': ['Network size', networkSize],
  replicas: ['Replicas', replicas],
  capacity: ['Reduced capacity', capacity]
}

/** A Markdown page with each experiment's plot and tables. */
export function report(outcomes: Outcomes, scale: Scale, seeds: number): string {
  const method = [
    `Written by \`cup sim paper${scale === FULL ? '' : ' --quick'} --seeds ${seeds}\`.`,
    `A run is ${format(scale.duration / 1000)} s of queries for one key, with ${format(scale.nodes)} nodes, one query a`,
    "second and one replica unless these are varied. It has the paper's set-up unless its row says otherwise.",
    'Each figure is the mean over the seeds; the CSV files have every run.',
    ...(scale === FULL ? ['Figures in brackets are those published by Roussopoulos and Baker (2002).'] : [])
  ]
  const sections = Object.entries(SECTIONS).flatMap(([name, [title, tables]]) => [
    `## ${title}`,
    `![${title}](${name}.svg)`,
    ...tables(outcomes, scale),
    `Every run: [${name}.csv](${name}.csv)`
  ])
  return `${["# The CUP paper's experiments", method.join('\n'), ...sections].join('\n\n')}\n`
}
