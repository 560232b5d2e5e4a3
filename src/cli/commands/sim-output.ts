/** The tables and the progress bar of `cup sim`. */
import type { SimResult } from '../../sim/api.ts'
import type { ChurnResult } from '../../sim/churn.ts'
import type { Measure } from '../../sim/experiments/outcome.ts'
import type { WideArea } from '../../sim/wide-area.ts'
import { print } from '../terminal/output.ts'

type Row<Result> = readonly [label: string, cell: (result: Result) => string]

const COSTS: ReadonlyArray<readonly [string, Measure]> = [
  ['miss cost (hops)', 'missCost'],
  ['overhead (hops)', 'overhead'],
  ['total cost (hops)', 'totalCost'],
  ['messages sent', 'messages'],
  ['bytes sent', 'bytes'],
  ['overlay messages', 'overlayMessages'],
  ['lookups', 'lookups'],
  ['  answered at once', 'hits'],
  ['  failed', 'failed'],
  ['  missing a provider', 'incomplete'],
  ['  naming a departed one', 'stale'],
  ['wait per lookup (hops)', 'lookupLatency'],
  ['wait per miss (hops)', 'missLatency'],
  ['mean path (hops)', 'meanPathHops'],
  ['justified share of updates', 'justifiedShare']
]

const fixed = (value: number, decimals = 0): string =>
  value.toLocaleString('en', { minimumFractionDigits: decimals, maximumFractionDigits: decimals })

const WIDE_AREA: ReadonlyArray<Row<WideArea>> = [
  ['cold lookup (ms)', ({ lookup }) => fixed(lookup)],
  ['  over the direct trip', ({ lookupStretch }) => fixed(lookupStretch, 2)],
  ['change to all (ms)', ({ change }) => fixed(change)],
  ['  over the direct trip', ({ changeStretch }) => fixed(changeStretch, 2)],
  ['idle messages a second', ({ idleMessages }) => fixed(idleMessages, 2)],
  ['links of a member', ({ links }) => fixed(links, 1)]
]

const shareOf = (outcome: 'right' | 'wrong' | 'failed' | 'slow') => (result: ChurnResult) =>
  `${fixed(result[outcome])} (${fixed((100 * result[outcome]) / (result.lookups || 1), 2)}%)`

const CHURN: ReadonlyArray<Row<ChurnResult>> = [
  ['departures', ({ departures }) => fixed(departures)],
  ['lookups', ({ lookups }) => fixed(lookups)],
  ['  right', shareOf('right')],
  ['  wrong', shareOf('wrong')],
  ['  failed', shareOf('failed')],
  ['answers slower than 2 s', shareOf('slow')],
  ['median answer (ms)', ({ median }) => fixed(median)],
  ['99th percentile (ms)', ({ p99 }) => fixed(p99)],
  ["a member's messages/s", ({ messages }) => fixed(messages, 1)]
]

function printTable<Result>(
  [corner = '', ...heads]: readonly string[],
  rows: ReadonlyArray<Row<Result>>,
  results: readonly Result[]
): void {
  const line = (label: string, cells: readonly string[]): void =>
    print(label.padEnd(26) + cells.map((cell) => cell.padStart(18)).join(''))
  line(corner, heads)
  for (const [label, cell] of rows) line(label, results.map(cell))
}

export function printCosts(policies: readonly string[], results: readonly SimResult[]): void {
  const rows = COSTS.map(([label, field]): Row<SimResult> => [label, (result) => result[field].toLocaleString('en')])
  printTable(['policy', ...policies], rows, results)
}

export function printWideArea(nodes: number, result: WideArea): void {
  printTable(['members in ten regions', fixed(nodes)], WIDE_AREA, [result])
}

export function printChurn(minutes: readonly number[], results: readonly ChurnResult[]): void {
  printTable(['median session (minutes)', ...minutes.map(String)], CHURN, results)
}

/** Shows a bar on stderr while the work lasts, if that is a terminal. */
export async function withProgress<T>(work: (onProgress: (share: number) => void) => T | Promise<T>): Promise<T> {
  const { default: progress } = await import('cli-progress')
  const format = '{bar} {percentage}% after {duration_formatted}{note}'
  const bar = new progress.SingleBar({ format, stream: process.stderr, clearOnComplete: true, linewrap: true })
  bar.start(1000, 0, { note: ', building the overlay' })
  try {
    return await work((share) => bar.update(Math.floor(share * 1000), { note: '' }))
  } finally {
    bar.stop()
  }
}
