import { backoff } from '../core/clock.ts'
import { type Point, within, type Zone } from '../core/zone.ts'
import { TIMING } from './config.ts'
import type { Finder } from './find.ts'
import type { HeldZones } from './held-zones.ts'
import type { Links } from './links.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import type { Link, Table } from './table.ts'

interface Target {
  readonly point: Point
  link?: Link | undefined
  /** The owner that a Find named, until we have its word. */
  found?: Contact | undefined
  /** When to look for the owner; `undefined` while we have it or a Find is out. */
  searchAt?: number | undefined
  searching: boolean
  attempts: number
}

/** Keeps links to the owners of points at halving distances along each axis, which makes paths logarithmic. */
export class LongLinks extends Part<{ table: Table; links: Links; held: HeldZones; finder: Finder }> {
  private zone: Zone | undefined
  private targets: Target[] = []

  review(): void {
    const { table, held, space } = this.parts
    const zone = held.leaving ? undefined : table.largestZone()
    if (zone !== this.zone) {
      this.zone = zone
      const points = zone === undefined ? [] : space.longLinkTargets(zone)
      this.targets = points.map((point) => ({ point, searching: false, attempts: 0 }))
    }
    for (const target of this.targets) if (!within(table.zones, target.point)) this.pursue(target)
  }

  private pursue(target: Target): void {
    const { table, links, finder, timing, clock, reviews, self } = this.parts
    const holds = (link: Link): boolean => within(link.zones, target.point) && table.links.get(link.peer) === link
    if (target.link === undefined || !holds(target.link)) target.link = table.members().find(holds)
    if (target.link !== undefined) {
      links.want(target.link, 'zones')
      target.found = undefined
      target.searchAt = undefined
      target.attempts = 0
      return
    }
    const { found } = target
    if (found !== undefined && !links.heard(found.peer) && !links.failed(found.peer)) {
      links.want(found, 'zones')
      return
    }
    target.found = undefined
    if (target.searching) return
    target.searchAt ??= clock.now() + backoff(clock, TIMING.longLinks, target.attempts++, timing.vacancy)
    if (!reviews.reached(target.searchAt)) return
    target.searchAt = undefined
    target.searching = true
    finder.find(target.point, (owner) => {
      target.searching = false
      target.found = owner?.contact.peer === self ? undefined : owner?.contact
    })
  }
}
