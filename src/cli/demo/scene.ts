import type { TestnetNode } from '../../testnet.ts'
import type { Stage } from './stage.ts'

/** One step of the story: in words, and as the figures that the words are made from. */
export interface Scene {
  readonly step: string
  readonly title: string
  readonly lines: string[]
  readonly figures: Record<string, number>
}

/** The provider and the reader are different nodes, and stay to the end. */
export interface Play {
  readonly stage: Stage
  readonly provider: TestnetNode
  readonly reader: TestnetNode
}

export const KEY = 'printer'

/** How many ms the work took, to three figures. */
export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now()
  await work()
  return Number((performance.now() - start).toPrecision(3))
}

/** The first that fits. The story is so cast that there always is one. */
export function pick<T>(what: string, candidates: readonly T[], fits: (candidate: T) => boolean): T {
  const found = candidates.find(fits)
  if (found === undefined) throw new Error(`the demo found no ${what}`)
  return found
}

export function capital(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1)
}
