import type { Clock } from '../core/clock.ts'
import { Part } from '../core/part.ts'

/** How an authority passes on the refreshes of a key with several providers (section 3.6 of the paper). */
export type Refreshes =
  /** Bring the providers into step, and push their refreshes as one update. */
  | 'aggregate'
  /** Push each as it comes. */
  | 'each'
  /** Push those of this many providers only. Caches then come to answer with that subset. */
  | { readonly subset: number }

export interface DirectoryConfig {
  readonly refreshes: Refreshes
  readonly handover: boolean
  readonly limits: { readonly directoryBytes: number; readonly pendingRequests: number }
  /** How many wills, and how many recalls, are remembered for their own sake. */
  readonly memory: { readonly wills: number; readonly recalls: number }
  /** How long a lookup, a provide or a withdrawal is tried before it fails. */
  readonly timeout: number
  /** How long an answer is awaited before another route is tried. Doubles with each try. */
  readonly patience: number
  readonly replayWindow: number
  /** Off: providers refresh at expiry, as in the paper's experiments. */
  readonly refreshEarly: boolean
}

export type Context = {
  clock: Clock
  config: DirectoryConfig
  counters: { refused: number; dropped: { replayed: number } }
}

export abstract class DirectoryPart<Parts = object> extends Part<Context, Parts> {}

/** How many ms a copy, or a page of a handover, may take. */
export const TRANSFER_TIMEOUT = 10_000
