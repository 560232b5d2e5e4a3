import type { NodeView, Point, View } from '../contract.ts'
import { byId, setAttributes, svg } from '../dom.ts'
import { describeNode } from '../words.ts'
import { centreOf, contains, inPixels, pathOf, type Size, scale, segments } from './geometry.ts'
import { placeLabel } from './key-label.ts'

const ARROWS: Record<string, Point> = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: -1 },
  ArrowDown: { x: 0, y: 1 }
}
const MOST_PIPS = 4

/** The still picture: zones, nodes, the key's point and its tree. It is drawn in pixels, so text keeps its size. */
export class ZoneMap {
  size: Size = { width: 0, height: 0 }
  /** Of a node's disc: as large as the smallest zone allows. */
  radius = 16
  private readonly root = byId<SVGSVGElement>('map')
  /** Kept from one drawing to the next, so that the focus stays. */
  private readonly badges = new Map<number, SVGElement>()
  private readonly onSelect: (id: number) => void
  private view: View | undefined
  private selected = 0

  constructor(onSelect: (id: number) => void) {
    this.onSelect = onSelect
    new ResizeObserver(() => this.draw()).observe(byId('canvas'))
    this.root.addEventListener('keydown', (event) => this.onKey(event))
    this.root.addEventListener('click', ({ target }) => {
      const id = (target as Element).closest('[data-node]')?.getAttribute('data-node')
      if (id) onSelect(Number(id))
    })
  }

  show(view: View): void {
    this.view = view
    this.draw()
  }

  select(id: number): void {
    this.selected = id
    this.draw()
  }

  placeOf(id: number): Point | undefined {
    const node = this.view?.nodes.find((other) => other.id === id)
    return node && centreOf(node)
  }

  private draw(): void {
    const { view } = this
    if (view === undefined) return
    const { width, height } = this.root.getBoundingClientRect()
    const sides = view.nodes.flatMap(({ zones: [zone] }) => (zone ? [zone.width * width, zone.height * height] : []))
    this.size = { width, height }
    this.radius = Math.max(9, Math.min(19, Math.min(...sides) * 0.32))
    this.root.style.setProperty('--radius', `${this.radius}px`)
    byId('zones').replaceChildren(...view.nodes.flatMap((node) => this.zones(node)))
    byId('tree').replaceChildren(...view.nodes.flatMap((node) => this.branches(node)))
    this.drawKey(view)
    for (const [id, badge] of this.badges) {
      if (this.placeOf(id) !== undefined) continue
      badge.remove()
      this.badges.delete(id)
    }
    for (const node of view.nodes) this.drawBadge(node)
  }

  private zones({ id, role, zones }: NodeView): SVGElement[] {
    return zones.map((zone) => {
      const { x, y, width, height } = inPixels(zone, this.size)
      const box = { x: x + 1.5, y: y + 1.5, width: Math.max(width - 3, 0), height: Math.max(height - 3, 0) }
      return svg('rect', { ...box, rx: 7, class: `zone ${role}`, 'data-node': id })
    })
  }

  private branches({ id, interested }: NodeView): SVGElement[] {
    const from = this.placeOf(id)
    return interested.flatMap((child) => {
      const to = this.placeOf(child)
      if (from === undefined || to === undefined) return []
      return segments(from, to, this.size).map((way) => svg('path', { class: 'branch', d: pathOf(way) }))
    })
  }

  /** Where the key's tile has no room for its label, the key's field has to do. */
  private drawKey({ key, point, nodes }: View): void {
    const { size, radius } = this
    const { x, y } = scale(point, size)
    const tip = radius * 0.4
    const text = svg('text') as SVGTextElement
    const diamond = svg('path', { d: `M${x} ${y - tip}l${tip} ${tip}L${x} ${y + tip}L${x - tip} ${y}z` })
    byId('point').replaceChildren(diamond, text)
    const measure = (form: string): number => {
      text.textContent = form
      return text.getBBox().width
    }
    const owner = nodes.find(({ zones }) => zones.some((zone) => contains(zone, point)))
    const tile = owner?.zones.find((zone) => contains(zone, point))
    const disc = { ...scale((owner && centreOf(owner)) ?? point, size), radius: radius + 6 }
    const label = tile && placeLabel(key, { x, y }, inPixels(tile, size), [disc, { x, y, radius: tip + 3 }], measure)
    if (label === undefined) text.remove()
    else setAttributes(text, { x: label.x, y: label.y }).textContent = label.text
  }

  private drawBadge(node: NodeView): void {
    const { id, role, holds, provides, capacity, queued } = node
    const place = centreOf(node)
    if (place === undefined) return
    const { radius } = this
    const badge = this.badges.get(id) ?? svg('g', { role: 'radio', 'data-node': id })
    const chosen = id === this.selected
    const { x, y } = scale(place, this.size)
    badge.style.transform = `translate(${x}px, ${y}px)`
    setAttributes(badge, {
      class: `node ${role}`,
      tabindex: chosen ? 0 : -1,
      'aria-checked': String(chosen),
      'aria-label': `Node ${id}. ${describeNode(node)}`
    })
    const pips = Math.min(holds, MOST_PIPS)
    const mark = (kind: string, side: number, sign: string): SVGElement =>
      svg(
        'g',
        { class: `mark ${kind}`, transform: `translate(${side * radius * 0.85} ${-radius * 0.85})` },
        svg('circle', { class: 'mark-disc', r: Math.max(6, radius * 0.46) }),
        svg('text', {}, sign)
      )
    badge.replaceChildren(
      svg('title', {}, `Node ${id}. ${describeNode(node)}`),
      svg('circle', { class: 'ring', r: radius + 5 }),
      svg('circle', { class: 'disc', r: radius }),
      svg('text', {}, String(id)),
      ...Array.from({ length: pips }, (_, index) =>
        svg('circle', { class: 'pip', r: radius / 8 + 2, cx: (index - (pips - 1) / 2) * radius * 0.5, cy: radius })
      ),
      ...(provides ? [mark('provides', 1, 'P')] : []),
      ...(capacity === 'full' ? [] : [mark('throttled', -1, String(queued))])
    )
    if (!this.badges.has(id)) byId('nodes').append(badge)
    this.badges.set(id, badge)
  }

  /** An arrow key picks the nearest node in its direction. */
  private onKey(event: KeyboardEvent): void {
    const arrow = ARROWS[event.key]
    const here = this.placeOf(this.selected)
    if (arrow === undefined || here === undefined) return
    event.preventDefault()
    let best = { id: this.selected, cost: Infinity }
    for (const id of this.badges.keys()) {
      const { x, y } = this.placeOf(id) ?? here
      const ahead = (x - here.x) * arrow.x + (y - here.y) * arrow.y
      const cost = ahead + 3 * Math.abs((x - here.x) * arrow.y + (y - here.y) * arrow.x)
      if (ahead > 0 && cost < best.cost) best = { id, cost }
    }
    this.onSelect(best.id)
    this.badges.get(best.id)?.focus()
  }
}
