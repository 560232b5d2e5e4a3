import type { IncomingMessage, ServerResponse } from 'node:http'
import { Refusal } from '../http/refusal.ts'
import { listen } from '../http/server.ts'
import { checkInteger } from '../libp2p/api/arguments.ts'
import { parseAction, parseKey } from './actions.ts'
import { loadAssets } from './assets.ts'
import { Audience } from './audience.ts'
import { admit, newToken, readJson, SAFE_HEADERS } from './guard.ts'
import { History } from './history.ts'
import { Network } from './network.ts'
import { MAX_NODES } from './page/contract.ts'
import { Recorder } from './recorder.ts'

export interface LiveView {
  /** The page's address, with its token. */
  readonly url: string
  /** Ends the pages' connections and the network. */
  stop(): Promise<void>
}

const MAX_CONNECTIONS = 128

/** Starts a local network and serves the page that shows it, on 127.0.0.1. Port 0 picks a free one. */
export async function serveLiveView(options: { nodes: number; port: number }): Promise<LiveView> {
  const nodes = checkInteger('nodes', options.nodes, 1, MAX_NODES)
  const port = checkInteger('port', options.port, 0, 65_535)
  const assets = await loadAssets()
  const token = newToken()

  // The port comes first, so that one in use is reported before the wait for the nodes.
  const server = await listen({ host: '127.0.0.1', port }, MAX_CONNECTIONS)
  const network = await Network.start(nodes).catch(async (error: unknown) => {
    await server.stop()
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
  server.serve(handle)

  async function stop(): Promise<void> {
    clearInterval(ticker)
    await Promise.all([server.stop(), recorder.stop()])
    await network.testnet.stop()
  }
  let stopping: Promise<void> | undefined
  return {
    url: `${server.origin}/${token}/`,
    stop: () => (stopping ??= stop())
  }
}
