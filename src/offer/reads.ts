import { type Entry, isWithdrawal } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { CATALOG, isCatalog, withInstance } from '../core/slots.ts'
import { type Follower, wholeSets } from '../cup/watches.ts'
import type { Provider } from '../provider/provider.ts'
import { instancesKey, isRevocationsKey, ownerOf, revocationsKey } from './keys.ts'
import { OfferPart } from './part.ts'
import { isRevoked, revokedIn } from './revocations.ts'
import { View } from './view.ts'

type Done = (result: Entry[] | Failure) => void
type Read = (key: Key, next: (entries: Entry[]) => void) => void

/** Whose revocations bear on the entries of a key or a catalog. */
function revokerOf(key: Key): string | undefined {
  return isRevocationsKey(key) ? undefined : ownerOf(isCatalog(key) ? key.slice(CATALOG.length) : key)
}

/** Lookups and watches as callers know them. A key that has no instances and no owner costs nothing more. */
export class Reads extends OfferPart<{ provider: Provider }> {
  /** The entries of a key, or the witnesses of a catalog. `done` is called at once if the caches have all that it takes. */
  lookup(key: Key, done: Done): void {
    const read: Read = (each, next) => {
      const hit = this.parts.index.lookup(each, (result) => (Array.isArray(result) ? next(result) : done(result)))
      if (hit !== undefined) next(hit)
    }
    this.gather(key, read, (entries, revoked) => {
      if (isCatalog(key) && (revoked || entries.some(this.isGone))) this.firstSet(key, done)
      else done(entries)
    })
  }

  /** What we can answer without a message. It counts as no query. */
  peek(key: Key): Entry[] | undefined {
    let result: Entry[] | undefined
    const read: Read = (each, next) => {
      const entries = this.parts.index.peek(each)
      if (entries !== undefined) next(entries)
    }
    this.gather(key, read, (entries) => {
      result = entries
    })
    return result
  }

  /** Returns the function that ends the watch. */
  follow(key: Key, follower: Follower): () => void {
    const view = new View(this.parts, { key, owner: revokerOf(key), isGone: this.isGone }, follower)
    return () => view.stop()
  }

  /** `revoked`: whether entries were left out for that. */
  private gather(key: Key, read: Read, done: (entries: Entry[], revoked: boolean) => void): void {
    const check = (entries: Entry[]): void => {
      const owner = entries.some(({ record }) => record.grant !== undefined) ? revokerOf(key) : undefined
      if (owner === undefined) {
        done(entries, false)
        return
      }
      read(revocationsKey(owner), (revocations) => {
        const revoked = revokedIn(revocations)
        const valid = entries.filter(({ record }) => !isRevoked(record.grant, revoked))
        done(valid, valid.length < entries.length)
      })
    }
    read(key, (entries) => {
      if (entries.every(({ record }) => record.instances === undefined)) return check(entries)
      const plain = entries.filter(({ record }) => record.instances !== 'only')
      read(instancesKey(key), (instances) => check([...plain, ...instances]))
    })
  }

  /** Whether it is our own entry, and we have withdrawn it since. */
  private readonly isGone = ({ record }: Entry): boolean => {
    const own = this.parts.provider.acknowledged(withInstance(record.key, record.instance))
    if (own === undefined || !isWithdrawal(own)) return false
    return own.record.provider === record.provider && own.record.sequence > record.sequence
  }

  /** A view waits for the authority to replace a witness. */
  private firstSet(key: Key, done: Done): void {
    let answered = false
    const stop = this.follow(
      key,
      wholeSets((result) => {
        if (answered) return
        answered = true
        this.parts.clock.after(0, () => stop())
        done(result)
      })
    )
  }
}
