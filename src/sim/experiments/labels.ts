import { SERIES } from './plan.ts'

const LABELS: Readonly<Record<string, string>> = {
  [SERIES.standard]: SERIES.standard,
  [SERIES.coalescing]: SERIES.coalescing,
  [SERIES.product]: 'CUP (libp2p-cup)',
  [SERIES.productStandard]: 'our overlay, standard caching',
  [SERIES.productCoalescing]: 'our overlay, coalescing, no updates'
}

/** What a reader sees for a series of the CSV files. Each that isn't listed is a variant of CUP in the paper's set-up. */
export function labelOf(series: string): string {
  return LABELS[series] ?? `paper's CUP, ${series}`
}
