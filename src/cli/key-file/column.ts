/** Finds the keys in a table: its separator, its header below any title, and their column. */
import { UsageError } from '../terminal/failure.ts'
import { count, json, sample } from '../terminal/output.ts'
import { type Row, type Sheet, sheetsOf } from './rows.ts'

export interface TableOptions {
  /** A heading, or a number from 1. */
  readonly column?: string
  /** Whether the table has a header, where it doesn't show. */
  readonly header?: boolean
}

export interface Cell {
  readonly text: string
  readonly line: number
}

export interface Column {
  readonly cells: Cell[]
  /** What was left out or assumed. */
  readonly notes: string[]
}

/** A sheet from its header on, or from its first row of keys if we know of no header. */
interface Table extends Sheet {
  readonly top: Row
  readonly headed: boolean
  /** The rows above `top`. */
  readonly title: Row[]
}

/** Words that head a column far more often than they are a key. */
const USUAL_HEADING =
  /^((service|host|device|file|key)[ _-]?(name|key|id)|name|key|c?id|service|host|device|hash|title)s?$/i
/** The header is looked for in so many rows. */
const TOP_ROWS = 20
/** The separators are judged on so many. */
const SAMPLE_ROWS = 1000
const SEPARATOR_NAMES: Readonly<Record<string, string>> = { '\t': 'tabs', '\0': 'nothing' }

const fold = (text: string): string => text.normalize('NFC').replace(/\s+/g, ' ').trim().toLowerCase()
const filled = ({ cells }: Row): number => cells.filter((cell) => cell !== '').length
const same = (a: Row, b: Row): boolean => a.cells.every((cell, index) => cell === (b.cells[index] ?? ''))
const headingIn = ({ column }: TableOptions): string | undefined =>
  /^\d{1,3}$/.test(column ?? '') ? undefined : column

function hasHeading(row: Row, rows: Row[], options: TableOptions): boolean {
  const wanted = headingIn(options)
  if (wanted !== undefined) return row.cells.some((cell) => fold(cell) === fold(wanted))
  const repeats = (cell: string, index: number): boolean =>
    rows.some((other) => other.cells[index] === cell && !same(row, other))
  return options.header !== false && row.cells.some((cell, index) => USUAL_HEADING.test(cell) && !repeats(cell, index))
}

/** Whether a row above the header can be left out. If the header is only our guess, the row must look like a title. */
function isTitle(row: Row, header: Row, named: boolean): boolean {
  if (filled(row) < filled(header)) return true
  if (filled(row) > 1) return named && header.afterGap
  return named || header.afterGap || /\s/.test(row.cells.join(''))
}

function tableIn(sheet: Sheet, options: TableOptions): Table | undefined {
  const first = sheet.rows.slice(0, TOP_ROWS)
  const named = headingIn(options) !== undefined
  const headers = first.filter(
    (row, index) =>
      hasHeading(row, first, options) && first.slice(0, index).every((above) => isTitle(above, row, named))
  )
  // A title such as "Services" can pass for a header too.
  const header =
    headers.find((row) => filled(row) > 1) ?? headers.find(({ cells }) => !/s$/i.test(cells.join(''))) ?? headers[0]
  // Only a header that we were told of may be taken to have a title. Else the rows above could be keys.
  const wide = options.header === true ? first.find((row) => filled(row) > 1) : undefined
  const top = header ?? wide ?? first[0]
  if (top === undefined) return undefined
  const at = first.indexOf(top)
  return { ...sheet, top, headed: header !== undefined, title: first.slice(0, at), rows: sheet.rows.slice(at) }
}

/** The index of the keys' column. */
function choose({ top, rows, headed }: Table, name: string, options: TableOptions): number {
  const shown = rows
    .slice(0, TOP_ROWS)
    .reduce((widest, row) => (!headed && filled(row) > filled(widest) ? row : widest))
  const has = `line ${shown.line} has ${sample(shown.cells.filter((cell) => cell !== ''))}`
  const wanted = headingIn(options)
  if (wanted !== undefined) {
    if (!headed) throw new UsageError(`${name} has no column ${json(wanted)}: ${has}`)
    const alike = [...top.cells.keys()].filter((index) => fold(top.cells[index] ?? '') === fold(wanted))
    const exact = alike.filter((index) => top.cells[index] === wanted)
    const [index, other] = exact.length > 0 ? exact : alike
    if (index !== undefined && other === undefined) return index
    const numbers = alike.map((each) => each + 1).join(' or ')
    throw new UsageError(`${name} has several columns ${json(wanted)}. Give --column ${numbers}`)
  }
  const used = new Set(rows.flatMap(({ cells }) => [...cells.keys()].filter((index) => cells[index] !== '')))
  if (options.column !== undefined) {
    if (used.has(Number(options.column) - 1)) return Number(options.column) - 1
    throw new UsageError(`${name} has nothing in column ${options.column}, counting from 1: ${has}`)
  }
  if (used.size === 1) return Math.min(...used)
  throw new UsageError(
    `${name} has ${used.size} columns: ${has}. Choose one with --column NAME or --column NUMBER, or pipe the file ` +
      'into --from - if each whole line is a key'
  )
}

