import type { ServerResponse } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'

/** Of all answers together. One answer can have megabytes. */
const MAX_UNREAD = 64 * 2 ** 20
/** An answer up to this size always has room, since the number of open requests bounds their sum. */
const SMALL = 64 * 2 ** 10
/** How long a caller may keep an answer unread while others need the room. */
const GRACE = 1000
const RECHECK = 100

/**
 * Bounds the memory of the large answers that callers have yet to read. Room is made at the cost of those who have
 * been slow the longest, and a body that many callers share counts once.
 */
export class Unread {
  /** The oldest first. */
  private readonly held = new Map<ServerResponse, { body: Buffer; since: number }>()

  /** Whether the body may be written now. It may disconnect slow callers to that end. */
  admits(body: Buffer): boolean {
    return body.length <= SMALL || this.bodies().has(body) || this.makeRoom()
  }

  /** Resolves when any body would be admitted. */
  async room(signal: AbortSignal): Promise<void> {
    do await sleep(RECHECK, undefined, { signal })
    while (!this.makeRoom())
  }

  /** Counts the body until `release`. */
  hold(response: ServerResponse, body: Buffer): void {
    if (body.length > SMALL) this.held.set(response, { body, since: performance.now() })
  }

  release(response: ServerResponse): void {
    this.held.delete(response)
  }

  private bodies(): Set<Buffer> {
    return new Set([...this.held.values()].map(({ body }) => body))
  }

  private makeRoom(): boolean {
    for (const [response, { since }] of this.held) {
      if ([...this.bodies()].reduce((sum, { length }) => sum + length, 0) <= MAX_UNREAD) break
      if (performance.now() - since < GRACE) return false
      this.release(response)
      response.req.socket.destroy()
    }
    return true
  }
}
