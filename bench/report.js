// The results as tables, for a terminal or for the docs.
const number = (value) =>
  value.toLocaleString('en-GB', Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })

const TIMES = { samples: 'samples', p50: 'p50 ms', p95: 'p95 ms' }
const TRAFFIC = { messages: 'messages', writes: 'socket writes', bytes: 'bytes' }

const OPERATIONS = {
  'Bare round trip': ({ roundTrip }) => roundTrip,
  'Round trip and signature check': ({ floor }) => floor,
  'Provide, acknowledged': ({ cold }) => cold?.provide,
  'Cold lookup, first result': ({ cold }) => cold?.first,
  'Cold lookup, complete answer': ({ cold }) => cold?.complete,
  'Warm lookup': ({ warm }) => warm,
  'A change reaching every watcher': ({ change }) => change,
  'Join, to the first answer': ({ join }) => join
}

/** Each section's rows by name, and its columns by field. */
const SECTIONS = [
  { title: 'One at a time', rows: OPERATIONS, columns: { ...TIMES, ...TRAFFIC } },
  // Operations are slow here, so upkeep would swamp their traffic.
  { title: 'One at a time, with delay', rows: OPERATIONS, columns: TIMES, delayed: true },
  {
    title: 'Zipf lookups of keys that change',
    rows: { Lookup: ({ zipf }) => zipf },
    columns: {
      ...TIMES,
      perSecond: 'per second',
      ...TRAFFIC,
      stale: 'stale answers',
      heapGrowth: 'heap growth, B per node'
    }
  },
  {
    title: 'Many keys from one node',
    rows: { 'Provide one by one': ({ bulk }) => bulk, 'Provide all at once': ({ refresh }) => refresh },
    columns: { ...TIMES, perKey: 'mean ms per key', ...TRAFFIC }
  },
  {
    title: 'Refreshes in batches',
    rows: { Refresh: ({ refresh }) => refresh },
    columns: { perWrite: 'messages per write' }
  },
  {
    title: 'A cached key with one entry',
    rows: { 'Cached key': ({ cached }) => cached },
    columns: { samples: 'samples', heap: 'heap B', least: 'lightest round', most: 'heaviest round' }
  },
  {
    title: 'An idle member',
    rows: { Idle: ({ idle }) => idle },
    columns: {
      messages: 'messages/s',
      bytes: 'B/s',
      ownBytes: "B/s without libp2p's pings",
      heap: 'heap B',
      rss: 'RSS B'
    }
  }
]

/** The figures beside which CUP's is shown if it is the worse. Less is better in all. */
const COMPARED = [
  ...Object.entries(OPERATIONS)
    .filter(([work]) => !/round trip/i.test(work))
    .map(([work, pick]) => [`${work}, p50 ms`, (results) => pick(results)?.p50]),
  ['Provide, bytes', ({ cold }, delay) => (delay === 0 ? cold?.provide.bytes : undefined)],
  ['Zipf lookups, p95 ms', ({ zipf }) => zipf?.p95],
  ['Zipf lookups, stale answers', ({ zipf }) => zipf?.stale],
  ['Idle, B/s', ({ idle }) => idle?.bytes],
  ['Idle, heap B', ({ idle }) => idle?.heap],
  ['Idle, RSS B', ({ idle }) => idle?.rss]
]

function targetTable({ targets, sizes }) {
  const cell = (unit, { measured, met }) =>
    met === null ? 'not run' : `${number(measured)}${unit}, ${met ? 'met' : 'missed'}`
  return {
    title: 'Targets',
    head: ['Work', 'Target', ...sizes.map((size) => `${size} nodes`)],
    body: targets.map(({ work, target, unit, results }) => [work, target, ...results.map((one) => cell(unit, one))])
  }
}

/** The manual gives the ratios without the targets. */
function ratioTable({ targets, sizes }) {
  const cell = ({ measured }) => (measured === null ? 'not run' : `${number(measured)}×`)
  return {
    title: 'How many times better CUP is',
    head: ['Work', 'Than', ...sizes.map((size) => `${size} nodes`)],
    body: targets.filter(({ rival }) => rival).map(({ work, rival, results }) => [work, rival, ...results.map(cell)])
  }
}

function lossTable({ runs }) {
  const ours = runs.filter(({ system }) => system === 'cup')
  const body = COMPARED.flatMap(([work, pick]) =>
    ours.flatMap(({ size, delay, results }) => {
      const cup = pick(results, delay)
      const better = runs
        .filter((run) => run.size === size && run.delay === delay && pick(run.results, delay) < cup)
        .map((run) => `${run.system} ${number(pick(run.results, delay))}`)
      return better.length === 0 ? [] : [[work, `${size}`, `${delay}`, number(cup), better.join('; ')]]
    })
  )
  return { title: 'Where CUP loses', head: ['Work', 'nodes', 'delay ms', 'CUP', 'Better'], body }
}

function sectionTable({ runs, delay }, { title, rows, columns, delayed = false }) {
  const chosen = runs
    .filter((run) => run.delay > 0 === delayed)
    .toSorted((a, b) => a.size - b.size || a.system.localeCompare(b.system, 'en'))
  const body = Object.entries(rows).flatMap(([work, pick]) =>
    chosen.flatMap(({ system, size, results }) => {
      const result = pick(results)
      if (result === undefined) return []
      return [
        [work, `${size}`, system, ...Object.keys(columns).map((key) => (key in result ? number(result[key]) : ''))]
      ]
    })
  )
  const head = ['Work', 'nodes', 'System', ...Object.values(columns)]
  return { title: delayed ? `${title} of ${delay} ms per link` : title, head, body }
}

function asMarkdown({ title, head, body }) {
  const rows = [head, head.map(() => '---'), ...body].map((row) => `| ${row.join(' | ')} |`)
  return `### ${title}\n\n${rows.join('\n')}`
}

function asText({ title, head, body }) {
  const widths = head.map((name, column) => Math.max(name.length, ...body.map((row) => row[column].length)))
  const rows = [head, ...body].map((row) => row.map((cell, column) => cell.padEnd(widths[column])).join('  '))
  return [title, ...rows.map((row) => `  ${row.trimEnd()}`)].join('\n')
}

export function format(report, markdown) {
  const { command, machine, quick, seconds } = report
  const summary = markdown ? ratioTable(report) : targetTable(report)
  const tables = [summary, lossTable(report), ...SECTIONS.map((section) => sectionTable(report, section))]
  const caution = quick ? ' A quick run proves the harness, and its figures say little.' : ''
  return [
    `Measured by \`${command}\` in ${Math.round(seconds)} s on ${machine}.${caution}`,
    ...tables.filter(({ body }) => body.length > 0).map(markdown ? asMarkdown : asText)
  ].join('\n\n')
}
