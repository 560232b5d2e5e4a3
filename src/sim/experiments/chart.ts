import * as Plot from '@observablehq/plot'
import { parseHTML } from 'linkedom'

export interface Curve {
  readonly label: string
  readonly colour: string
  /** `marks` are points without a line. */
  readonly style: 'solid' | 'bold' | 'dashed' | 'marks'
  /** A baseline that doesn't depend on x has one point, without an `x`, and is drawn level. */
  readonly points: ReadonlyArray<{ readonly x: number | undefined; readonly y: number }>
}

export interface Panel {
  readonly title: string
  readonly logY?: boolean
  readonly curves: readonly Curve[]
}

export interface Chart {
  readonly title: string
  readonly subtitle: string
  readonly x: { readonly label: string; readonly ticks: readonly number[]; readonly log?: boolean }
  /** They are laid out two to a row. */
  readonly panels: readonly Panel[]
}

const PANEL = { width: 460, height: 280 }
const MARGIN = 16
const LEGEND = { top: 70, columns: 3, rowHeight: 19 }
const INK = '#24292f'
const FONT = 'system-ui, sans-serif'
const DASHES = '5 3'

const short = (value: number): string => value.toLocaleString('en', { notation: 'compact', maximumFractionDigits: 2 })
const inFull = (value: number): string => value.toLocaleString('en')
const escaped = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;')

const widthOf = (style: Curve['style']): number => (style === 'bold' ? 3.2 : 1.8)

function marksOf({ colour, style, points }: Curve): Plot.Markish[] {
  const stroke = {
    stroke: colour,
    strokeWidth: widthOf(style),
    strokeDasharray: style === 'dashed' ? DASHES : undefined
  }
  const at = { x: 'x', y: 'y' }
  if (points[0]?.x === undefined) return [Plot.ruleY(points, { y: 'y', ...stroke })]
  if (style === 'marks') return [Plot.dot(points, { ...at, stroke: colour, strokeWidth: 1.5, r: 5 })]
  return [Plot.line(points, { ...at, ...stroke }), Plot.dot(points, { ...at, fill: colour, r: 2.2 })]
}

/** The ticks at 1, 2 and 5 times a power of ten that enclose the values; only the powers, if those are many. */
function logTicks(values: readonly number[]): number[] {
  const least = Math.min(...values)
  const most = Math.max(...values)
  const steps = most / least > 500 ? [1] : [1, 2, 5]
  const all = Array.from({ length: 18 }, (_, power) => steps.map((step) => step * 10 ** (power - 3))).flat()
  return all.slice(
    all.findLastIndex((tick) => tick <= least),
    all.findIndex((tick) => tick > most) + 1
  )
}

function drawPanel(
  { title, logY, curves }: Panel,
  { label, ticks, log }: Chart['x'],
  left: number,
  top: number
): string {
  const values = curves.flatMap(({ points }) => points.map(({ y }) => y)).filter((y) => y > 0)
  const yTicks = logY === true && values.length > 0 ? logTicks(values) : undefined
  const y: Plot.ScaleOptions =
    yTicks === undefined ? { zero: true, nice: true } : { type: 'log', domain: [yTicks[0], yTicks.at(-1)] }
  // Labels are given as `text`, since on a log scale a `tickFormat` leaves some of them out.
  const axes = [
    Plot.gridY({ ticks: yTicks ?? 5 }),
    Plot.axisY({ ticks: yTicks ?? 5, text: short, label: null }),
    Plot.axisX({ ticks, text: inFull, label, labelAnchor: 'center', labelArrow: 'none', labelOffset: 34 })
  ]
  const svg = Plot.plot({
    document: parseHTML('<html></html>').document,
    ...PANEL,
    marginTop: 32,
    marginLeft: 46,
    marginRight: 24,
    marginBottom: 46,
    style: { fontSize: '11px', fontFamily: FONT, color: INK },
    x: { type: log === true ? 'log' : 'linear', domain: [Math.min(...ticks), Math.max(...ticks)], inset: 10 },
    y,
    marks: [...axes, ...curves.flatMap(marksOf)]
  })
  const heading = `<text x="46" y="19" font-size="13" font-weight="600">${escaped(title)}</text>`
  return `<g transform="translate(${left} ${top})">${heading}${svg.outerHTML}</g>`
}

function drawKey({ label, colour, style }: Curve, left: number, top: number): string {
  const shape =
    style === 'marks'
      ? '<circle cx="13" r="5" fill="none"/>'
      : `<path d="M0 0h26"${style === 'dashed' ? ` stroke-dasharray="${DASHES}"` : ''}/>`
  const text = `<text x="33" y="4" font-size="12"${style === 'bold' ? ' font-weight="600"' : ''}>${escaped(label)}</text>`
  return `<g transform="translate(${left} ${top})"><g stroke="${colour}" stroke-width="${widthOf(style)}">${shape}</g>${text}</g>`
}

/** One SVG file. Plot's own titles and legends are HTML, so these are drawn here, around its panels. */
export function draw({ title, subtitle, x, panels }: Chart): string {
  const keys = [...new Map(panels.flatMap(({ curves }) => curves.map((curve) => [curve.label, curve]))).values()]
  const top = LEGEND.top + Math.ceil(keys.length / LEGEND.columns) * LEGEND.rowHeight
  const width = 2 * (PANEL.width + MARGIN)
  const height = top + Math.ceil(panels.length / 2) * PANEL.height + MARGIN / 2
  const size = `width="${width}" height="${height}"`
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${width} ${height}" font-family="${FONT}" fill="${INK}">`,
    `<title>${escaped(title)}</title><rect ${size} fill="white"/>`,
    `<text x="${MARGIN}" y="28" font-size="17" font-weight="600">${escaped(title)}</text>`,
    `<text x="${MARGIN}" y="47" font-size="12" fill="#57606a">${escaped(subtitle)}</text>`,
    ...keys.map((curve, index) => {
      const left = MARGIN + Math.floor(((index % LEGEND.columns) * 2 * PANEL.width) / LEGEND.columns)
      return drawKey(curve, left, LEGEND.top + Math.floor(index / LEGEND.columns) * LEGEND.rowHeight)
    }),
    ...panels.map((panel, index) =>
      drawPanel(panel, x, MARGIN + (index % 2) * PANEL.width, top + Math.floor(index / 2) * PANEL.height)
    ),
    '</svg>\n'
  ].join('\n')
}
