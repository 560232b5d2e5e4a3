import { inSlices } from '../core/clock.ts'
import type { Key } from '../core/key.ts'
import { STEP } from '../core/paced-queue.ts'
import type { Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Publisher } from '../directory/publisher.ts'
import type { Offer, Provider } from './provider.ts'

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
    const { provider, publisher, clock } = this.parts
    const job: Job = { long: false }
    let open = 1
    const settle = (): unknown => --open === 0 && done()
    const visit = (key: Key): void => {
      open++
      provider.republish(key, since, hurried, settle)
    }
    function* keys(): Generator<Key> {
      let count = 0
      for (const { key } of provider.within(zones)) {
        if (job.cancelled === true) return
        job.long = ++count > STEP
        yield key
      }
    }
    if (!hurried) publisher.queue.walk('background', keys(), visit, settle)
    else inSlices(clock, keys(), visit, settle)
    return job
  }
}
