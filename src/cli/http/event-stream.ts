/** `/v1/watch`: one caller's stream of server-sent events. */
import type { ServerResponse } from 'node:http'
import { Refusal } from '../../http/refusal.ts'
import type { Follower } from './feeds.ts'
import type { Unread } from './unread.ts'

/** A browser takes every stream of events for UTF-8, but Python's requests takes one with no charset for Latin-1. */
export const EVENT_HEADERS = { 'content-type': 'text/event-stream; charset=utf-8', 'x-accel-buffering': 'no' }

/** A watch says something this often, so that neither a proxy nor our own server takes it for idle. */
export const HEARTBEAT = 15_000

/** It writes one set at a time. A slow reader then gets the latest, and we hold no backlog for it. */
export class EventStream implements Follower {
  private readonly response: ServerResponse
  private readonly opening: string
  private readonly unread: Unread
  private readonly gone: AbortSignal
  private readonly outcome = Promise.withResolvers<void>()
  private readonly heartbeat = setInterval(() => this.beat(), HEARTBEAT)
  private state: 'idle' | 'busy' | 'ended' = 'idle'
  private due: Buffer | undefined

  /** `opening` is each event's JSON up to the set, and `gone` aborts when its connection closes. */
  constructor(response: ServerResponse, opening: string, unread: Unread, gone: AbortSignal) {
    this.response = response
    this.opening = `data: ${opening}`
    this.unread = unread
    this.gone = gone
    gone.addEventListener('abort', () => this.end(gone.reason))
  }

  /** Rejects if the stream has failed, or has ended before its first set. */
  get ended(): Promise<void> {
    return this.outcome.promise
  }

  show(providers: Buffer): void {
    this.due = providers
    this.flush()
  }

  end(error?: unknown): void {
    if (this.state === 'ended') return
    this.state = 'ended'
    clearInterval(this.heartbeat)
    if (error === undefined && this.response.headersSent) this.outcome.resolve(void this.response.end())
    else this.outcome.reject(error ?? new Refusal(503, 'This member is stopping, or has lost the overlay.'))
  }

  private flush(): void {
    const { response, unread, due } = this
    if (this.state !== 'idle' || due === undefined) return
    this.state = 'busy'
    if (!unread.admits(due)) return void unread.room(this.gone).then(this.resume, this.resume)
    this.due = undefined
    // The status waits for the first set, so that an unknown answer is no 200.
    if (!response.headersSent) response.writeHead(200, EVENT_HEADERS)
    unread.hold(response, due)
    response.cork()
    response.write(this.opening)
    response.write(due)
    response.write('}\n\n', this.resume)
    response.uncork()
  }

  private readonly resume = (): void => {
    this.unread.release(this.response)
    if (this.state === 'busy') this.state = 'idle'
    this.flush()
  }

  private beat(): void {
    if (this.response.headersSent && this.response.writableLength === 0) this.response.write(':\n\n')
  }
}
