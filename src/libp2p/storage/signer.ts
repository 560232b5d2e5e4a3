import type { SignedRecord, Statement } from '../../core/entry.ts'
import type { Testimony, Will } from '../../core/notice.ts'
import { type Author, signRecord } from '../../wire/records.ts'
import type { Eventually } from '../../wire/signatures.ts'
import { signWill } from '../../wire/wills.ts'
import type { Store } from './store.ts'

/** How many sequence numbers one write to the datastore reserves: a second's worth, as they count microseconds. */
const RESERVED = 1_000_000
/** However far an authority says that we have counted, this much room stays. */
const MAX_CATCH_UP = 2 ** 52

/**
 * Numbers and signs our statements. The count starts from the datastore's or from the clock, whichever is higher, so
 * it rises across restarts as long as one of the two is right.
 */
export class Signer {
  private readonly store: Store
  private readonly author: () => Author
  private readonly time: () => number
  private sequence: number
  private reserved = 0
  private reserving: Promise<void> | undefined

  constructor(store: Store, saved: number, author: () => Author, time: () => number) {
    this.store = store
    this.author = author
    this.time = time
    this.sequence = Math.max(saved, Date.now() * 1000)
  }

  nextSequence(above = 0): number {
    this.sequence = Math.max(this.sequence, Math.min(above, MAX_CATCH_UP)) + 1
    return this.sequence
  }

  /** Settles once the datastore has taken this incarnation's first reservation. */
  async ready(): Promise<void> {
    if (this.reserved === 0) this.reserving ??= this.reserve()
    await this.reserving
  }

  sign(statement: Statement, done: (record: SignedRecord | Error) => void): void {
    this.whenReserved(statement.sequence, () => signRecord(statement, this.author(), this.time()), done)
  }

  signWill(testimony: Testimony, done: (will: Will | Error) => void): void {
    this.whenReserved(testimony.sequence, () => signWill(testimony, this.author()), done)
  }

  /** No number is signed before the datastore knows that it may have been. */
  private whenReserved<T>(sequence: number, sign: () => Eventually<T>, done: (signed: T | Error) => void): void {
    const attempt = (): Eventually<T> => {
      if (sequence <= this.reserved) return sign()
      this.reserving ??= this.reserve()
      return this.reserving.then(attempt)
    }
    let signed: Eventually<T>
    try {
      signed = attempt()
    } catch (error) {
      done(error as Error)
      return
    }
    if (signed instanceof Promise) signed.then(done, done)
    else done(signed)
  }

  private async reserve(): Promise<void> {
    const upTo = this.sequence + RESERVED
    try {
      await this.store.saveSequence(upTo)
      this.reserved = upTo
    } finally {
      this.reserving = undefined
    }
  }
}
