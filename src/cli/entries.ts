/** How providers are printed. */
import { isUtf8 } from 'node:buffer'
import type { Entry } from '../libp2p/api/types.ts'
import { json } from './output.ts'

function valueFields(value: Uint8Array | undefined): { value?: string; valueBase64?: string } {
  if (value === undefined) return {}
  const bytes = Buffer.from(value)
  return { value: isUtf8(bytes) ? bytes.toString() : undefined, valueBase64: bytes.toString('base64') }
}

/** In order of peer id, so that equal answers print alike. */
export function sorted(entries: readonly Entry[]): Entry[] {
  return entries.toSorted((a, b) => (a.id.toString() < b.id.toString() ? -1 : 1))
}

/** The peer id, its addresses, and last the value: in quotes if it is text, and after `base64:` if not. */
export function entryLine({ id, multiaddrs, value: bytes }: Entry): string {
  const { value, valueBase64 } = valueFields(bytes)
  const shown = value !== undefined ? [json(value)] : valueBase64 !== undefined ? [`base64:${valueBase64}`] : []
  return [id, ...multiaddrs, ...shown].join(' ')
}

export function providersJson(entries: readonly Entry[]): string {
  return json(
    sorted(entries).map(({ id, multiaddrs, value, expires }) => ({
      id: id.toString(),
      multiaddrs: multiaddrs.map(String),
      ...valueFields(value),
      expires
    }))
  )
}

export function answerJson(key: string, entries: readonly Entry[]): string {
  return `{"key":${json(key)},"providers":${providersJson(entries)}}`
}
