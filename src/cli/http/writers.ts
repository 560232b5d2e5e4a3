/** Who may write through the HTTP API. */
import { createHash, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { isIPv4 } from 'node:net'
import { strangerIn } from '../../http/callers.ts'
import { Refusal } from '../../http/refusal.ts'
import { readIfPresent } from '../files.ts'
import type { NodeFlags } from '../flags.ts'
import { withoutSpaces } from '../key-file/text.ts'
import { UsageError } from '../terminal/failure.ts'

const RECIPE = 'Make one with: (umask 077; openssl rand -hex 32 > token)'
/** What a reverse proxy adds. Behind one, a connection from this host may be anyone's. */
const FORWARDED = ['forwarded', 'x-forwarded-for', 'x-real-ip', 'via']

const isLoopback = (host: string): boolean =>
  ['localhost', '::1'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'))

const digest = (token: string): Buffer => createHash('sha256').update(token).digest()

export class Writers {
  private readonly token: Buffer | undefined

  constructor(token: string | undefined) {
    this.token = token === undefined ? undefined : digest(token)
  }

  admit(request: IncomingMessage, response: ServerResponse): void {
    const { headers } = request
    if (headers.origin !== undefined || (headers['sec-fetch-site'] ?? 'none') !== 'none') {
      throw new Refusal(403, 'Web pages may not use this route, whatever --http-allow-origin says.')
    }
    if (this.token === undefined) {
      const stranger = strangerIn(request, { host: (name) => name === '' || isLoopback(name), origin: () => false })
      if (stranger === undefined && !FORWARDED.some((name) => name in headers)) return
      throw new Refusal(403, 'A request that comes through a proxy or by another host name needs --http-token-file.')
    }
    const [, given] = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '') ?? []
    if (given !== undefined && timingSafeEqual(digest(given), this.token)) return
    response.setHeader('www-authenticate', 'Bearer')
    throw new Refusal(
      401,
      given === undefined ? 'Send the token as Authorization: Bearer TOKEN' : 'The token is wrong.'
    )
  }
}

/** No error quotes the file, since it is a secret. */
export async function loadWriters({ http, httpTokenFile: path }: NodeFlags): Promise<Writers> {
  if (path === undefined) {
    if (isLoopback(http?.host ?? '')) return new Writers(undefined)
    throw new UsageError(`--http-write on ${http?.host} needs a token in --http-token-file. ${RECIPE}`)
  }
  const bytes = await readIfPresent(path)
  if (bytes === undefined) throw new UsageError(`there is no token file ${path}. ${RECIPE}`)
  const token = withoutSpaces(bytes)
  if (/^[\w.~+/-]{16,512}=*$/.test(token)) return new Writers(token)
  throw new UsageError(`${path} must hold only a token of 16 to 512 letters, digits and - . _ ~ + /. ${RECIPE}`)
}
