/**
 * The simulator: the product's own overlay and protocol, driven in seeded virtual time.
 *
 * @packageDocumentation
 */

export type { Cutoff, Popularity } from '../cup/terms/cut-off.ts'
export type { Refreshes } from '../directory/config.ts'
export type { SimBurst, SimMessages, SimOptions, SimPolicy, SimResult, SimSlowdown } from './api.ts'
export { simulate } from './simulate.ts'
