import type { CanNode } from './node.ts'
import { contactOf } from './table.ts'

/** As shares of the failure timeout: how often we look, when a quiet peer is pinged, and what counts as a freeze. */
const TICK = 1 / 9
const QUIET = 4 / 9
const FREEZE = 5 / 9

/** Notices peers that have fallen silent, and notices when it was we who stood still. */
export class KeepAlive {
  private readonly node: CanNode
  private activeAt: number

  constructor(node: CanNode) {
    this.node = node
    this.activeAt = node.clock.now()
  }

  start(): void {
    this.node.clock.after(this.node.config.failureTimeout * TICK, () => this.tick())
  }

  /**
   * After a freeze our neighbours may have given us up and taken our zones. So we trust nothing that we knew: every
   * link starts afresh, and the zones are not served until the neighbours have confirmed them.
   */
  wake(): void {
    const { clock, config, table, links, arrivals } = this.node
    const now = clock.now()
    const frozen = now - this.activeAt > config.failureTimeout * FREEZE
    this.activeAt = now
    if (!frozen) return
    if (table.zones.length > 0) arrivals.fromSurvivors(table.zones, table.neighbours().map(contactOf))
    for (const link of [...table.links.values()]) links.restart(link)
    this.node.reviewSoon()
  }

  private tick(): void {
    const { clock, config, table, links } = this.node
    this.wake()
    for (const link of table.links.values()) {
      const quiet = clock.now() - link.heardAt
      if (link.state === undefined || quiet < config.failureTimeout * QUIET) continue
      if (quiet < config.failureTimeout) this.node.send(link.peer, { type: 'ping' })
      else links.lose(link.peer, { reason: 'unreachable', detail: `silent for ${Math.round(quiet)} ms` }, true)
    }
    this.start()
  }
}
