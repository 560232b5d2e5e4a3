/** Results go to stdout and messages to stderr. Text from users and peers never drives the terminal. */
import { once } from 'node:events'

/** Control characters, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu
const SAMPLE = 5

/** One line with each unsafe character as `\uXXXX`, which means the same inside a JSON string. */
function inert(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** JSON on one line. For a string, that is a quotation that hides nothing. */
export function json(value: unknown): string {
  return inert(JSON.stringify(value))
}

export function print(line: string): void {
  process.stdout.write(`${inert(line)}\n`)
}

/** Waits until stdout's reader has caught up. */
export async function drained(signal: AbortSignal): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain', { signal })
}

export function say(message: string): void {
  process.stderr.write(`cup: ${inert(message)}\n`)
}

export function count(amount: number, one: string, many = `${one}s`): string {
  return `${amount.toLocaleString('en')} ${amount === 1 ? one : many}`
}

/** The first few texts in quotes, each cut to a length that a line can hold, and how many more there are. */
export function sample(texts: readonly string[]): string {
  const shown = texts.slice(0, SAMPLE).map((text) => json(text.length > 70 ? `${text.slice(0, 69)}…` : text))
  return shown.join(', ') + (texts.length > SAMPLE ? ` and ${count(texts.length - SAMPLE, 'more', 'more')}` : '')
}
