import type { Point, Rectangle } from '../contract.ts'

export interface Circle extends Point {
  radius: number
}

export interface Label extends Point {
  text: string
}

/** The width of a text in pixels. */
type Measure = (text: string) => number

const HEIGHT = 16
const INSET = 4
const MOST_CHARACTERS = 24
/** With fewer, a shortened key says nothing. */
const FEWEST_CHARACTERS = 3

const segmenter = new Intl.Segmenter()

/** The stretches of a line of text at height `y` that are inside the tile, and clear of the obstacles. */
function freeStretches(y: number, tile: Rectangle, obstacles: readonly Circle[]): Array<[number, number]> {
  let stretches: Array<[number, number]> = [[tile.x + INSET, tile.x + tile.width - INSET]]
  for (const { x, y: centre, radius } of obstacles) {
    const gap = Math.max(Math.abs(centre - y) - HEIGHT / 2, 0)
    if (gap >= radius) continue
    const reach = Math.sqrt(radius ** 2 - gap ** 2)
    stretches = stretches.flatMap(([left, right]) => [
      [left, Math.min(right, x - reach)],
      [Math.max(left, x + reach), right]
    ])
  }
  return stretches.filter(([left, right]) => right > left)
}

/** The key's forms, longest first. */
function shortenings(key: string): string[] {
  const characters = Array.from(segmenter.segment(key), ({ segment }) => segment)
  const forms = characters.length <= MOST_CHARACTERS ? [key] : []
  for (let length = Math.min(characters.length, MOST_CHARACTERS) - 1; length >= FEWEST_CHARACTERS; length--) {
    forms.push(`${characters.slice(0, length).join('')}…`)
  }
  return forms
}

/** As much of the key as fits in its tile beside the obstacles, centred as near to its point as that allows. */
export function placeLabel(
  key: string,
  point: Point,
  tile: Rectangle,
  obstacles: readonly Circle[],
  measure: Measure
): Label | undefined {
  const [top, bottom] = [tile.y + HEIGHT / 2 + 2, tile.y + tile.height - HEIGHT / 2 - 2]
  const beside = obstacles.flatMap(({ y, radius }) => [y - radius - HEIGHT / 2, y + radius + HEIGHT / 2])
  const stretches = [point.y, ...beside, top, bottom]
    .filter((y) => y >= top && y <= bottom)
    .flatMap((y) => freeStretches(y, tile, obstacles).map(([left, right]) => ({ y, left, right })))
  for (const text of shortenings(key)) {
    const half = measure(text) / 2
    const away = ({ x, y }: Point): number => Math.hypot(Math.max(Math.abs(x - point.x) - half, 0), y - point.y)
    const [nearest] = stretches
      .filter(({ left, right }) => right - left >= 2 * half)
      .map(({ y, left, right }) => ({ text, y, x: Math.min(Math.max(point.x, left + half), right - half) }))
      .sort((a, b) => away(a) - away(b))
    if (nearest !== undefined) return nearest
  }
  return undefined
}
