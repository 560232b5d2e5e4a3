import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import type { Libp2pOptions } from 'libp2p'
import { register } from 'prom-client'
import { Refusal } from '../../http/refusal.ts'
import { type Endpoint, hostAndPort, listen } from '../../http/server.ts'
import { portError } from '../ports.ts'

export interface MetricsServer {
  readonly url: string
  /** libp2p's option of that name. */
  readonly metrics: Libp2pOptions['metrics']
  stop(): Promise<void>
}

const MAX_CONNECTIONS = 32

export async function serveMetrics(endpoint: Endpoint): Promise<MetricsServer> {
  const server = await listen(endpoint, MAX_CONNECTIONS).catch((error: unknown) => {
    throw portError(error, hostAndPort(endpoint), '--metrics')
  })
  server.serve(async ({ url, method }, response) => {
    response.setHeader('allow', 'GET, HEAD')
    if (url?.split('?')[0] !== '/metrics') throw new Refusal(404, 'The metrics are at /metrics.')
    if (method !== 'GET' && method !== 'HEAD') throw new Refusal(405, 'The metrics can only be read.')
    const text = await register.metrics()
    response.writeHead(200, { 'content-type': register.contentType }).end(text)
  })
  return { url: `${server.origin}/metrics`, metrics: prometheusMetrics(), stop: server.stop }
}
