import { conclusions } from './conclusions.ts'
import { labelOf } from './labels.ts'
import { distinct, format, gain, type Measure, type Outcome, type Outcomes, valuesOf } from './outcome.ts'
import { type ExperimentName, FULL, KEEP_ALIVE_PARTS, type Scale, SERIES } from './plan.ts'
import { BEST_LEVEL, BY_REPLICAS, BY_SIZE, POLICY_COSTS } from './published.ts'

interface Row {
  readonly label: string
  readonly values: readonly number[]
  readonly decimals?: number
  readonly published?: readonly number[] | undefined
}

function rowsOf(
  outcomes: readonly Outcome[],
  measure: Measure,
  published: Record<string, Row['published']> = {}
): Row[] {
  return distinct(outcomes.map(({ series }) => series)).map((series) => ({
    label: labelOf(series),
    values: valuesOf(outcomes, series, measure),
    published: published[series]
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

function policies({ policies: all, 'push-level': levels }: Outcomes, scale: Scale): string[] {
  const outcomes = all.filter(({ series }) => series !== SERIES.keepAlives)
  const values = scale.rates.map((rate) => Math.min(...valuesOf(atRate(levels, rate), SERIES.pushLevel, 'totalCost')))
  const best = { label: labelOf(BEST_LEVEL), values, published: POLICY_COSTS[BEST_LEVEL] }
  const costs = rowsOf(outcomes, 'totalCost', POLICY_COSTS)
  const afterPaper = costs.findIndex(({ label }) => label === labelOf(SERIES.cup)) + 1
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

/** The overlay's gain and CUP's multiply to the gain over the paper's baseline. */
function gains({ policies: outcomes }: Outcomes, scale: Scale): string[] {
  const rows = (measure: Measure): Row[] => [
    {
      label: "the overlay's gain",
      values: gain(outcomes, SERIES.standard, SERIES.productStandard, measure),
      decimals: 2
    },
    { label: "CUP's gain", values: gain(outcomes, SERIES.productStandard, SERIES.product, measure), decimals: 2 },
    {
      label: "CUP's gain over coalescing",
      values: gain(outcomes, SERIES.productCoalescing, SERIES.product, measure),
      decimals: 2
    }
  ]
  return [
    "The overlay's gain is standard caching on the paper's overlay, divided by standard caching on ours. CUP's gain is\n" +
      'standard caching, or coalescing, on our overlay, divided by CUP on the same one. Below 1 it is a loss.',
    table(scale, 'Total cost, by queries/s', scale.rates, rows('totalCost')),
    table(scale, 'Wait per lookup', scale.rates, rows('lookupLatency')),
    table(scale, 'Messages sent, without keep-alives', scale.rates, rows('messages'))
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
      row("mean path, paper's overlay", of(SERIES.cup, 'meanPathHops'), 1),
      row('mean path, our overlay', of(SERIES.product, 'meanPathHops'), 1)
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

type Section = readonly [title: string, question: string, tables: (outcomes: Outcomes, scale: Scale) => string[]]

const SECTIONS: Record<ExperimentName, Section> = {
  'push-level': [
    'Push level',
    "How far should updates travel? They are pushed to the caches within so many hops of the key's authority.",
    pushLevel
  ],
  policies: [
    'Cut-off policies',
    "When should a cache stop receiving a key's updates? Each policy is a value of the option `cutoff` of `cup()`.",
    policies
  ],
  'network-size': [
    'Network size',
    'Do the savings last as the network grows, and each node asks less often?',
    networkSize
  ],
  replicas: [
    'Replicas',
    'What do more providers of one key cost? The paper calls them replicas. The naive cut-off decides at the update of\n' +
      'every provider, and the replica-independent one at the updates of one provider alone.',
    replicas
  ],
  capacity: [
    'Reduced capacity',
    'What if a fifth of the nodes push only a share of their updates? In Up-And-Down they recover, and others take\n' +
      'their turn. In Once-Down-Always-Down they stay slow.',
    capacity
  ]
}

const TERMS = `| Term | Meaning |
| --- | --- |
| ${labelOf(SERIES.product)} | This library with its default options. |
| our overlay | The same network as that one, with its long links, but with another way of caching. |
| paper's CUP | The same code in the paper's set-up: no long links, and each refresh is pushed by itself at expiry. |
| ${SERIES.standard} | Answers are cached until they expire, and no updates are pushed. It has the paper's set-up unless it says "our overlay". |
| ${SERIES.coalescing} | The same, but queries that miss at one node at the same time go on as one. |
| miss cost | The hops that nodes waited for answers, summed over all nodes on each query's path. |
| total cost | The miss cost, and one hop for each message that pushes updates or stops them. It is the paper's measure. |`

/** A Markdown page with the conclusions, and each experiment's plot and tables. */
export function report(outcomes: Outcomes, scale: Scale, seeds: number): string {
  const introduction = [
    'These simulations repeat the five experiments of the CUP paper (Roussopoulos and Baker, 2002) on the code of',
    "libp2p-cup, and add its default options beside the paper's set-up."
  ]
  const method = [
    `The runs are those of \`cup sim paper${scale === FULL ? '' : ' --quick'} --seeds ${seeds}\`.`,
    `A run is ${format(scale.duration / 1000)} s of queries for one key, with ${format(scale.nodes)} nodes, one query a`,
    'second and one provider unless these are varied. Each figure is the mean over the seeds.',
    `Keep-alives are off, except in one run of ${format(scale.duration / KEEP_ALIVE_PARTS / 1000)} s whose count is scaled up.`,
    ...(scale === FULL ? ['Figures in brackets, and rings in the plots, are those that the paper publishes.'] : [])
  ]
  const sections = Object.entries(SECTIONS).flatMap(([name, [title, question, tables]]) => [
    `## ${title}`,
    question,
    `![${title}](${name}.svg)`,
    ...tables(outcomes, scale),
    `Every run: [${name}.csv](${name}.csv)`
  ])
  const opening = [
    "# The CUP paper's experiments",
    introduction.join('\n'),
    '## Conclusions',
    conclusions(outcomes, scale),
    "## The overlay's gain and CUP's",
    ...gains(outcomes, scale)
  ]
  return `${[...opening, '## Method', method.join('\n'), TERMS, ...sections].join('\n\n')}\n`
}
