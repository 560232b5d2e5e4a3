import type { ServerResponse } from 'node:http'
import type { Can } from '../../libp2p/api/types.ts'
import type { CupPeer } from '../overlay.ts'
import { json } from '../terminal/output.ts'
import { EventStream } from './event-stream.ts'
import { Feeds, type Subject } from './feeds.ts'
import type { Unread } from './unread.ts'

const OUTAGE_CHECK = 250
/** A client that loses its member has this long to attach to another. */
const MOVE = 2000

/**
 * The open streams of `/v1/watch`. They end when the node loses the overlay: silence would tell their callers that
 * nothing changes, which the node can't know then.
 */
export class Watches {
  private readonly can: Can
  private readonly feeds: Feeds
  private readonly unread: Unread
  private readonly streams = new Set<EventStream>()
  private outageCheck: NodeJS.Timeout | undefined

  constructor({ can, cup }: CupPeer['services'], unread: Unread) {
    this.can = can
    this.feeds = new Feeds(cup)
    this.unread = unread
  }

  /** Streams the sets until the caller has `gone`, the server is `stopping` or the overlay is lost. */
  async serve(subject: Subject, response: ServerResponse, gone: AbortSignal, stopping: AbortSignal): Promise<void> {
    gone.throwIfAborted()
    stopping.throwIfAborted()
    const opening =
      'key' in subject ? `{"key":${json(subject.text)},"providers":` : `{"prefix":${json(subject.prefix)},"keys":`
    const stream = new EventStream(response, opening, this.unread, gone)
    if (this.streams.size === 0) this.begin(stopping)
    this.streams.add(stream)
    const unfollow = this.feeds.follow(subject, stream)
    try {
      await stream.ended
    } finally {
      unfollow()
      this.streams.delete(stream)
      if (this.streams.size === 0) this.rest(stopping)
    }
  }

  private begin(stopping: AbortSignal): void {
    let lastReady = performance.now()
    this.outageCheck = setInterval(() => {
      if (this.can.stats().ready) lastReady = performance.now()
      else if (performance.now() - lastReady >= MOVE) this.endAll()
    }, OUTAGE_CHECK)
    this.can.addEventListener('cut-off', this.endAll)
    stopping.addEventListener('abort', this.endAll)
  }

  private rest(stopping: AbortSignal): void {
    clearInterval(this.outageCheck)
    this.can.removeEventListener('cut-off', this.endAll)
    stopping.removeEventListener('abort', this.endAll)
  }

  private readonly endAll = (): void => {
    for (const stream of this.streams) stream.end()
  }
}
