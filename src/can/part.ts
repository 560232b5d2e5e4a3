import type { Clock } from '../core/clock.ts'
import type { Peer } from '../core/overlay.ts'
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

/** A part of a node. It can reach the context and the collaborators that it names, and nothing else. */
export abstract class Part<Collaborators> {
  protected readonly parts: Context & Readonly<Collaborators>

  constructor(context: Context, collaborators: Collaborators) {
    this.parts = Object.assign({}, context, collaborators)
  }
}
