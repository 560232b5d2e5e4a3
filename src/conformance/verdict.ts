/** The two ways in which a check ends early: its rule is skipped, or broken. */
import { setTimeout as sleep } from 'node:timers/promises'

/** The rule does not apply to this peer. */
export class Skip extends Error {}

export function demand(condition: boolean, otherwise: string): asserts condition {
  if (!condition) throw new Error(otherwise)
}

/** Gives what `look` finds within so many ms, if anything. */
export async function poll<T>(ms: number, look: () => T | false | undefined): Promise<T | undefined> {
  const deadline = performance.now() + ms
  for (;;) {
    // The time is read first, so that a stall of this process is not held against the peer.
    const late = performance.now() > deadline
    await sleep(5)
    const found = look()
    if (found !== undefined && found !== false) return found
    if (late) return undefined
  }
}
