import type { Sign } from '../contract.ts'
import { byId, svg } from '../dom.ts'
import { TRAVELLERS, type Traveller } from '../words.ts'
import { pathOf, type Segment, scale, segments } from './geometry.ts'
import type { ZoneMap } from './zone-map.ts'

const reducedMotion = matchMedia('(prefers-reduced-motion: reduce)')

/** What moves over the map. With reduced motion, a message stands still beside an arrow for as long as its hop lasts. */
export class Traffic {
  private readonly map: ZoneMap

  constructor(map: ZoneMap) {
    this.map = map
  }

  send(kind: Traveller, from: number, to: number, duration: number): void {
    const { map } = this
    const [start, end] = [map.placeOf(from), map.placeOf(to)]
    if (start === undefined || end === undefined || from === to) return
    const direct: Segment = { from: scale(start, map.size), to: scale(end, map.size) }
    for (const way of kind === 'publish' ? [direct] : segments(start, end, map.size)) {
      const at = (share: number): string =>
        `translate(${way.from.x + (way.to.x - way.from.x) * share}px, ${way.from.y + (way.to.y - way.from.y) * share}px)`
      const trail = svg('path', { class: `trail ${kind}`, d: pathOf(way), pathLength: 1 })
      const packet = svg(
        'g',
        { class: `packet ${kind}`, 'data-from': from, 'data-to': to },
        svg('circle', { r: Math.max(8, map.radius * 0.66) }),
        svg('text', {}, TRAVELLERS[kind].sign)
      )
      byId('trails').append(trail)
      byId('packets').append(packet)
      packet.style.transform = at(reducedMotion.matches ? 0.28 : 1)
      if (reducedMotion.matches) {
        trail.classList.add('arrow')
        continue
      }
      const timing = { duration, easing: 'ease-in-out' }
      packet.animate({ transform: [at(0), at(1)] }, timing)
      if (kind !== 'publish') trail.animate({ strokeDasharray: ['0 1', '1 1'] }, timing)
    }
  }

  /** Rings a node at which something begins. */
  spotlight(kind: Sign, id: number, duration: number): void {
    const place = this.map.placeOf(id)
    if (place === undefined) return
    const { x, y } = scale(place, this.map.size)
    const ring = svg('circle', { class: `spotlight ${kind}`, cx: x, cy: y, r: this.map.radius + 8 })
    byId('packets').append(ring)
    if (reducedMotion.matches) return
    ring.animate(
      { transform: ['scale(0.7)', 'scale(1.7)'], opacity: [1, 0] },
      { duration: duration / 2, iterations: 3 }
    )
  }

  /** Ends a step. Its trails stay until the scene is over, so that the whole path can be seen. */
  land(): void {
    byId('packets').replaceChildren()
  }

  clear(): void {
    this.land()
    byId('trails').replaceChildren()
  }
}
