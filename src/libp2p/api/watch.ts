import type { Entry as IndexEntry } from '../../core/entry.ts'
import { sameSet, type Watcher } from '../../cup/watches.ts'
import { andThen, type Eventually } from '../../wire/signatures.ts'
import { onAbort } from '../shims/abort.ts'
import { toError } from './results.ts'
import type { Entry } from './types.ts'

type Result = IteratorResult<Entry[], undefined>

/** Subscribes the watcher, and gives the function that unsubscribes it. `end` is for when the node stops. */
export type Subscribe = (watcher: Watcher, end: () => void, signal: AbortSignal) => Promise<() => void>

type Present = (entries: readonly IndexEntry[]) => Eventually<Entry[]>

/**
 * Holds only the latest set. It is no generator, because a generator's `return` would wait for the next change.
 * Nothing is subscribed before the first `next`.
 */
export class WatchIterator implements AsyncIterableIterator<Entry[]> {
  private readonly subscribe: Subscribe
  private readonly present: Present
  private readonly signal: AbortSignal | undefined
  private readonly ended = new AbortController()
  private readonly readers: Array<PromiseWithResolvers<Result>> = []
  private started = false
  private unlisten: (() => void) | undefined
  private unsubscribe: (() => void) | undefined
  private latest: readonly IndexEntry[] | undefined
  private yielded: readonly IndexEntry[] | undefined
  private failure: { error: unknown } | undefined

  constructor(subscribe: Subscribe, present: Present, signal: AbortSignal | undefined) {
    this.subscribe = subscribe
    this.present = present
    this.signal = signal
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<Result> {
    const reader = Promise.withResolvers<Result>()
    this.readers.push(reader)
    if (!this.started) this.start()
    this.serve()
    return reader.promise
  }

  async return(): Promise<Result> {
    this.end()
    this.failure = undefined
    return { done: true, value: undefined }
  }

  private start(): void {
    const { signal, ended } = this
    this.started = true
    if (signal?.aborted === true) this.end({ error: signal.reason })
    if (ended.signal.aborted) return
    this.unlisten = onAbort(signal, () => this.end({ error: signal?.reason }))
    const watcher: Watcher = (result) => {
      if (Array.isArray(result)) this.latest = this.yielded && sameSet(this.yielded, result) ? undefined : result
      else this.end({ error: toError('watch the key', result) })
      this.serve()
    }
    this.subscribe(watcher, () => this.end(), ended.signal).then(
      (unsubscribe) => {
        if (ended.signal.aborted) unsubscribe()
        else this.unsubscribe = unsubscribe
      },
      (error: unknown) => this.end({ error })
    )
  }

  private end(failure?: { error: unknown }): void {
    if (this.ended.signal.aborted) return
    this.ended.abort()
    this.failure = failure
    this.unlisten?.()
    this.unsubscribe?.()
    this.serve()
  }

  private serve(): void {
    while (this.readers.length > 0) {
      const { latest, failure } = this
      if (failure !== undefined) {
        this.failure = undefined
        this.readers.shift()?.reject(failure.error)
      } else if (this.ended.signal.aborted) {
        this.readers.shift()?.resolve({ done: true, value: undefined })
      } else if (latest !== undefined) {
        this.latest = undefined
        this.yielded = latest
        this.readers.shift()?.resolve(andThen(this.present(latest), (value): Result => ({ done: false, value })))
      } else {
        return
      }
    }
  }
}
