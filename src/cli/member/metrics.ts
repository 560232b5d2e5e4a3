import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import type { Libp2pOptions } from 'libp2p'
import { register } from 'prom-client'
import { messageOf } from '../failure.ts'
import { portError } from '../ports.ts'

export interface MetricsServer {
  readonly url: string
  /** libp2p's option of that name. */
  readonly metrics: Libp2pOptions['metrics']
  stop(): void
}

const MAX_CONNECTIONS = 32
const IDLE_TIMEOUT = 30_000

export async function serveMetrics({ host, port }: { host: string; port: number }): Promise<MetricsServer> {
  const server = createServer((request, response) => {
    const answer = (status: number, body: string, type = 'text/plain; charset=utf-8'): unknown =>
      response.writeHead(status, { 'content-type': type, allow: 'GET, HEAD' }).end(body)
    if (request.url?.split('?')[0] !== '/metrics') return answer(404, 'The metrics are at /metrics.\n')
    if (request.method !== 'GET' && request.method !== 'HEAD') return answer(405, 'The metrics can only be read.\n')
    return register.metrics().then(
      (text) => answer(200, text, register.contentType),
      (error: unknown) => answer(500, `${messageOf(error)}\n`)
    )
  })
  server.maxConnections = MAX_CONNECTIONS
  server.timeout = IDLE_TIMEOUT
  const name = host.includes(':') ? `[${host}]` : host
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw portError(error, `${name}:${port}`, '--metrics')
  })
  return {
    url: `http://${name}:${(server.address() as AddressInfo).port}/metrics`,
    metrics: prometheusMetrics(),
    stop: () => server.close().closeAllConnections()
  }
}
