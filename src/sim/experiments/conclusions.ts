/** What the experiments show, in words. Each claim is tested against the runs, and each figure is taken from them. */
import { format, gain, type Measure, type Outcome, type Outcomes, valuesOf } from './outcome.ts'
import { KEEP_ALIVE_PARTS, type Scale, SERIES } from './plan.ts'

interface Conclusion {
  readonly claim: string
  readonly holds: boolean
  readonly evidence: string
}

type Conclude = (outcomes: Outcomes, scale: Scale) => Conclusion

const first = (values: readonly number[]): number => values[0] ?? Number.NaN
const last = (values: readonly number[]): number => values.at(-1) ?? Number.NaN
const percent = (part: number, whole: number): string => `${format((100 * part) / whole)}%`
const perSecond = (rate: number): string => `${rate.toLocaleString('en')} ${rate === 1 ? 'query' : 'queries'} a second`
const below = (ours: readonly number[], theirs: readonly number[]): boolean =>
  ours.every((value, index) => value < (theirs[index] ?? 0))

/** CUP's means, and those of the same overlay without updates. */
function withAndWithout(outcomes: readonly Outcome[], measure: Measure): [number[], number[]] {
  return [valuesOf(outcomes, SERIES.product, measure), valuesOf(outcomes, SERIES.productCoalescing, measure)]
}

const popularKeys: Conclude = ({ policies }, { rates }) => {
  const [wait, waitWithout] = withAndWithout(policies, 'lookupLatency')
  const [sent, sentWithout] = withAndWithout(policies, 'messages')
  return {
    claim: 'For a popular key, pushing updates makes lookups faster and takes fewer messages.',
    holds: last(wait) < last(waitWithout) && last(sent) < last(sentWithout),
    evidence:
      `At ${perSecond(last(rates))}, CUP's lookups wait ${percent(last(wait), last(waitWithout))} as long as on the ` +
      `same overlay without updates, and it sends ${percent(last(sent), last(sentWithout))} of the messages.`
  }
}

const rareKeys: Conclude = ({ policies, 'network-size': bySize }, { rates, sizes }) => {
  const [wait, waitWithout] = withAndWithout(policies, 'lookupLatency')
  const [sent, sentWithout] = withAndWithout(policies, 'messages')
  const [cost, costWithout] = withAndWithout(bySize, 'totalCost')
  const dearFrom = sizes[cost.findLastIndex((value, index) => value <= (costWithout[index] ?? 0)) + 1]
  return {
    claim: 'For a key that each node seldom looks up, updates buy speed with more traffic.',
    holds: first(wait) < first(waitWithout) && first(sent) > first(sentWithout),
    evidence:
      `At ${perSecond(first(rates))}, lookups wait ${percent(first(wait), first(waitWithout))} as long as without ` +
      `updates, for ${percent(first(sent), first(sentWithout))} of the messages.` +
      (dearFrom === undefined ? '' : ` From ${format(dearFrom)} nodes on, the total cost is higher with updates too.`)
  }
}

const overlay: Conclude = ({ policies }, { rates }) => {
  const overlays = gain(policies, SERIES.standard, SERIES.productStandard, 'totalCost')
  const cups = gain(policies, SERIES.productStandard, SERIES.product, 'totalCost')
  return {
    claim: "When queries are rare, the saving in total cost over the paper's set-up is the overlay's, not CUP's.",
    holds: first(overlays) > 2 * first(cups),
    evidence:
      `At ${perSecond(first(rates))}, long links and even zones make standard caching ${format(first(overlays), 2)} ` +
      `times cheaper. CUP, on that same overlay, makes it ${format(first(cups), 2)} times cheaper again.`
  }
}

const rate: Conclude = ({ policies }, { rates }) => {
  const [cost, coalescing] = withAndWithout(policies, 'totalCost')
  const standard = valuesOf(policies, SERIES.productStandard, 'totalCost')
  const span = (values: readonly number[]): string => `from ${format(first(values))} to ${format(last(values))}`
  return {
    claim: "CUP's cost hardly grows with the rate of queries, where that of both baselines on the same overlay does.",
    holds: last(cost) < 1.5 * first(cost) && [standard, coalescing].every((other) => last(other) > 2 * last(cost)),
    evidence:
      `From ${format(first(rates), first(rates) < 1 ? 1 : 0)} to ${perSecond(last(rates))} it goes ${span(cost)} hops. Standard caching goes ${span(standard)}, ` +
      `and coalescing ${span(coalescing)}. Early refreshes leave no gap in which queries miss.`
  }
}

