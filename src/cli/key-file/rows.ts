/** CSV text as rows of cells, by each separator that it might have been saved with. */
import { type CsvError, parse } from 'csv-parse/sync'
import { LINE_END, trim } from './text.ts'

export interface Row {
  /** Where it begins. */
  readonly line: number
  readonly cells: string[]
  /** Whether an empty row stands directly above it. */
  readonly afterGap: boolean
}

export interface Sheet {
  readonly separator: string
  /** Without the empty ones. */
  readonly rows: Row[]
  /** The line at which a quote went wrong, and so the rows end. */
  readonly brokenAt?: number
}

const SEPARATORS = [',', ';', '\t', '|']
/** Excel's way for a file to name its separator. */
const DECLARATION = /^"?sep=([^"\n])"?[,;\t ]*(?=\n)/i

function split(text: string, separator: string, to?: number, relaxed = false): Sheet {
  const rows: Row[] = []
  let line = 1
  let afterGap = false
  const take = (record: string[], { lines }: { lines: number }): null => {
    const cells = record.map(trim)
    const empty = cells.every((cell) => cell === '')
    if (!empty) rows.push({ line, cells, afterGap })
    afterGap = empty
    line = lines + 1
    return null
  }
  try {
    const options = { delimiter: separator, relax_quotes: relaxed, relax_column_count: true, trim: true }
    parse(text, { ...options, to, record_delimiter: '\n', on_record: take })
    return { separator, rows }
  } catch (error) {
    // Spreadsheets read a quote in the middle of a cell as text, as in: 27" monitor
    if (!relaxed && (error as CsvError).code === 'INVALID_OPENING_QUOTE') return split(text, separator, to, true)
    return { separator, rows, brokenAt: line }
  }
}

/** A reader for each separator, which takes how many rows to read at most. */
export function sheetsOf(content: string): Array<(rows?: number) => Sheet> {
  const whole = content.split(LINE_END).join('\n')
  const declared = DECLARATION.exec(whole)?.[1]
  const text = whole.replace(DECLARATION, '')
  // A table of one column has no separator, so one that no text has is among those tried.
  const separators = declared === undefined ? [...SEPARATORS.filter((each) => text.includes(each)), '\0'] : [declared]
  return separators.map((separator) => (rows) => split(text, separator, rows))
}
