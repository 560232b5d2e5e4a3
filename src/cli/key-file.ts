/** A file of keys, one a line, as people really save it. What is ambiguous is refused, never guessed. */
import { isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { messageOf, UsageError } from './failure.ts'
import { json } from './output.ts'

export interface KeyLine {
  readonly text: string
  /** The file and the line, for errors. */
  readonly place: string
}

const MAX_FILE_BYTES = 256 * 2 ** 20
const LINE_END = /\r\n|[\n\r\u0085\u2028\u2029]/
/** White space, and the invisible characters that come along when text is pasted or files are joined. */
const PADDING = /[\s\u200b\u200e\u200f\u2060]/
const DOS_END_OF_FILE = '\x1a'

/** What would make a line another key than it looks. */
const SUSPECT: ReadonlyArray<[RegExp, string]> = [
  [/\p{Cc}/u, 'a tab or another control character. Write one key a line, and nothing else'],
  [/[\u00a0\u202f\u200b\u2060\ufeff]/, 'a no-break or zero-width space. Retype it, or give that key as an argument']
]

const READ_PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a directory',
  EACCES: 'this user may not read it'
}

async function readBytes(path: string, name: string): Promise<Buffer> {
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

function decode(bytes: Buffer, name: string): string {
  const start = bytes.toString('hex', 0, 4)
  const refuse = (problem: string): UsageError => new UsageError(`${problem}. Save it as plain text in UTF-8`)
  if (start === 'fffe0000' || start === '0000feff') throw refuse(`${name} is in UTF-32`)
  if (start.startsWith('fffe') || start.startsWith('feff')) {
    const text = decodeUtf16(bytes, start.startsWith('ff') ? 'utf-16le' : 'utf-16be')
    if (text === undefined) throw refuse(`${name} begins as UTF-16, but is cut short or goes on in another encoding`)
    return text
  }
  if (bytes.includes(0)) throw refuse(`${name} has zero bytes: it is not text, or is UTF-16 without a byte-order mark`)
  if (isUtf8(bytes)) return bytes.toString()
  const lines = bytes.toString('latin1').split(/\r\n|[\n\r]/)
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1
  throw refuse(`line ${line} of ${name} is not UTF-8: the file may be in a code page such as Windows-1252`)
}

function trim(line: string): string {
  let [start, end] = [0, line.length]
  while (start < end && PADDING.test(line.charAt(start))) start++
  while (start < end && PADDING.test(line.charAt(end - 1))) end--
  return line.slice(start, end)
}

/** `-` is the standard input. */
export async function readKeyFile(path: string): Promise<KeyLine[]> {
  const name = path === '-' ? 'the standard input' : path
  const content = decode(await readBytes(path, name), name)
  const lines = (content.endsWith(DOS_END_OF_FILE) ? content.slice(0, -1) : content)
    .split(LINE_END)
    .map((line, index) => ({ text: trim(line), place: `line ${index + 1} of ${name}` }))
    .filter(({ text }) => text !== '')
  if (lines.length === 0) throw new UsageError(`${name} has no keys. Write one key a line`)
  for (const { text, place } of lines) {
    const problem = SUSPECT.find(([pattern]) => pattern.test(text))?.[1]
    if (problem !== undefined) throw new UsageError(`${place}, ${json(text.slice(0, 100))}, has ${problem}`)
  }
  return lines
}