const keepAlives: Conclude = ({ policies }, { rates, nodes, duration }) => {
  const upkeep = KEEP_ALIVE_PARTS * first(valuesOf(policies, SERIES.keepAlives, 'overlayMessages'))
  const sent = first(valuesOf(policies, SERIES.product, 'messages'))
  return {
    claim: "With one key, the overlay's keep-alives far outnumber all the messages that these tables count.",
    holds: upkeep > 10 * sent,
    evidence:
      `A run would have about ${format(Number(upkeep.toPrecision(3)))} of them, or ${format(upkeep / nodes / (duration / 1000), 1)} a second from each node, ` +
      `beside CUP's ${format(sent)} messages at ${perSecond(first(rates))}.`
  }
}

const providers: Conclude = ({ replicas: outcomes }, { replicas }) => {
  const cost = valuesOf(outcomes, SERIES.product, 'totalCost')
  const bytes = valuesOf(outcomes, SERIES.product, 'bytes')
  const papers = valuesOf(outcomes, SERIES.independent, 'totalCost')
  const waits = gain(outcomes, SERIES.productStandard, SERIES.product, 'lookupLatency')
  const times = (values: readonly number[]): string => `${format(last(values) / first(values))} times`
  return {
    claim: 'More providers of a key cost CUP bytes, but hardly any hops, and it keeps its lead in waiting time.',
    holds:
      last(cost) < 1.2 * first(cost) &&
      waits.every((lead) => lead > 1.5) &&
      valuesOf(outcomes, SERIES.product, 'incomplete').every((count) => count === 0),
    evidence:
      `With ${format(last(replicas))} providers its total cost is ${percent(last(cost), first(cost))} of that with one, because their ` +
      `refreshes travel as one update; in the paper's set-up it is ${times(papers)} as high. That update carries every signed ` +
      `entry, so CUP sends ${times(bytes)} the bytes. Standard caching on the same overlay waits ` +
      `${format(last(waits), 1)} times as long. No answer of CUP's leaves a provider out.`
  }
}

const standardCaching: Conclude = ({ policies }, { rates }) => {
  const of = (series: string, measure: Measure): number[] => valuesOf(policies, series, measure)
  const [cost, standard] = [of(SERIES.cup, 'totalCost'), of(SERIES.standard, 'totalCost')]
  const sent = percent(first(of(SERIES.cup, 'messages')), first(of(SERIES.standard, 'messages')))
  return {
    claim: "The paper's main result holds in its own set-up: CUP costs less than standard caching at every rate.",
    holds: below(cost, standard),
    evidence:
      `With the second-chance cut-off it costs ${percent(first(cost), first(standard))} as much at ` +
      `${perSecond(first(rates))}, though it sends ${sent} of the messages, and ${percent(last(cost), last(standard))} ` +
      `as much at ${format(last(rates))}. There, coalescing alone brings the cost to ` +
      `${percent(last(of(SERIES.coalescing, 'totalCost')), last(standard))}.`
  }
}

const cutOff: Conclude = ({ policies }, { rates, alphas }) => {
  const cost = (series: string): number => first(valuesOf(policies, series, 'totalCost'))
  const rivals = Object.entries(alphas).flatMap(([policy, each]) => each.map((alpha) => cost(`${policy}:${alpha}`)))
  return {
    claim: 'When queries are rare, the second-chance cut-off beats those that count queries against distance.',
    holds: cost(SERIES.cup) < Math.min(...rivals),
    evidence:
      `At ${perSecond(first(rates))} it costs ${percent(cost(SERIES.cup), Math.min(...rivals))} as much as the best ` +
      `linear or logarithmic policy, and ${percent(cost(SERIES.cup), cost('all-out'))} as much as never cutting off.`
  }
}

const slowNodes: Conclude = ({ capacity }, { rates }) => {
  const worstShare = (wanted: number): number => {
    const trials = capacity.filter(({ options }) => options.rate === wanted)
    const costs = [SERIES.upAndDown, SERIES.onceDown].flatMap((series) => valuesOf(trials, series, 'totalCost'))
    return Math.max(...costs) / first(valuesOf(trials, SERIES.standard, 'totalCost'))
  }
  const shares = [first(rates), last(rates)].map(worstShare)
  return {
    claim: 'Nodes that push few updates, or none, leave CUP cheaper than standard caching.',
    holds: shares.every((share) => share < 1),
    evidence:
      `With a fifth of the nodes slowed, the paper's set-up costs at worst ${percent(first(shares), 1)} as much at ` +
      `${perSecond(first(rates))}, and ${percent(last(shares), 1)} at ${format(last(rates))}.`
  }
}

/** A Markdown list. A claim that these runs don't bear out says so. */
export function conclusions(outcomes: Outcomes, scale: Scale): string {
  return [popularKeys, rareKeys, overlay, rate, keepAlives, providers, standardCaching, cutOff, slowNodes]
    .map((conclude) => conclude(outcomes, scale))
    .map(
      ({ claim, holds, evidence }) =>
        `- ${holds ? `**${claim}**` : `Not seen in these runs: "${claim}"`}\n  ${evidence}`
    )
    .join('\n')
}
