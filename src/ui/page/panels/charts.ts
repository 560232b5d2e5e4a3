import { HISTORY_SECONDS, type HopKind, noMessages, type Sample } from '../contract.ts'
import { byId, html, svg } from '../dom.ts'

/** Rates are taken over so many seconds, since a single second seldom has more than one lookup. */
const WINDOW = 10
const HEIGHT = 100
const TITLES = { hits: 'Hit rate', hops: 'Hops per lookup', messages: 'Messages per second' }
const KINDS = Object.keys(noMessages()) as HopKind[]

const sum = <T>(items: readonly T[], of: (item: T) => number): number =>
  items.reduce((total, item) => total + of(item), 0)
const messages = ({ sent }: Sample): number => sum(KINDS, (kind) => sent[kind])

/** For each second, `of` per lookup in the window that it ends; nothing where there was no lookup. */
function perLookup(samples: readonly Sample[], of: (sample: Sample) => number): Array<number | undefined> {
  return samples.map((_, index) => {
    const recent = samples.slice(Math.max(0, index + 1 - WINDOW), index + 1)
    const lookups = sum(recent, (sample) => sample.lookups)
    return lookups === 0 ? undefined : sum(recent, of) / lookups
  })
}

function chart(name: keyof typeof TITLES, figure: string, top: string, marks: SVGElement[]): HTMLElement {
  const plot = svg('svg', { viewBox: `0 0 ${HISTORY_SECONDS} ${HEIGHT}`, preserveAspectRatio: 'none' }, ...marks)
  const times = [`${HISTORY_SECONDS / 60} min ago`, 'now'].map((time) => html('span', {}, time))
  return html(
    'figure',
    { id: name, class: 'panel' },
    html('figcaption', {}, html('span', {}, TITLES[name]), html('strong', {}, figure)),
    html('div', { class: 'plot', 'aria-hidden': 'true' }, html('span', { class: 'top' }, top), plot),
    html('div', { class: 'axis', 'aria-hidden': 'true' }, ...times)
  )
}

function drawRate(
  name: keyof typeof TITLES,
  values: Array<number | undefined>,
  least: number,
  format: (value: number) => string
): HTMLElement {
  const known = values.filter((value) => value !== undefined)
  const top = Math.ceil(Math.max(least, ...known))
  let line = ''
  let area = ''
  values.forEach((value, index) => {
    if (value === undefined) return
    const x = HISTORY_SECONDS - values.length + index
    const y = HEIGHT * (1 - value / top)
    line += `${values[index - 1] === undefined ? 'M' : 'L'}${x} ${y}h1`
    area += `M${x} ${y}h1V${HEIGHT}h-1z`
  })
  const now = values.at(-1)
  const marks = [svg('path', { class: 'area', d: area }), svg('path', { class: 'line', d: line })]
  return chart(name, now === undefined ? '–' : format(now), format(top), marks)
}

function drawMessages(samples: readonly Sample[]): HTMLElement {
  const top = Math.max(10, ...samples.map(messages))
  const stacked = samples.map(() => 0)
  const marks = KINDS.map((kind) => {
    const bars = samples.map(({ sent }, index) => {
      const base = stacked[index] ?? 0
      const height = (HEIGHT * sent[kind]) / top
      stacked[index] = base + height
      return height === 0 ? '' : `M${HISTORY_SECONDS - samples.length + index} ${HEIGHT - base}h1v${-height}h-1z`
    })
    return svg('path', { class: `bars ${kind}`, d: bars.join('') })
  })
  return chart('messages', (sum(samples.slice(-WINDOW), messages) / WINDOW).toFixed(1), String(top), marks)
}

export function drawCharts(samples: readonly Sample[]): void {
  const hitRate = perLookup(samples, ({ hits }) => hits)
  const hops = perLookup(samples, ({ sent }) => sent.query + sent['first-time'])
  byId('charts').replaceChildren(
    drawRate('hits', hitRate, 1, (share) => `${Math.round(share * 100)}%`),
    drawRate('hops', hops, 2, (mean) => mean.toFixed(1)),
    drawMessages(samples)
  )
}
