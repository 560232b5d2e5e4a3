/** One check of a service: whether it takes a connection, or answers a request with success. */
import { once } from 'node:events'
import { type ClientRequest, get as httpGet, type IncomingMessage } from 'node:http'
import { Agent, get as httpsGet } from 'node:https'
import { connect, type Socket } from 'node:net'
import { messageOf } from '../terminal/failure.ts'
import { systemTrust } from './trust.ts'

/** Gives what is wrong, if anything. */
export type Probe = (signal: AbortSignal) => Promise<string | undefined>

/** We hang up on an answer that is longer than this. */
const MAX_BODY = 16 * 2 ** 20
const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/

function problemOf(thrown: unknown): string {
  // Node gives one error for each address of the host.
  const error: NodeJS.ErrnoException = thrown instanceof AggregateError ? thrown.errors[0] : thrown
  if (!UNTRUSTED.test(error.code ?? '')) return messageOf(error)
  return `its certificate is not trusted (${error.code}). Add its issuer to the system's, or to NODE_EXTRA_CA_CERTS`
}

/** Reads what the service sends to its end. To hang up sooner would make it log an error at each check. */
function discard(source: Socket | IncomingMessage): void {
  let size = 0
  source.on('error', () => {})
  source.on('data', ({ length }: Buffer) => {
    size += length
    if (size > MAX_BODY) source.destroy()
  })
}

async function connects(socket: Socket, signal: AbortSignal): Promise<undefined> {
  await once(socket, 'connect', { signal })
  discard(socket.end())
}

async function succeeds(request: ClientRequest, signal: AbortSignal): Promise<string | undefined> {
  const [response] = await once(request, 'response', { signal })
  const status: number = response.statusCode
  discard(response)
  return status >= 200 && status < 300 ? undefined : `it answers with status ${status}`
}

/** The verdict doesn't wait for the rest of the answer, which has until `timeout` to arrive. */
export function probeOf(target: URL, timeout: number): Probe {
  const agent = target.protocol === 'https:' && new Agent({ secureContext: systemTrust(), maxCachedSessions: 0 })
  const limited = <Call extends Socket | ClientRequest>(call: Call): Call => {
    const timer = setTimeout(() => call.destroy(new Error(`no answer in ${timeout / 1000} s`)), timeout)
    call.on('error', () => {})
    call.on('close', () => clearTimeout(timer))
    return call
  }
  return async (signal) => {
    const verdict =
      target.protocol === 'tcp:'
        ? connects(limited(connect(Number(target.port), target.hostname.replace(/[[\]]/g, ''))), signal)
        : succeeds(limited((agent ? httpsGet : httpGet)(target, { agent })), signal)
    const problem = await verdict.catch(problemOf)
    signal.throwIfAborted()
    return problem
  }
}
