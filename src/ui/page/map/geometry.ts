import type { NodeView, Point, Rectangle } from '../contract.ts'

export interface Size {
  width: number
  height: number
}

export interface Segment {
  from: Point
  to: Point
}

export function scale({ x, y }: Point, { width, height }: Size): Point {
  return { x: x * width, y: y * height }
}

export function inPixels(zone: Rectangle, size: Size): Rectangle {
  return { ...scale(zone, size), width: zone.width * size.width, height: zone.height * size.height }
}

export function contains({ x, y, width, height }: Rectangle, point: Point): boolean {
  return point.x >= x && point.x < x + width && point.y >= y && point.y < y + height
}

/** The middle of the node's largest zone. */
export function centreOf({ zones: [zone] }: NodeView): Point | undefined {
  return zone && { x: zone.x + zone.width / 2, y: zone.y + zone.height / 2 }
}

/** The whole turns of the torus that make a difference of coordinates shortest. */
function turns(difference: number): number {
  return Math.abs(difference) > 0.5 ? -Math.sign(difference) : 0
}

export function distance(a: Point, b: Point): number {
  return Math.hypot(...[b.x - a.x, b.y - a.y].map((difference) => difference + turns(difference)))
}

/** The shortest way on the torus. One that crosses an edge is drawn twice: going out, and coming in opposite. */
export function segments(from: Point, to: Point, size: Size): Segment[] {
  const [x, y] = [turns(to.x - from.x), turns(to.y - from.y)]
  const ways = [{ from, to: { x: to.x + x, y: to.y + y } }]
  if (x !== 0 || y !== 0) ways.push({ from: { x: from.x - x, y: from.y - y }, to })
  return ways.map((way) => ({ from: scale(way.from, size), to: scale(way.to, size) }))
}

/** A path with a vertex at its middle, where a marker can show its direction. */
export function pathOf({ from, to }: Segment): string {
  return `M${from.x} ${from.y}L${(from.x + to.x) / 2} ${(from.y + to.y) / 2}L${to.x} ${to.y}`
}
