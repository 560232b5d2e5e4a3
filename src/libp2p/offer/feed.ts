import type { Differences } from '../../cup/watches.ts'
import { andThen, type Eventually } from '../../wire/signatures.ts'
import { onAbort } from '../shims/abort.ts'
import { Backlog } from './backlog.ts'

type Result<T> = IteratorResult<T, undefined>

/** How a feed is told of news, of a failure, and with neither that the node stops. */
export interface Sink {
  add(news: Differences | 'stale'): void
  end(failure?: { error: unknown }): void
}

/** Subscribes the sink, and gives the function that unsubscribes it. */
type Subscribe = (sink: Sink, signal: AbortSignal) => Promise<() => void>

/** The reader's next item, if the backlog has one. */
type Take<T> = (backlog: Backlog) => Eventually<T> | undefined

/**
 * What `watch`, `watchList` and `changes` return. It is no generator, because a generator's `return` would wait for the
 * next change. Nothing is subscribed before the first `next`.
 */
export class Feed<T> implements AsyncIterableIterator<T> {
  private readonly subscribe: Subscribe
  private readonly take: Take<T>
  private readonly backlog = new Backlog()
  private readonly signal: AbortSignal | undefined
  private readonly ended = new AbortController()
  private readonly readers: Array<PromiseWithResolvers<Result<T>>> = []
  private started = false
  private unlisten: (() => void) | undefined
  private unsubscribe: (() => void) | undefined
  private failure: { error: unknown } | undefined

  constructor(subscribe: Subscribe, take: Take<T>, signal: AbortSignal | undefined) {
    this.subscribe = subscribe
    this.take = take
    this.signal = signal
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<Result<T>> {
    const reader = Promise.withResolvers<Result<T>>()
    this.readers.push(reader)
    if (!this.started) this.start()
    this.serve()
    return reader.promise
  }

  async return(): Promise<Result<T>> {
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
    const add: Sink['add'] = (news) => {
      this.backlog.add(news)
      this.serve()
    }
    this.subscribe({ add, end: (failure) => this.end(failure) }, ended.signal).then(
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
      const { failure } = this
      if (failure !== undefined) {
        this.failure = undefined
        this.readers.shift()?.reject(failure.error)
      } else if (this.ended.signal.aborted) {
        this.readers.shift()?.resolve({ done: true, value: undefined })
      } else {
        const item = this.take(this.backlog)
        if (item === undefined) return
        this.readers.shift()?.resolve(andThen(item, (value): Result<T> => ({ done: false, value })))
      }
    }
  }
}
