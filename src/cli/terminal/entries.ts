/** How providers are printed. */
import { isUtf8 } from 'node:buffer'
import type { Change, Entry } from '../../libp2p/api/types.ts'
import { json } from './output.ts'

export function valueFields(value: Uint8Array | undefined): { value?: string; valueBase64?: string } {
  if (value === undefined) return {}
  const bytes = Buffer.from(value)
  return { value: isUtf8(bytes) ? bytes.toString() : undefined, valueBase64: bytes.toString('base64') }
}

/** The peer id, and after it the instance, if there is one. */
export function entryName({ id, instance }: Entry): string {
  return instance === undefined ? `${id}` : `${id} instance=${json(instance)}`
}

/** In order of peer id and instance, so that equal answers print alike. */
export function sorted(entries: readonly Entry[]): Entry[] {
  const named = entries.map((entry) => ({ entry, name: entryName(entry) }))
  return named.sort((a, b) => (a.name < b.name ? -1 : 1)).map(({ entry }) => entry)
}

/** Its name, its addresses, and last the value: in quotes if it is text, and after `base64:` if not. */
export function entryLine(entry: Entry): string {
  const { value, valueBase64 } = valueFields(entry.value)
  const shown = value !== undefined ? [json(value)] : valueBase64 !== undefined ? [`base64:${valueBase64}`] : []
  return [entryName(entry), ...entry.multiaddrs, ...shown].join(' ')
}

function entryFields({ id, instance, multiaddrs, value, expires }: Entry): object {
  return { id: id.toString(), instance, multiaddrs: multiaddrs.map(String), ...valueFields(value), expires }
}

export function providersJson(entries: readonly Entry[]): string {
  return json(sorted(entries).map(entryFields))
}

export function changeJson({ type, entry }: Change): string {
  return json({ type, entry: entry && entryFields(entry) })
}

export function namesJson(prefix: string, keys: readonly string[]): string {
  return json({ prefix, keys })
}

export function answerJson(key: string, entries: readonly Entry[]): string {
  return `{"key":${json(key)},"providers":${providersJson(entries)}}`
}
