import { type Rule, rule } from './rule.ts'
import type { Stage } from './stage.ts'

/** One life of the member. */
export interface Scene {
  readonly name: string
  set(stage: Stage): Promise<void>
  /** Its rules in order, made anew for each run, since they share what happens in it. */
  steps(): Array<Rule<Stage>>
  /** Whether a step can be played although the one before it failed. */
  readonly independent?: boolean
}

export const step = rule<Stage>

/** How long something that must not happen is given to happen. */
export const QUIET = 700
