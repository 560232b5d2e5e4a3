import type { IncomingMessage, ServerResponse } from 'node:http'
import { Refusal } from '../http/refusal.ts'
import { listen } from '../http/server.ts'
import { checkInteger } from '../libp2p/api/arguments.ts'
import { loadAssets } from './assets.ts'
import { admit, newToken, readJson, SAFE_HEADERS } from './guard.ts'
import { Network } from './network.ts'
import { MAX_NODES } from './page/contract.ts'
import { parseAction, parseCursor, parseKey, parsePlace, parseStep } from './requests.ts'
import { Stage } from './stage.ts'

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

  const stage = new Stage(network)
  const routes: Record<string, (request: IncomingMessage, query: URLSearchParams) => unknown> = {
    'GET /report': (_, query) => stage.report(parseKey(query.get('key')), parseCursor(query)),
    'GET /place': () => stage.place,
    'POST /place': async (request) => (stage.place = parsePlace(await readJson(request))),
    'POST /actions': async (request) => stage.act(parseAction(await readJson(request))),
    'POST /tour': async (request) => {
      const { key, step } = parseStep(await readJson(request))
      return stage.advance(key, step)
    }
  }

  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    response.setHeaders(SAFE_HEADERS)
    const [path = '', query] = admit(request, token).split('?')
    const asset = request.method === 'GET' ? assets.get(path) : undefined
    const route = `${request.method} ${path}`
    const answer = routes[route]
    if (asset !== undefined) {
      response.writeHead(200, { 'content-type': asset.type }).end(asset.body)
    } else if (route === 'GET ') {
      response.writeHead(308, { location: `/${token}/` }).end()
    } else if (answer !== undefined) {
      const body = JSON.stringify(await answer(request, new URLSearchParams(query)))
      response.writeHead(200, { 'content-type': 'application/json' }).end(body)
    } else {
      throw new Refusal(404, 'The live view has no such page.')
    }
  }
  server.serve(handle)

  async function stop(): Promise<void> {
    await Promise.all([server.stop(), stage.stop()])
    await network.testnet.stop()
  }
  let stopping: Promise<void> | undefined
  return {
    url: `${server.origin}/${token}/`,
    stop: () => (stopping ??= stop())
  }
}
