import type { Clock } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
import { Part as BasePart } from '../core/part.ts'
import type { CanConfig, Timing } from './config.ts'
import type { Reviews } from './reviews.ts'
import type { Space } from './space.ts'

/** What every part of a node is given. */
export interface Context {
  readonly self: Peer
  readonly config: CanConfig
  readonly timing: Timing
  readonly clock: Clock
  readonly space: Space
  readonly reviews: Reviews
}

export abstract class Part<Collaborators> extends BasePart<Context, Collaborators> {}
