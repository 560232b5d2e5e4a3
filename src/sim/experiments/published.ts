import { SERIES } from './plan.ts'

/**
 * Figures from Tables 1 to 3 of "CUP: Controlled Update Propagation in Peer-to-Peer Networks"
 * (Roussopoulos and Baker, 2002), to be shown beside ours. Each list follows the order of the full plan's values.
 */

export const BEST_LEVEL = 'best push level'

/** Total cost at 1, 10, 100 and 1,000 queries a second. */
export const POLICY_COSTS: Readonly<Record<string, readonly number[]>> = {
  [SERIES.standard]: [55_905, 125_288, 399_669, 1_967_452],
  'linear:0.25': [61_778, 65_668, 61_521, 188_772],
  'linear:0.1': [39_707, 44_259, 56_170, 184_907],
  'linear:0.01': [28_234, 37_396, 53_613, 182_198],
  'linear:0.001': [28_234, 37_396, 53_613, 182_198],
  'logarithmic:0.5': [30_415, 39_325, 54_816, 183_476],
  'logarithmic:0.25': [28_165, 37_392, 53_613, 182_183],
  'logarithmic:0.1': [28_165, 37_392, 53_613, 182_183],
  'logarithmic:0.01': [28_165, 37_392, 53_613, 182_183],
  [SERIES.cup]: [15_183, 24_886, 46_385, 177_755],
  [BEST_LEVEL]: [13_916, 21_805, 44_062, 175_914]
}

/** At 8, 16, … 4,096 nodes. */
export const BY_SIZE = {
  missCostRatio: [0.47, 0.41, 0.36, 0.2, 0.19, 0.23, 0.17, 0.15, 0.15, 0.15],
  cupLatency: [2.3, 2.7, 3, 3, 3.2, 4, 3.9, 3.9, 5.5, 7.3],
  standardLatency: [2.8, 3, 3.5, 4.4, 5.1, 5.4, 7.7, 9.4, 13, 19.1],
  savedPerOverhead: [0.77, 1.05, 1.47, 2.7, 3.44, 3, 5.57, 7.05, 9.13, 13.2]
} as const

/** At 1, 2, 5, 10, 50 and 100 replicas. */
export const BY_REPLICAS = {
  naiveMissCost: [8460, 11_614, 24_406, 44_079, 59_261, 58_068],
  independentMissCost: [8460, 7607, 7565, 7565, 7562, 7562],
  independentTotalCost: [15_183, 21_050, 39_615, 69_086, 310_301, 608_998]
} as const
