/** The check that starts a member, in an overlay that it plays itself. */
import { setMaxListeners } from 'node:events'
import { JoinError, NetworkMismatchError } from '../errors.ts'
import { Breaches, WATCHED } from './conduct.ts'
import type { Launch } from './launch.ts'
import { SPACE } from './player.ts'
import { type Outcome, outcomeOf, type Result, type Rule, resultOf, rule } from './rule.ts'
import type { Scene } from './scene.ts'
import { CACHING } from './scenes/caching.ts'
import { COPYING } from './scenes/copying.ts'
import { GRANTING, LEAVING } from './scenes/giving.ts'
import { INSISTING, JOINING } from './scenes/joining.ts'
import { LINKING } from './scenes/linking.ts'
import { MULTICASTING, RECALLING, RECALLING_OLDER } from './scenes/multicasting.ts'
import { NOTICING } from './scenes/noticing.ts'
import { DISPUTING, MEETING } from './scenes/overlaps.ts'
import { RETRYING } from './scenes/retrying.ts'
import { FILLING, INHERITING } from './scenes/takeover.ts'
import { Stage } from './stage.ts'
import { Skip } from './verdict.ts'

export const SCENES: readonly Scene[] = [
  JOINING,
  INSISTING,
  LINKING,
  GRANTING,
  COPYING,
  RETRYING,
  CACHING,
  LEAVING,
  INHERITING,
  FILLING,
  MEETING,
  DISPUTING,
  NOTICING,
  MULTICASTING,
  RECALLING,
  RECALLING_OLDER
]

const CONDUCT = rule<Breaches>(WATCHED, 'sends nothing that it must not, in any scene', async (breaches) =>
  breaches.demandNone()
)

export const STEPS: ReadonlyArray<Rule<never>> = [...SCENES.flatMap((scene) => scene.steps()), CONDUCT]

export interface PlayOptions {
  readonly network: string
  readonly scenes?: readonly Scene[]
  /** How many scenes are played at once, each with a member of its own. */
  readonly jobs?: number
  /** How long each expected message may take, and how long the member may take to start, in ms. */
  readonly patience?: number
  readonly startTime?: number
  readonly signal?: AbortSignal
  onResult?(result: SceneResult): void
}

export interface SceneResult extends Result {
  readonly scene?: string
}

export interface PlayReport {
  /** The member of the first scene. */
  readonly id: string
  readonly network: string
  readonly dimensions: number
  readonly results: readonly SceneResult[]
}

/** Rejects only if the member can't be checked at all. */
async function perform(scene: Scene, stage: Stage, signal: AbortSignal): Promise<SceneResult[]> {
  const attempt = async (work: () => Promise<void>, lead = ''): Promise<Outcome> => {
    try {
      await work()
      return { outcome: 'pass' }
    } catch (error) {
      signal.throwIfAborted()
      if (error instanceof JoinError || error instanceof NetworkMismatchError) throw error
      if (error instanceof Skip) return outcomeOf(error)
      return { outcome: 'fail', detail: lead + (stage.ended ?? outcomeOf(error).detail) }
    }
  }
  const results: SceneResult[] = []
  const setting = await attempt(() => scene.set(stage), 'while the scene was set, ')
  let obstacle = setting.outcome === 'pass' ? undefined : setting
  for (const step of scene.steps()) {
    const outcome = obstacle ?? (await attempt(() => step.check(stage)))
    results.push({ scene: scene.name, ...resultOf(step, outcome) })
    const goesOn = obstacle === undefined && scene.independent === true && stage.ended === undefined
    if (outcome.outcome === 'fail' && !goesOn) obstacle = { outcome: 'skip', detail: 'an earlier step has failed' }
  }
  return results
}

/** Plays each scene to a new member. When it settles, every member that it launched has been killed. */
export async function playScenes(launch: Launch, options: PlayOptions): Promise<PlayReport> {
  const { network, scenes = SCENES, jobs = 1, patience = 10_000, startTime = 60_000, onResult } = options
  const failed = new AbortController()
  const signal = AbortSignal.any(options.signal ? [failed.signal, options.signal] : [failed.signal])
  setMaxListeners(0, signal)
  const breaches = new Breaches()
  const played: Array<SceneResult[] | undefined> = []
  const waiting = [...scenes.entries()]
  let id = ''
  let reported = 0

  const play = async (index: number, scene: Scene): Promise<void> => {
    const stage = new Stage({ network, patience, startTime, breaches, signal })
    const interrupt = (): void => void stage.interrupt()
    signal.addEventListener('abort', interrupt)
    try {
      await stage.open(launch)
      if (index === 0) id = stage.id
      played[index] = await perform(scene, stage, signal)
    } finally {
      signal.removeEventListener('abort', interrupt)
      await stage.close()
    }
    for (; played[reported] !== undefined; reported++) for (const result of played[reported] ?? []) onResult?.(result)
  }
  const work = async (): Promise<void> => {
    for (let next = waiting.shift(); next !== undefined && !signal.aborted; next = waiting.shift()) {
      await play(...next).catch((error: unknown) => failed.abort(error))
    }
  }
  await Promise.all(Array.from({ length: jobs }, work))
  signal.throwIfAborted()
  const conduct = resultOf(CONDUCT, await CONDUCT.check(breaches).then(() => ({ outcome: 'pass' }) as const, outcomeOf))
  onResult?.(conduct)
  return { id, network, dimensions: SPACE.dimensions, results: [...played.flatMap((each) => each ?? []), conduct] }
}
