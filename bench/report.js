// The results as tables, for a terminal or for the docs.
const number = (value) =>
  value.toLocaleString('en-GB', Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })

const TIMES = { samples: 'samples', p50: 'p50 ms', p95: 'p95 ms' }
const TRAFFIC = { cpu: 'CPU ms', messages: 'messages', writes: 'socket writes', bytes: 'bytes' }

const OPERATIONS = {
  'Bare round trip': ({ roundTrip }) => roundTrip,
  'Round trip and signature check': ({ floor }) => floor,
  'Provide, acknowledged': ({ cold }) => cold?.provide,
  'Cold lookup, first result': ({ cold }) => cold?.first,
  'Cold lookup, complete answer': ({ cold }) => cold?.complete,
  'Warm lookup': ({ warm }) => warm,
  'A change reaching every watcher': ({ change }) => change,
  'Start to the first answer': ({ join }) => join?.first,
  'Start to an answer after joining': ({ join }) => join?.member
}

/** Each section's rows by name, and its columns by field. With delay, upkeep would swamp an operation's traffic. */
const WITH_DELAY = [
  {
    title: 'Every figure',
    rows: OPERATIONS,
    columns: { ...TIMES, mean: 'mean ms', direct: 'direct ms', stretch: 'mean over direct' }
  }
]

const ON_LOOPBACK = [
  { title: 'One at a time', rows: OPERATIONS, columns: { ...TIMES, ...TRAFFIC } },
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
    columns: { ...TIMES, mean: 'mean ms', ...TRAFFIC }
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

/** The figures on loopback beside which CUP's is shown if it is the worse. Less is better in all. */
const COMPARED = [
  ...Object.entries(OPERATIONS)
    .filter(([work]) => !/round trip/i.test(work))
    .map(([work, pick]) => [`${work}, p50 ms`, (results) => pick(results)?.p50]),
  ['Provide, bytes', ({ cold }) => cold?.provide.bytes],
  ['Zipf lookups, p95 ms', ({ zipf }) => zipf?.p95],
  ['Zipf lookups, stale answers', ({ zipf }) => zipf?.stale],
  ['Idle, B/s', ({ idle }) => idle?.bytes],
  ['Idle, heap B', ({ idle }) => idle?.heap],
  ['Idle, RSS B', ({ idle }) => idle?.rss]
]

function targetTable({ targets, sizes }) {
  const cell = ({ target, unit }, { measured, met, spread }) => {
    if (measured === null) return 'not run'
    const range = spread === undefined ? '' : ` (${spread.map(number).join(' to ')})`
    return `${number(measured)}${unit}${range}${target === undefined ? '' : met ? ', met' : ', missed'}`
  }
  const body = targets
    .filter(({ results }) => results.some(({ measured }) => measured !== null))
    .map((each) => [each.work, each.rival ?? '', each.target ?? '', ...each.results.map((one) => cell(each, one))])
  return {
    title: 'How CUP does',
    head: ['Work', 'Times better than', 'Target', ...sizes.map((size) => `${size} nodes`)],
    body
  }
}

function lossTable({ runs }) {
  const ours = runs.filter(({ system }) => system === 'cup')
  const body = COMPARED.flatMap(([work, pick]) =>
    ours.flatMap(({ size, results }) => {
      const cup = pick(results)
      const better = runs
        .filter((run) => run.size === size && pick(run.results) < cup)
        .map((run) => `${run.system} ${number(pick(run.results))}`)
      return better.length === 0 ? [] : [[work, `${size}`, number(cup), better.join('; ')]]
    })
  )
  return { title: 'Where CUP loses', head: ['Work', 'nodes', 'CUP', 'Better'], body }
}

const sectionsOf = (name) => (name === 'loopback' ? ON_LOOPBACK : WITH_DELAY)

function sectionTable({ runs }, { title, rows, columns }) {
  const sorted = runs.toSorted((a, b) => a.size - b.size || a.system.localeCompare(b.system, 'en'))
  const body = Object.entries(rows).flatMap(([work, pick]) =>
    sorted.flatMap(({ system, size, results }) => {
      const result = pick(results)
      if (result === undefined) return []
      return [
        [work, `${size}`, system, ...Object.keys(columns).map((key) => (key in result ? number(result[key]) : ''))]
      ]
    })
  )
  return { title, head: ['Work', 'nodes', 'System', ...Object.values(columns)], body }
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

/** Every figure of one part, as rows of table, work, nodes, system, figure and value. */
export function figures({ parts }, name) {
  const tables = sectionsOf(name).map((section) => sectionTable(parts[name], section))
  return tables.flatMap(({ title, head, body }) =>
    body.flatMap(([work, nodes, system, ...cells]) =>
      cells.flatMap((cell, index) =>
        cell === '' ? [] : [[title, work, nodes, system, head[index + 3], cell.replaceAll(',', '')]]
      )
    )
  )
}

/** The tables of one part. A `summary` has only the comparisons. */
export function format({ command, machine, quick, parts }, name, { markdown, summary }) {
  const part = parts[name]
  const sections = summary ? [] : sectionsOf(name).map((section) => sectionTable(part, section))
  const tables = [targetTable(part), ...(name === 'loopback' ? [lossTable(part)] : []), ...sections]
  const where = { regions: 'across ten regions', delay: `at ${part.delay} ms a link`, loopback: 'on loopback' }[name]
  const caution = quick ? ' A quick run proves the harness, and its figures say little.' : ''
  return [
    `Measured ${where} by \`${command}\` on ${machine}.${caution}`,
    ...tables.filter(({ body }) => body.length > 0).map(markdown ? asMarkdown : asText)
  ].join('\n\n')
}
