import type { IncomingMessage, ServerResponse } from 'node:http'
import { Refusal } from '../../http/refusal.ts'
import { closing } from '../../http/server.ts'

export const MAX_OPEN = { requests: 256, watches: 256, 'streams of changes': 64 } as const

/** Bounds the open requests. A bound on connections alone doesn't, as one can carry many requests at once. */
export class Load {
  private readonly open = new Map<keyof typeof MAX_OPEN, Set<ServerResponse>>()

  /** Counts the request until it is answered or its caller has gone. Then the signal aborts. */
  enter(kind: keyof typeof MAX_OPEN, request: IncomingMessage, response: ServerResponse): AbortSignal {
    const open = this.open.get(kind) ?? new Set<ServerResponse>()
    this.open.set(kind, open)
    if (open.size >= MAX_OPEN[kind]) throw new Refusal(503, `${MAX_OPEN[kind]} ${kind} are open already.`)
    const over = new AbortController()
    open.add(response)
    void closing(request, response).then(() => {
      open.delete(response)
      over.abort()
    })
    return over.signal
  }
}
