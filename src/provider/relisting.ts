import type { Key } from '../core/key.ts'
import type { Routing } from '../core/overlay.ts'
import { within, type Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Offer, Provider } from './provider.ts'

/** How many are on their way at once: half of the publisher's window, which leaves calls and refreshes the rest. */
const WINDOW = 512

/** Publishes again, in the background, entries that the index may lack or have wrong. */
export class Relisting extends DirectoryPart<{ overlay: Routing; provider: Provider }> {
  /** Each key that waits for its turn, and since when the index may have lacked it. */
  private readonly waiting = new Map<Key, number>()
  private active = 0
  private starting = false

  /** Provides again what an earlier run provided, trying for as long as it takes. */
  restore(offers: Iterable<[Key, Offer]>): void {
    const keys = [...offers].map(([key, offer]) => this.parts.provider.restore(key, offer))
    this.add(keys, this.parts.clock.now())
  }

  /** Signs every entry anew, as when our addresses have changed or we may have missed a recall. */
  all(): void {
    this.add(this.parts.provider.allKeys(), this.parts.clock.now())
  }

  /** Relists what we signed in these zones before `since`. The function tells whether all of that is done. */
  recall(zones: readonly Zone[], since: number): () => boolean {
    const { provider, overlay, config } = this.parts
    const locate = (key: Key): string => overlay.locate(key)
    const keys = config.handover ? provider.allKeys().filter((key) => within(zones, provider.pointOf(key, locate))) : []
    this.add(keys, since)
    return () => {
      while (keys.length > 0 && provider.isSettledSince(keys.at(-1) as Key, since)) keys.pop()
      return keys.length === 0
    }
  }

  /** Relists all our ephemeral entries. */
  ephemeral(): void {
    this.add([...this.parts.provider.ephemeral], this.parts.clock.now())
  }

  private add(keys: readonly Key[], since: number): void {
    for (const key of keys) this.waiting.set(key, Math.max(since, this.waiting.get(key) ?? since))
    this.startMore()
  }

  private startMore(): void {
    // To fill each place as it comes free would send a long queue one message at a time.
    if (this.starting || this.active > WINDOW / 2) return
    this.starting = true
    for (const [key, since] of this.waiting) {
      if (this.active >= WINDOW) break
      this.waiting.delete(key)
      this.active++
      this.parts.provider.relist(key, since, () => {
        this.active--
        this.startMore()
      })
    }
    this.starting = false
  }
}
