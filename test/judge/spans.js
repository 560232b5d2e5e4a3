// Periods of time, as `{ from, until }`.

export const overlaps = (span, from, until) => span.from <= until && span.until >= from

/** The same time in as few spans as can be, in order. */
export function merged(spans) {
  const result = []
  for (const { from, until } of spans.toSorted((a, b) => a.from - b.from)) {
    const last = result.at(-1)
    if (last !== undefined && from <= last.until) last.until = Math.max(last.until, until)
    else result.push({ from, until })
  }
  return result
}

/** The spans in which a condition holds that can change only at these moments, which are in order. */
export function spansWhere(moments, holds) {
  return merged(moments.flatMap((from, index) => (holds(from) ? { from, until: moments[index + 1] ?? Infinity } : [])))
}

/** The end of the first period of this length, from `start` on, that none of the merged spans interrupts. */
export function afterQuiet(spans, start, length) {
  let from = start
  for (const span of spans) if (span.until > from && span.from < from + length) from = span.until
  return from + length
}

/** The latest end, up to `end`, of a period of this length that none of the merged spans interrupts. */
export function lastQuiet(spans, end, length) {
  let until = end
  for (const span of spans.toReversed()) if (span.from < until && span.until > until - length) until = span.from
  return until
}
