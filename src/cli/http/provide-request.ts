/** The query and the body of a request to `/v1/provide`. The library checks what they hold. */
import type { IncomingMessage } from 'node:http'
import { Refusal } from '../../http/refusal.ts'
import type { ProvideOptions } from '../../libp2p/api/types.ts'
import { sample } from '../terminal/output.ts'

/** Room for the longest value with each byte escaped, and a grant. */
const MAX_BODY_BYTES = 32 * 1024
const FIELDS = ['value', 'valueBase64', 'ttl', 'catalog', 'grant']

export type Terms = Pick<ProvideOptions, 'value' | 'ttl' | 'catalog' | 'grant'>

/** A misspelt `instance` would put all workers in one place, so nothing else may stand beside the key. */
export function instanceIn(query: URLSearchParams, keyForms: readonly string[]): string | undefined {
  const stray = [...query.keys()].find((name) => name !== 'instance' && !keyForms.includes(name))
  if (stray !== undefined) {
    throw new Refusal(
      400,
      `The query takes a key and an instance, not ${sample([stray])}. Options go in the JSON body.`
    )
  }
  const [instance, more] = query.getAll('instance')
  if (more !== undefined) throw new Refusal(400, 'Give at most one instance.')
  return instance
}

async function readBody(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = []
  let length = 0
  // To destroy the request would cut off our answer.
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    length += chunk.length
    if (length > MAX_BODY_BYTES) throw new Refusal(413, `The body is over ${MAX_BODY_BYTES} bytes.`)
    chunks.push(chunk)
  }
  try {
    return length === 0 ? {} : JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks)))
  } catch {
    throw new Refusal(400, 'The body is not JSON in UTF-8. Send an object such as {"value":"idle","ttl":30000}')
  }
}

function valueIn({ value, valueBase64 }: Record<string, unknown>): Terms['value'] {
  if (value !== undefined && valueBase64 !== undefined) throw new Refusal(400, 'Give value or valueBase64, not both.')
  if (valueBase64 === undefined) {
    if (value === undefined || typeof value === 'string') return value
    throw new Refusal(400, 'value must be a string. To list JSON, encode it as one.')
  }
  const bytes = Buffer.from(String(valueBase64), 'base64')
  if (bytes.toString('base64') === valueBase64) return bytes
  throw new Refusal(400, 'valueBase64 must be base64, with its padding.')
}

export async function readTerms(request: IncomingMessage): Promise<Terms> {
  const body = await readBody(request)
  if (typeof body !== 'object' || body === null || Array.isArray(body)) {
    throw new Refusal(400, 'The body must be a JSON object.')
  }
  const stray = Object.keys(body).find((name) => !FIELDS.includes(name))
  if (stray !== undefined)
    throw new Refusal(400, `The body has no field ${sample([stray])}, only ${FIELDS.join(', ')}.`)
  // Many languages write null for what they leave out.
  const given = Object.fromEntries(Object.entries(body).filter(([, value]) => value !== null))
  return { value: valueIn(given), ttl: given.ttl, catalog: given.catalog, grant: given.grant }
}
