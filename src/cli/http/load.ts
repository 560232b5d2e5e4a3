import type { IncomingMessage, ServerResponse } from 'node:http'
import { Refusal } from '../../http/refusal.ts'

export const MAX_OPEN = { requests: 256, watches: 256 } as const
/** Of all answers together. One answer can have megabytes. */
const MAX_UNREAD = 64 * 2 ** 20

/** Bounds what callers can make us hold. Connections alone don't, as one can carry many requests at once. */
export class Load {
  private readonly open = { requests: new Set<ServerResponse>(), watches: new Set<ServerResponse>() }

  /** Counts the request until it is answered or its caller has gone. Then the signal aborts. */
  enter(kind: keyof typeof MAX_OPEN, request: IncomingMessage, response: ServerResponse): AbortSignal {
    const open = this.open[kind]
    if (open.size >= MAX_OPEN[kind]) throw new Refusal(503, `${MAX_OPEN[kind]} ${kind} are open already.`)
    const over = new AbortController()
    const leave = (): void => {
      open.delete(response)
      over.abort()
    }
    open.add(response)
    // A response that still waits for its turn on the connection is not told when that closes. Its request is.
    for (const each of [request, response]) each.once('close', leave)
    return over.signal
  }

  /** To be called before an answer is written. */
  checkUnread(): void {
    const unread = [...this.open.requests, ...this.open.watches].reduce((sum, each) => sum + each.writableLength, 0)
    if (unread > MAX_UNREAD) throw new Refusal(503, 'Callers have left too many answers unread.')
  }
}
