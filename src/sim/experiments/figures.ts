import { type Chart, type Curve, draw, type Panel } from './chart.ts'
import { labelOf } from './labels.ts'
import { distinct, format, type Measure, mean, type Outcome, type Outcomes } from './outcome.ts'
import { type ExperimentName, FULL, type Scale, SERIES } from './plan.ts'
import { BY_REPLICAS, BY_SIZE, POLICY_COSTS } from './published.ts'

type Look = Pick<Curve, 'colour' | 'style'>

/** Okabe and Ito's colours, which readers with a colour deficiency can tell apart. */
const COLOURS = {
  black: '#000000',
  grey: '#999999',
  blue: '#0072b2',
  sky: '#56b4e9',
  green: '#009e73',
  orange: '#e69f00',
  red: '#d55e00',
  purple: '#cc79a7'
} as const

const solid = (colour: keyof typeof COLOURS): Look => ({ colour: COLOURS[colour], style: 'solid' })
const dashed = (colour: keyof typeof COLOURS): Look => ({ colour: COLOURS[colour], style: 'dashed' })

const BASELINES = { [SERIES.standard]: solid('black'), [SERIES.coalescing]: dashed('grey') }
const CUP = { [SERIES.product]: { colour: COLOURS.green, style: 'bold' } } as const
const PRODUCT = { ...CUP, [SERIES.productCoalescing]: dashed('green') }

const TITLES = {
  totalCost: 'Total cost (hops)',
  missCost: 'Miss cost (hops)',
  messages: 'Messages sent',
  bytes: 'Bytes sent',
  missLatency: 'Wait per miss (hops)',
  lookupLatency: 'Wait per lookup (hops)'
} as const satisfies Partial<Record<Measure, string>>

/** The paper's own figures for a series. */
type Published = Readonly<Record<string, readonly number[] | undefined>>

type PanelMaker = (measure: keyof typeof TITLES, logY: boolean, published?: Published) => Panel

function curve(outcomes: readonly Outcome[], series: string, measure: Measure, look: Look): Curve {
  const points = outcomes.filter((outcome) => outcome.series === series).map((o) => ({ x: o.x, y: mean(o, measure) }))
  return { label: labelOf(series), ...look, points }
}

/** Makes the panels of an experiment whose curves are its series. */
function panelsOf(outcomes: readonly Outcome[], looks: Readonly<Record<string, Look>>, scale: Scale): PanelMaker {
  return (measure, logY, published = {}) => {
    const curves = Object.entries(looks).map(([series, look]) => curve(outcomes, series, measure, look))
    const marks = Object.entries(looks).flatMap(([series, look]): Curve[] => {
      const values = scale === FULL ? published[series] : undefined
      if (values === undefined) return []
      const { colour, points } = curve(outcomes, series, measure, look)
      const theirs = values.map((y, index) => ({ x: points[index]?.x, y }))
      return [{ label: `published: ${series}`, colour, style: 'marks', points: theirs }]
    })
    return { title: TITLES[measure] + (logY ? ', log scale' : ''), logY, curves: [...curves, ...marks] }
  }
}

function byRate(outcomes: readonly Outcome[]): Array<[string, Outcome[]]> {
  return distinct(outcomes.map(({ options }) => options.rate)).map((rate) => [
    `${rate.toLocaleString('en')} ${rate === 1 ? 'query' : 'queries'}/s`,
    outcomes.filter(({ options }) => options.rate === rate)
  ])
}

function pushLevel(outcomes: readonly Outcome[], scale: Scale): Omit<Chart, 'subtitle'> {
  const panel = ([rate, trials]: [string, Outcome[]]): Panel => {
    const named = (label: string, series: string, measure: Measure, look: Look): Curve => ({
      ...curve(trials, series, measure, look),
      label
    })
    const curves = [
      named("total cost of the paper's CUP", SERIES.pushLevel, 'totalCost', solid('blue')),
      named('its miss cost', SERIES.pushLevel, 'missCost', solid('sky')),
      named('its messages', SERIES.pushLevel, 'messages', solid('orange')),
      named('total cost of standard caching', SERIES.standard, 'totalCost', solid('black')),
      named('total cost with coalescing, no updates', SERIES.coalescing, 'totalCost', dashed('grey'))
    ]
    return { title: `${rate}: hops or messages`, curves }
  }
  const x = { label: 'push level (hops from the authority)', ticks: scale.levels }
  return { title: 'Varying the push level', x, panels: byRate(outcomes).map(panel) }
}

