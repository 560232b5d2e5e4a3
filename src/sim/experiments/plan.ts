import type { SimOptions, SimPolicy } from '../api.ts'
import { policyName } from '../policy-names.ts'

/** How large the experiments are. */
export interface Scale {
  readonly nodes: number
  readonly duration: number
  readonly rates: readonly number[]
  readonly levels: readonly number[]
  readonly alphas: { readonly linear: readonly number[]; readonly logarithmic: readonly number[] }
  readonly sizes: readonly number[]
  readonly replicas: readonly number[]
  readonly shares: readonly number[]
}

export const FULL: Scale = {
  nodes: 1024,
  duration: 3_000_000,
  rates: [1, 10, 100, 1000],
  levels: [0, 4, 8, 12, 16, 20, 25, 30],
  alphas: { linear: [0.25, 0.1, 0.01, 0.001], logarithmic: [0.5, 0.25, 0.1, 0.01] },
  sizes: [8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096],
  replicas: [1, 2, 5, 10, 50, 100],
  shares: [0, 0.25, 0.5, 0.75, 1]
}

export const QUICK: Scale = {
  nodes: 32,
  duration: 900_000,
  rates: [0.1, 5],
  levels: [0, 2, 6],
  alphas: { linear: [0.25], logarithmic: [0.5] },
  sizes: [8, 16, 32],
  replicas: [1, 5],
  shares: [0, 0.5, 1]
}

/** Keep-alives are counted for one of so many parts of a run. */
export const KEEP_ALIVE_PARTS = 10

/** One point of an experiment. It is run once for each seed. */
export interface Trial {
  /** The curve, or the row of a table, that it belongs to. */
  readonly series: string
  /** The value of what the experiment varies. A baseline that doesn't depend on that has none. */
  readonly x: number | undefined
  readonly options: SimOptions & { readonly nodes: number; readonly rate: number }
}

export const SERIES = {
  standard: 'standard caching',
  coalescing: 'coalescing, no updates',
  cup: 'second-chance',
  pushLevel: 'push level',
  naive: 'naive cut-off',
  independent: 'replica-independent cut-off',
  subset: 'refreshes of 2 replicas only',
  upAndDown: 'Up-And-Down',
  onceDown: 'Once-Down-Always-Down',
  product: 'default preset',
  productStandard: 'default preset, standard caching',
  productCoalescing: 'default preset, coalescing, no updates',
  keepAlives: 'default preset, keep-alives'
} as const

export type ExperimentName = 'push-level' | 'policies' | 'network-size' | 'replicas' | 'capacity'

/** The experiments of sections 3.3 to 3.7 of the paper, each with both baselines, and the product's defaults beside. */
export function plan(scale: Scale): Record<ExperimentName, Trial[]> {
  const { nodes, duration, rates } = scale
  const trial = (series: string, x: number | undefined, options: SimOptions): Trial => ({
    series,
    x,
    options: { preset: 'paper', nodes, duration, rate: 1, ...options }
  })
  const baselines = (x: number | undefined, options: SimOptions): Trial[] => [
    trial(SERIES.standard, x, { ...options, policy: 'standard' }),
    trial(SERIES.coalescing, x, { ...options, policy: 'none' })
  ]
  const product = (x: number, options: SimOptions): Trial[] => [
    trial(SERIES.productCoalescing, x, { ...options, preset: 'default', policy: 'none' }),
    trial(SERIES.product, x, { ...options, preset: 'default' })
  ]
  // They come at a steady rate, and make a run slow.
  const keepAlives = trial(SERIES.keepAlives, undefined, {
    preset: 'default',
    keepAlives: true,
    duration: duration / KEEP_ALIVE_PARTS
  })
  const policies: SimPolicy[] = [
    ...scale.alphas.linear.map((alpha) => ({ policy: 'linear', alpha }) as const),
    ...scale.alphas.logarithmic.map((alpha) => ({ policy: 'logarithmic', alpha }) as const),
    'all-out',
    'second-chance'
  ]
  return {
    'push-level': rates.flatMap((rate) => [
      ...baselines(undefined, { rate }),
      ...scale.levels.map((level) => trial(SERIES.pushLevel, level, { rate, policy: { policy: 'push-level', level } }))
    ]),
    policies: rates.flatMap((rate) => [
      ...baselines(rate, { rate }),
      ...policies.map((policy) => trial(policyName(policy), rate, { rate, policy })),
      trial(SERIES.productStandard, rate, { rate, preset: 'default', policy: 'standard' }),
      ...(rate === rates[0] ? [keepAlives] : []),
      ...product(rate, { rate })
    ]),
    'network-size': scale.sizes.flatMap((nodes) => [
      ...baselines(nodes, { nodes }),
      trial(SERIES.cup, nodes, { nodes }),
      ...product(nodes, { nodes })
    ]),
    replicas: scale.replicas.flatMap((replicas) => [
      ...baselines(replicas, { replicas }),
      trial(SERIES.naive, replicas, { replicas, naiveCutoff: true }),
      trial(SERIES.independent, replicas, { replicas }),
      trial(SERIES.subset, replicas, { replicas, refreshes: { subset: 2 } }),
      trial(SERIES.productStandard, replicas, { replicas, preset: 'default', policy: 'standard' }),
      trial(SERIES.product, replicas, { replicas, preset: 'default' })
    ]),
    capacity: [Math.min(...rates), Math.max(...rates)].flatMap((rate) => [
      ...baselines(undefined, { rate }),
      ...scale.shares.flatMap((share) => [
        trial(SERIES.upAndDown, share, { rate, slowdown: { share, pattern: 'up-and-down' } }),
        trial(SERIES.onceDown, share, { rate, slowdown: { share, pattern: 'once-down-always-down' } })
      ])
    ])
  }
}
