import { Part } from '../../core/part.ts'
import { type Point, within, type Zone } from '../../core/zone.ts'
import type { Link, Linked } from '../links/index.ts'
import type { Contact } from '../terms/messages.ts'
import type { Finder } from './find.ts'
import { Search } from './search.ts'

interface Target {
  readonly point: Point
  link?: Link | undefined
  /** Runs while no link holds the point. */
  search?: Search | undefined
  /** The owner that a Find named, until we have its word. */
  found?: Contact | undefined
}

/** Keeps links to the owners of points at halving distances along each axis, which makes paths logarithmic. */
export class LongLinks extends Part<Linked, { finder: Finder }> {
  private zone: Zone | undefined
  private targets: Target[] = []

  reconcile(zone: Zone | undefined): void {
    const { table, space } = this.parts
    if (zone !== this.zone) {
      this.zone = zone
      this.targets = (zone === undefined ? [] : space.longLinkTargets(zone)).map((point) => ({ point }))
    }
    for (const target of this.targets) if (!within(table.zones, target.point)) this.pursue(target)
  }

  private pursue(target: Target): void {
    const { table, links, timing, self } = this.parts
    const { point, found } = target
    const holds = (link: Link): boolean => within(link.zones, point) && table.links.get(link.peer) === link
    if (target.link === undefined || !holds(target.link)) target.link = table.members().find(holds)
    if (target.link !== undefined) {
      links.want(target.link, 'zones')
      target.found = target.search = undefined
    } else if (found !== undefined && !links.heard(found.peer) && !links.failed(found.peer)) {
      links.want(found, 'zones')
    } else {
      target.found = undefined
      // The first wait lets zones come to rest.
      target.search ??= new Search(this.parts, 'redial').postpone()
      target.search.ask(
        () => point,
        (owner) => {
          target.found = owner?.contact.peer === self ? undefined : owner?.contact
          target.search?.postpone(timing.vacancy)
        }
      )
    }
  }
}
