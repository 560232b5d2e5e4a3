/** Loaded before `cup demo`, this breaks the library in the way that FAULT names. */
import { CupService } from '../../src/libp2p/cup-service.ts'

const { lookup } = CupService.prototype
const seen = new Map()

const FAULTS = {
  /** Nothing is ever found. */
  empty: () => [],
  /** A provider that was once found is never forgotten. */
  stale(key, entries) {
    if (entries.length >= (seen.get(key)?.length ?? 0)) seen.set(key, entries)
    return seen.get(key)
  }
}

CupService.prototype.lookup = async function (key, options) {
  return FAULTS[process.env.FAULT](key, await lookup.call(this, key, options))
}
