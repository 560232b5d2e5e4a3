import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { checkInteger } from '../libp2p/arguments.ts'
import { parseAction, parseKey } from './actions.ts'
import { loadAssets } from './assets.ts'
import { Audience } from './audience.ts'
import { admit, newToken, readJson, SAFE_HEADERS } from './guard.ts'
import { History } from './history.ts'
import { Network } from './network.ts'
import { MAX_NODES } from './page/contract.ts'
import { Recorder } from './recorder.ts'
import { Refusal } from './refusal.ts'

export interface LiveView {
  /** The page's address, with its token. */
  readonly url: string
  /** Ends the pages' connections and the network. */
  stop(): Promise<void>
}

const MAX_CONNECTIONS = 128
const REQUEST_TIMEOUT = 10_000

function refuse(response: ServerResponse, error: unknown): void {
  const { name, message } = error instanceof Error ? error : new Error(String(error))
  const status = error instanceof Refusal ? error.status : name === 'InvalidParametersError' ? 400 : 500
  // Closing spares us the rest of a body that we have turned down.
  if (!response.headersSent)
    response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8', connection: 'close' })
  response.end(message)
}

/** Starts a local network and serves the page that shows it, on 127.0.0.1. Port 0 picks a free one. */
export async function serveLiveView(options: { nodes: number; port: number }): Promise<LiveView> {
  const nodes = checkInteger('nodes', options.nodes, 1, MAX_NODES)
  const port = checkInteger('port', options.port, 0, 65_535)
  const assets = await loadAssets()
  const token = newToken()

  // The port comes first, so that one in use is reported before the wait for the nodes.
  const starting = (_: IncomingMessage, response: ServerResponse): void =>
    refuse(response, new Refusal(503, 'The network is still starting.'))
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT }, starting)
  server.maxConnections = MAX_CONNECTIONS
  await once(server.listen(port, '127.0.0.1'), 'listening')
  const network = await Network.start(nodes).catch((error: unknown) => {
    server.close()
    throw error
  })

  const audience = new Audience(network)
  const history = new History()
  const recorder = new Recorder(network, (take) => audience.showTake(take))
  network.onSent = (key, message) => {
    history.count(message.kind)
    recorder.record(key, message)
  }
  const ticker = setInterval(() => {
    audience.showSample(history.sample(network.members.values()))
    if (!recorder.busy) audience.showChanges()
  }, 1000)

  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    response.setHeaders(SAFE_HEADERS)
    const [path = '', query] = admit(request, token).split('?')
    const asset = request.method === 'GET' ? assets.get(path) : undefined
    const route = `${request.method} ${path}`
    if (asset !== undefined) {
      response.writeHead(200, { 'content-type': asset.type }).end(asset.body)
    } else if (route === 'GET ') {
      response.writeHead(308, { location: `/${token}/` }).end()
    } else if (route === 'GET /events') {
      const key = parseKey(new URLSearchParams(query).get('key'))
      audience.admit(response, key, { scene: recorder.takes, history: history.samples })
    } else if (route === 'POST /actions') {
      const scene = await recorder.act(parseAction(await readJson(request)))
      response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ scene }))
    } else {
      throw new Refusal(404, 'The live view has no such page.')
    }
  }
  server.off('request', starting).on('request', (request, response) => {
    handle(request, response).catch((error: unknown) => refuse(response, error))
  })

  async function stop(): Promise<void> {
    clearInterval(ticker)
    const closed = once(server.close(), 'close')
    server.closeAllConnections()
    await Promise.all([closed, recorder.stop()])
    await network.testnet.stop()
  }
  let stopping: Promise<void> | undefined
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${token}/`,
    stop: () => (stopping ??= stop())
  }
}
