/** A file of keys, a list or a table, as people really save it. What is ambiguous is refused, never guessed. */
import { UsageError } from '../terminal/failure.ts'
import { json } from '../terminal/output.ts'
import { type Cell, type Column, readColumn, type TableOptions } from './column.ts'
import { decode, LINE_END, readBytes, trim } from './text.ts'

export interface KeyFileOptions extends TableOptions {
  readonly encoding?: string
}

export interface KeyLine {
  readonly text: string
  /** The file and the line, for errors. */
  readonly place: string
}

const DOS_END_OF_FILE = '\x1a'

/** What would make a line another key than it looks. */
const SUSPECT: ReadonlyArray<[RegExp, string]> = [
  [/\t/, 'a tab. Write one key a line and nothing else, or choose a column with --column'],
  [/\p{Cc}/u, 'a line break or another control character. Write one key a line, and nothing else'],
  [/[\u00a0\u202f\u200b\u2060\ufeff]/, 'a no-break or zero-width space. Retype it, or give that key as an argument']
]

function readList(content: string, name: string): Column {
  const cells = content
    .split(LINE_END)
    .map((line, index): Cell => ({ text: trim(line), line: index + 1 }))
    .filter(({ text }) => text !== '')
  const marked = cells.filter(({ text }) => /[,;]|^".*"$/.test(text)).length
  const note = `took each whole line of ${name} as a key. If it is CSV, give --column`
  return { cells, notes: marked > 1 && marked >= cells.length / 2 ? [note] : [] }
}

/**
 * `-` is the standard input. The file is a table if its name or an option says so, since a comma or a quote in a list
 * is part of the key. `tell` hears of whatever the user may not have meant.
 */
export async function readKeyFile(
  path: string,
  options: KeyFileOptions = {},
  tell: (note: string) => void = () => {}
): Promise<KeyLine[]> {
  const name = path === '-' ? 'the standard input' : path
  const { text: whole, doubt } = decode(await readBytes(path, name), name, options.encoding)
  const content = whole.endsWith(DOS_END_OF_FILE) ? whole.slice(0, -1) : whole
  const isTable = /\.[ct]sv$/i.test(path) || options.column !== undefined || options.header !== undefined
  // A code page matters only where it touches the keys or their heading.
  const checkAscii = (text = ''): void => {
    if (doubt !== undefined && /\P{ASCII}/u.test(text)) throw doubt
  }
  checkAscii(options.column)
  const { cells, notes } = isTable ? readColumn(content, name, options) : readList(content, name)
  if (cells.length === 0) throw new UsageError(`${name} has no keys. Write one key a line`)
  const lines = cells.map(({ text, line }) => ({ text, place: `line ${line} of ${name}` }))
  for (const { text, place } of lines) {
    checkAscii(text)
    const problem = SUSPECT.find(([pattern]) => pattern.test(text))?.[1]
    if (problem !== undefined) throw new UsageError(`${place}, ${json(text.slice(0, 100))}, has ${problem}`)
  }
  for (const note of notes) tell(note)
  return lines
}
