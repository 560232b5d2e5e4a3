import type { IncomingMessage, ServerResponse } from 'node:http'
import { isIP } from 'node:net'
import { strangerIn } from '../../http/callers.ts'
import { Refusal } from '../../http/refusal.ts'
import type { NodeFlags } from '../flags.ts'
import { sample } from '../terminal/output.ts'

/** Refuses the host names and origins that the operator has not allowed, and tells browsers about those allowed. */
export function admit(request: IncomingMessage, response: ServerResponse, flags: NodeFlags): void {
  const { host = '', origin } = request.headers
  const names = ['localhost', flags.http?.host.toLowerCase(), ...(flags.httpAllowHost ?? [])]
  const origins = flags.httpAllowOrigin ?? []
  const stranger = strangerIn(request, {
    // No site can make a bare address its own, and a browser always names a host. Probes use an address, or none.
    host: (name) => name === '' || isIP(name) !== 0 || names.includes(name) || names.includes('*'),
    origin: (given) => origins.includes(given) || origins.includes('*')
  })
  response.setHeader('vary', 'Accept, Origin')
  if (stranger === 'host') throw new Refusal(403, `The host ${sample([host])} needs --http-allow-host.`)
  if (stranger === 'origin') throw new Refusal(403, 'A page of another origin needs --http-allow-origin, and CORS.')
  if (origin === undefined && !origins.includes('*')) return
  response.setHeader('access-control-allow-origin', origins.includes('*') ? '*' : `${origin}`)
  response.setHeader('access-control-allow-methods', 'GET, OPTIONS')
  response.setHeader('access-control-allow-headers', '*')
}
