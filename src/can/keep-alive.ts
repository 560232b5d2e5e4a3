import type { Send } from './config.ts'
import type { Ended, Links } from './links.ts'
import { Part } from './part.ts'
import type { Link } from './table.ts'

/** As shares of the failure timeout: how often we look, when a quiet peer is pinged, and what counts as a freeze. */
const TICK = 1 / 9
const QUIET = 4 / 9
const FREEZE = 5 / 9

/** Notices peers that have fallen silent, and notices when it was we who stood still. */
export class KeepAlive extends Part<{ links: Links; send: Send }> {
  /** How long to wait between two checks. */
  readonly interval = this.parts.config.failureTimeout * TICK
  private activeAt = this.parts.clock.now()

  /** Notes that we are running, and tells whether we have stood still since the last call. */
  wake(): boolean {
    const { config, clock } = this.parts
    const before = this.activeAt
    this.activeAt = clock.now()
    return this.activeAt - before > config.failureTimeout * FREEZE
  }

  /** Pings a link that is quiet, and ends one that is silent. */
  check(link: Link): Ended | undefined {
    const { links, send, config, clock } = this.parts
    const quiet = clock.now() - link.heardAt
    if (link.state === undefined || quiet < config.failureTimeout * QUIET) return undefined
    if (quiet >= config.failureTimeout) {
      return links.lose(link, { reason: 'unreachable', detail: `silent for ${Math.round(quiet)} ms` }, true)
    }
    send(link.peer, { type: 'ping' })
    return undefined
  }
}