function policies(outcomes: readonly Outcome[], scale: Scale): Omit<Chart, 'subtitle'> {
  const looks = {
    ...PRODUCT,
    ...BASELINES,
    [`linear:${scale.alphas.linear[0]}`]: solid('orange'),
    [`logarithmic:${scale.alphas.logarithmic[0]}`]: solid('purple'),
    [SERIES.cup]: solid('blue')
  }
  const panel = panelsOf(outcomes, looks, scale)
  const published = { [SERIES.standard]: POLICY_COSTS[SERIES.standard], [SERIES.cup]: POLICY_COSTS[SERIES.cup] }
  return {
    title: 'Varying the cut-off policy',
    x: { label: 'queries/s', ticks: scale.rates, log: true },
    panels: [
      panel('totalCost', true, published),
      panel('messages', true),
      panel('missCost', true),
      panel('bytes', true)
    ]
  }
}

function networkSize(outcomes: readonly Outcome[], scale: Scale): Omit<Chart, 'subtitle'> {
  const panel = panelsOf(outcomes, { ...PRODUCT, ...BASELINES, [SERIES.cup]: solid('blue') }, scale)
  const latencies = { [SERIES.standard]: BY_SIZE.standardLatency, [SERIES.cup]: BY_SIZE.cupLatency }
  return {
    title: 'Varying the network size, at 1 query/s',
    x: { label: 'nodes', ticks: scale.sizes, log: true },
    panels: [
      panel('totalCost', true),
      panel('messages', true),
      panel('missLatency', false, latencies),
      panel('lookupLatency', false)
    ]
  }
}

function replicas(outcomes: readonly Outcome[], scale: Scale): Omit<Chart, 'subtitle'> {
  const looks = {
    ...CUP,
    ...BASELINES,
    [SERIES.naive]: solid('red'),
    [SERIES.independent]: solid('blue'),
    [SERIES.subset]: solid('purple')
  }
  const panel = panelsOf(outcomes, looks, scale)
  const missCosts = { [SERIES.naive]: BY_REPLICAS.naiveMissCost, [SERIES.independent]: BY_REPLICAS.independentMissCost }
  return {
    title: 'Varying the replicas of a key, at 1 query/s',
    x: { label: 'replicas', ticks: scale.replicas, log: true },
    panels: [
      panel('totalCost', true, { [SERIES.independent]: BY_REPLICAS.independentTotalCost }),
      panel('messages', true),
      panel('missCost', true, missCosts),
      panel('bytes', true)
    ]
  }
}

function capacity(outcomes: readonly Outcome[], scale: Scale): Omit<Chart, 'subtitle'> {
  const looks = { ...BASELINES, [SERIES.upAndDown]: solid('blue'), [SERIES.onceDown]: solid('red') }
  const panels = byRate(outcomes).flatMap(([rate, trials]) =>
    (['totalCost', 'messages'] as const).map((measure) => ({
      ...panelsOf(trials, looks, scale)(measure, false),
      title: `${TITLES[measure]} at ${rate}`
    }))
  )
  const x = { label: 'share of their updates that the slow nodes push', ticks: scale.shares }
  return { title: 'Reducing the capacity of a fifth of the nodes', x, panels }
}

/** Draws the chart, with a subtitle that tells which set-up its curves have. */
function subtitled(chart: Omit<Chart, 'subtitle'>, method: string): string {
  const ours = chart.panels.some(({ curves }) => curves.some(({ label }) => label === labelOf(SERIES.product)))
  const setUp = ours
    ? "Green is libp2p-cup's overlay; the rest have the paper's set-up."
    : "All have the paper's set-up."
  return draw({ ...chart, subtitle: `${method} ${setUp}` })
}

/** An SVG file for each experiment. */
export function figures(outcomes: Outcomes, scale: Scale): Record<ExperimentName, string> {
  const seeds = outcomes.policies[0]?.runs.length
  const runs = `${format(scale.duration / 1000)} s of queries for one key, ${seeds === 1 ? 'one seed' : `mean of ${seeds} seeds`}.`
  const method = `${format(scale.nodes)} nodes, ${runs}`
  return {
    'push-level': subtitled(pushLevel(outcomes['push-level'], scale), method),
    policies: subtitled(policies(outcomes.policies, scale), method),
    'network-size': subtitled(networkSize(outcomes['network-size'], scale), runs),
    replicas: subtitled(replicas(outcomes.replicas, scale), method),
    capacity: subtitled(capacity(outcomes.capacity, scale), method)
  }
}
