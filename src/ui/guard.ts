import { randomBytes, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { type Callers, strangerIn } from '../http/callers.ts'
import { Refusal } from '../http/refusal.ts'

/** Room for the longest key and value, even if JSON escapes their every byte. */
export const MAX_BODY_BYTES = 32 * 1024

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // No string can become markup, even by mistake.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'"
]

export const SAFE_HEADERS = new Map([
  ['content-security-policy', POLICY.join('; ')],
  ['cross-origin-opener-policy', 'same-origin'],
  ['cross-origin-resource-policy', 'same-origin'],
  ['referrer-policy', 'same-origin']
])

const OWN_PAGE: Callers = { host: (name) => name === '127.0.0.1' || name === 'localhost', origin: () => false }

/** The first part of every path. Other sites, and the machine's other users, can't know it. */
export function newToken(): string {
  return randomBytes(16).toString('hex')
}

/** Lets in only the page's own requests, and gives what follows the token in the path. */
export function admit(request: IncomingMessage, token: string): string {
  const { url = '' } = request
  const stranger = strangerIn(request, OWN_PAGE)
  if (stranger === 'host') throw new Refusal(403, 'The live view answers only to the hosts 127.0.0.1 and localhost.')
  if (stranger === 'origin') throw new Refusal(403, 'The live view takes no requests from other sites.')
  const expected = Buffer.from(`/${token}`)
  const given = Buffer.from(url.slice(0, expected.length))
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
    throw new Refusal(403, 'Open the whole address that the command printed: it has a new token at each start.')
  }
  return url.slice(expected.length)
}

export async function readJson(request: IncomingMessage): Promise<unknown> {
  if (request.headers['content-type']?.split(';')[0] !== 'application/json') {
    throw new Refusal(415, 'An action must be sent as application/json.')
  }
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += chunk.length
    if (size > MAX_BODY_BYTES) throw new Refusal(413, `An action may have at most ${MAX_BODY_BYTES} bytes.`)
    chunks.push(chunk)
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString())
  } catch {
    throw new Refusal(400, 'The action is not valid JSON.')
  }
}
