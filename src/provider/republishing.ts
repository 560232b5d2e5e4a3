import type { Key } from '../core/key.ts'
import type { Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Publisher } from '../directory/publisher.ts'
import type { Offer, Provider } from './provider.ts'

/** How many keys a job takes in one turn. Jobs take turns, so each zone that waits for us sees progress. */
const STEP = 64

export interface Job {
  /** Whether it has more keys than its first turn could take. */
  long: boolean
  cancelled?: true
}

/** Publishes again, in the background, entries that the index may lack or have wrong. */
export class Republishing extends DirectoryPart<{ provider: Provider; publisher: Publisher }> {
  private everything: Job | undefined

  /** Provides again what an earlier incarnation provided, trying for as long as it takes. */
  restore(offers: Iterable<[Key, Offer]>): void {
    for (const [key, offer] of offers) this.parts.provider.restore(key, offer)
    this.all()
  }

  /** Signs every entry anew, as when our addresses have changed or we may have missed a recall. */
  all(): void {
    if (this.everything !== undefined) this.everything.cancelled = true
    this.everything = this.start([''], this.parts.clock.now(), () => {})
  }

  /** Publishes what we signed in these zones before `since`, and calls back when the index has it all. */
  start(zones: readonly Zone[], since: number, done: () => void, hurried = false): Job {
    const { provider, publisher } = this.parts
    const keys = provider.within(zones)
    const job: Job = { long: false }
    let next = keys.next().value
    let open = 1
    const settle = (): unknown => --open === 0 && done()
    const step = (): void => {
      for (let left = hurried ? Infinity : STEP; left > 0 && next !== undefined; left--) {
        open++
        provider.republish(next.key, since, hurried, settle)
        next = keys.next().value
      }
      job.long ||= next !== undefined
      if (next === undefined) settle()
      else queue()
    }
    const queue = (): void => {
      const begin = (): void => {
        publisher.queue.end(turn)
        if (job.cancelled !== true) step()
      }
      const turn = publisher.queue.enter('background', begin)
      if (turn.state === 'running') begin()
    }
    if (hurried || next === undefined) step()
    else queue()
    return job
  }
}
