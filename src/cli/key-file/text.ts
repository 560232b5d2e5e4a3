/** From a file's bytes to its text. */
import { isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { messageOf, UsageError } from '../terminal/failure.ts'

export interface Decoded {
  readonly text: string
  /** Set if the file is in some code page. The text then has U+FFFD in places, and only its ASCII is certain. */
  readonly doubt?: UsageError
}

export const LINE_END = /\r\n|[\n\r\u0085\u2028\u2029]/

const MAX_FILE_BYTES = 256 * 2 ** 20
/** White space, and the invisible characters that come along when text is pasted or files are joined. */
const PADDING = /[\s\u200b\u200e\u200f\u2060]/
/** How .xlsx and .ods files begin, and .xls files. */
const WORKBOOKS = ['504b0304', 'd0cf11e0']

const READ_PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a directory',
  EACCES: 'this user may not read it'
}

/** `-` is the standard input. */
export async function readBytes(path: string, name: string): Promise<Buffer> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.length
      if (size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES / 2 ** 20} MiB. Split it`)
      chunks.push(chunk)
    }
  } catch (error) {
    const problem = READ_PROBLEMS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)
    throw new UsageError(`cannot read ${name}: ${problem}`)
  }
  return Buffer.concat(chunks)
}

function decodeUtf16(bytes: Buffer, encoding: string): string | undefined {
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
    // Lines that were appended in ASCII decode too, as one last line of nonsense with no line end.
    const tail = bytes.subarray(bytes.length - 2 * (text.split(LINE_END).at(-1)?.length ?? 0))
    return encoding === 'utf-16le' && /^[ -~\r\n]*[ -~]{2}\r?\n$/.test(tail.toString('latin1')) ? undefined : text
  } catch {
    return undefined
  }
}

function decodeAs(bytes: Buffer, encoding: string, name: string): string {
  const decoder = new TextDecoder(encoding, { fatal: true })
  try {
    // Unless it streams, Node 20 takes Windows-1252 for Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    throw new UsageError(`${name} is not in ${encoding}. Give another --encoding, or save it in UTF-8`)
  }
}

/** A byte-order mark outranks `encoding`. */
export function decode(bytes: Buffer, name: string, encoding?: string): Decoded {
  const start = bytes.toString('hex', 0, 4)
  const refuse = (problem: string, or = ''): UsageError =>
    new UsageError(`${problem}. Save it as plain text in UTF-8${or}`)
  if (WORKBOOKS.includes(start)) throw new UsageError(`${name} is a workbook or an archive. Save the sheet as CSV`)
  if (start === 'fffe0000' || start === '0000feff') throw refuse(`${name} is in UTF-32`)
  if (start.startsWith('fffe') || start.startsWith('feff')) {
    const text = decodeUtf16(bytes, start.startsWith('ff') ? 'utf-16le' : 'utf-16be')
    if (text === undefined) throw refuse(`${name} begins as UTF-16, but is cut short or goes on in another encoding`)
    return { text }
  }
  if (encoding !== undefined && !start.startsWith('efbbbf')) return { text: decodeAs(bytes, encoding, name) }
  if (bytes.includes(0)) {
    const problem = `${name} has zero bytes: it is not text, or is UTF-16 without a byte-order mark`
    throw refuse(problem, `, or give --encoding utf-16${bytes[0] === 0 ? 'be' : 'le'}`)
  }
  const text = new TextDecoder().decode(bytes)
  if (isUtf8(bytes)) return { text }
  const lines = bytes.toString('latin1').split(/\r\n|[\n\r]/)
  const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1
  const problem = `line ${line} of ${name} is not UTF-8: the file may be in a code page such as Windows-1252`
  return { text, doubt: refuse(problem, ', or name the code page, as in --encoding windows-1252') }
}

export function trim(line: string): string {
  let [start, end] = [0, line.length]
  while (start < end && PADDING.test(line.charAt(start))) start++
  while (start < end && PADDING.test(line.charAt(end - 1))) end--
  return line.slice(start, end)
}

/**
 * The text of a file that holds a secret in ASCII, without the white space and invisible marks that an editor may have
 * put anywhere in it. It is empty if the file is no text.
 */
export function withoutSpaces(bytes: Buffer): string {
  const unmarked = bytes[0] === 0 ? 'utf-16be' : bytes[1] === 0 ? 'utf-16le' : undefined
  try {
    return decode(bytes, '', unmarked).text.replace(RegExp(PADDING, 'g'), '')
  } catch {
    return ''
  }
}