function read(table: Table, name: string, options: TableOptions, quoted: boolean): Column {
  const { top, rows, headed, title, brokenAt } = table
  if (brokenAt !== undefined) throw brokenQuote(brokenAt, name)
  const index = choose(table, name, options)
  const heading = json(top.cells[index] ?? '')
  const hasHeader = headed || options.header === true
  const notes = hasHeader ? [`took the keys below ${heading}, on line ${top.line} of ${name}`] : []
  if (title.length > 0) notes.push(`left out the title ${sample(title.map(({ cells }) => cells.join(' ').trim()))}`)
  if (!hasHeader && options.header === undefined) {
    const plain = options.column === undefined && !quoted && rows.every(({ cells }) => cells.length === 1)
    const doubt = `cannot tell whether line ${top.line} of ${name}, ${sample(top.cells)}, is a header`
    if (!plain) throw new UsageError(`${doubt}. Give --column with its heading, or --header, or --no-header`)
    notes.push(`${doubt}, and took it as a key. If it is one, give --header`)
  }
  // Files that were joined repeat their header.
  const body = hasHeader ? rows.filter((row) => !same(top, row)) : rows
  if (body.length < rows.length - 1) notes.push('left out the rows that repeat the header')
  const spilt = body.find(({ cells }) => hasHeader && cells.slice(top.cells.length).some((cell) => cell !== ''))
  if (spilt !== undefined) {
    const advice = `Put a cell that has a ${json(table.separator)} in quotes`
    throw new UsageError(`line ${spilt.line} of ${name} has more cells than the header on line ${top.line}. ${advice}`)
  }
  const stub = body.find(({ cells }) => index === 0 && cells.length === 1 && top.cells.length > 1)
  if (stub !== undefined) notes.push(`line ${stub.line} has no other cells than ${sample(stub.cells)}, taken as a key`)
  const cells = body.map(({ cells, line }) => ({ text: cells[index] ?? '', line }))
  const empty = cells.filter(({ text }) => text === '')
  if (empty.length > 0) notes.push(`left out ${count(empty.length, 'row')} with no key, from line ${empty[0]?.line} on`)
  return { cells: cells.filter(({ text }) => text !== ''), notes }
}

function brokenQuote(line: number, name: string): UsageError {
  return new UsageError(
    `line ${line} of ${name} has a quote that does not close its cell. Inside quotes, write " as ""`
  )
}

/** A reading that finds the header is better than one that doesn't, and then one that finds columns. */
function merit(table: Table | undefined): number {
  if (table === undefined) return -1
  const { top, rows, headed, brokenAt } = table
  const split = rows.filter(({ cells }) => cells.length > 1).length
  const hasColumns = headed ? top.cells.length > 1 : split > rows.length / 2
  // Under a lone heading a separator is text. With no heading to go by, it may well be a separator.
  const suits = headed ? hasColumns || split === 0 : split > 0 && brokenAt === undefined
  return (headed ? 4 : 0) + (hasColumns ? 2 : 0) + (suits ? 1 : 0)
}

/** Reads the table by each separator. Those that suit it best must agree on the keys. */
export function readColumn(content: string, name: string, options: TableOptions): Column {
  const readers = sheetsOf(content)
  const merits = readers.map((reader) => merit(tableIn(reader(SAMPLE_ROWS), options)))
  const sheets = readers.filter((_, index) => merits[index] === Math.max(...merits)).map((reader) => reader())
  const readings: Array<Column & { separator: string }> = []
  const failures: unknown[] = []
  for (const table of sheets.flatMap((sheet) => tableIn(sheet, options) ?? [])) {
    try {
      readings.push({ ...read(table, name, options, /^\s*"/m.test(content)), separator: table.separator })
    } catch (error) {
      failures.push(error)
    }
  }
  const [reading] = readings
  if (reading === undefined) {
    const brokenAt = sheets[0]?.brokenAt
    if (failures.length === 0 && brokenAt === undefined) return { cells: [], notes: [] }
    throw failures[0] ?? brokenQuote(brokenAt ?? 1, name)
  }
  const keysOf = ({ cells }: Column): string => cells.map(({ text }) => text).join('\n')
  const rival = readings.find((other) => keysOf(other) !== keysOf(reading))
  if (rival === undefined) return reading
  const [one, other] = [reading, rival].map(({ separator }) => SEPARATOR_NAMES[separator] ?? json(separator))
  const advice = `Put a line such as sep=${reading.separator} at its top`
  throw new UsageError(`cannot tell whether the cells of ${name} are separated by ${one} or by ${other}. ${advice}`)
}
