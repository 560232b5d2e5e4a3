import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { JoinError } from '../errors.ts'
import { Refusal } from './refusal.ts'

export interface Endpoint {
  readonly host: string
  /** 0 picks a free one. */
  readonly port: number
}

/** What it throws becomes the answer, in plain text. An answer with no end of its own must end at `stopping`. */
export type Handler = (request: IncomingMessage, response: ServerResponse, stopping: AbortSignal) => Promise<void>

export interface HttpServer {
  /** Such as `http://127.0.0.1:8080`. */
  readonly origin: string
  /** Until this is called every request gets a 503, so that the port can be taken before the rest has started. */
  serve(handler: Handler): void
  /** Ends all connections, once the answers under way are whole or their time is up. */
  stop(): Promise<void>
}

const REQUEST_TIMEOUT = 10_000
/** A connection on which no byte moves for this long is closed, so a stream of events must say something oftener. */
const IDLE_TIMEOUT = 60_000

const STATUS_BY_NAME: Readonly<Record<string, number>> = {
  InvalidParametersError: 400,
  LimitError: 503,
  NotStartedError: 503,
  RejectedError: 403,
  StorageError: 503,
  UnavailableError: 503
}

function refuse(response: ServerResponse, error: unknown): void {
  const { name, message } = error instanceof Error ? error : new Error(String(error))
  const usual = error instanceof JoinError ? 503 : (STATUS_BY_NAME[name] ?? 500)
  const status = error instanceof Refusal ? error.status : usual
  // An answer that has begun must not look whole.
  if (response.headersSent) return void response.destroy()
  // Closing spares us the rest of a body that we have turned down.
  response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8', connection: 'close' }).end(`${message}\n`)
}

/** Resolves when the answer is out, or its caller has gone. */
export function closing(request: IncomingMessage, response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    response.once('close', resolve)
    // A response that still waits for its turn on the connection is not told when that closes. Its request is.
    request.once('close', () => request.socket.destroyed && resolve())
  })
}

export function hostAndPort({ host, port }: Endpoint): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`
}

/** `grace` is how many ms the answers under way get at the stop. */
export async function listen({ host, port }: Endpoint, maxConnections: number, grace = 0): Promise<HttpServer> {
  let handle: Handler = () => Promise.reject(new Refusal(503, 'The server is still starting.'))
  const stopping = new AbortController()
  const underWay = new Set<Promise<void>>()
  const server = createServer({
    requestTimeout: REQUEST_TIMEOUT,
    connectionsCheckingInterval: REQUEST_TIMEOUT / 5,
    // Health checks often name no host. Each handler decides whether that will do.
    requireHostHeader: false
  })
  server.on('request', (request, response) => {
    const over = closing(request, response).finally(() => underWay.delete(over))
    underWay.add(over)
    response.setHeader('x-content-type-options', 'nosniff').setHeader('cache-control', 'no-store')
    if (stopping.signal.aborted) refuse(response, stopping.signal.reason)
    else handle(request, response, stopping.signal).catch((error: unknown) => refuse(response, error))
  })
  server.maxConnections = maxConnections
  server.timeout = IDLE_TIMEOUT
  await once(server.listen(port, host), 'listening')
  return {
    origin: `http://${hostAndPort({ host, port: (server.address() as AddressInfo).port })}`,
    serve(handler) {
      handle = handler
    },
    async stop() {
      const closed = once(server.close(), 'close')
      stopping.abort(new Refusal(503, 'The server is stopping.'))
      await Promise.race([Promise.all(underWay), sleep(grace, undefined, { ref: false })])
      server.closeAllConnections()
      await closed
    }
  }
}
