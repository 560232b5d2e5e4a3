/** `cup node --http`: the index for programs in any language. protocols/openapi.json describes it. */
import type { IncomingMessage, ServerResponse } from 'node:http'
import { Refusal } from '../../http/refusal.ts'
import { type Endpoint, type Handler, type HttpServer, hostAndPort, listen } from '../../http/server.ts'
import { onePerPeer } from '../../libp2p/api/content-routing.ts'
import type { Entry, Key } from '../../libp2p/api/types.ts'
import type { NodeFlags } from '../flags.ts'
import { ailments } from '../health.ts'
import type { CupPeer } from '../overlay.ts'
import { portError } from '../ports.ts'
import { surveyJson } from '../survey.ts'
import { answerJson, namesJson } from '../terminal/entries.ts'
import { json } from '../terminal/output.ts'
import { admit } from './callers.ts'
import { streamChanges } from './changes.ts'
import { EVENT_HEADERS } from './event-stream.ts'
import { Leases } from './leases.ts'
import { Load, type MAX_OPEN } from './load.ts'
import { instanceIn, readTerms } from './provide-request.ts'
import { type Answer, parseCid, providersAnswer } from './routing-v1.ts'
import { Unread } from './unread.ts'
import { Watches } from './watches.ts'
import type { Writers } from './writers.ts'

const MAX_CONNECTIONS = 1024
/** Shorter than the timeouts of Helia's and boxo's clients, so that they get our reason. */
const ANSWER_TIMEOUT = 10_000
const SURVEY_TIMEOUT = 50_000
/** How long the answers under way may delay a member that leaves. */
const STOP_GRACE = 1000
const KEY_FORMS = ['key', 'cid', 'hex']
const PROVIDERS = '/routing/v1/providers/'
const STREAMS = new Map([
  ['/v1/watch', 'watches'],
  ['/v1/changes', 'streams of changes']
] as const) as ReadonlyMap<string, keyof typeof MAX_OPEN>
const ROUTES = `The routes are ${PROVIDERS}{cid}, /v1/lookup, /v1/list, /v1/watch, /v1/changes, /v1/provide, /v1/provided, /v1/status and /health.`

const jsonAnswer = (body: string): Answer => ({ type: 'application/json', body: `${body}\n` })

function parseQuery(search: string): URLSearchParams {
  try {
    // URLSearchParams would put U+FFFD for what it can't decode, and so ask about another key.
    decodeURIComponent(search)
  } catch {
    throw new Refusal(400, 'The query is not percent-encoded UTF-8. Give a key of other bytes as ?hex=')
  }
  return new URLSearchParams(search)
}

function keyIn(query: URLSearchParams): { key: Key; text: string } {
  const [given, more] = [...query].filter(([name]) => KEY_FORMS.includes(name))
  if (given === undefined || more !== undefined) throw new Refusal(400, 'Give one key, as ?key=, ?cid= or ?hex=')
  const [form, text] = given
  if (form === 'hex' && !/^([\da-f]{2})*$/i.test(text)) throw new Refusal(400, 'hex must be pairs of hex digits.')
  return { text, key: form === 'key' ? text : form === 'hex' ? Buffer.from(text, 'hex') : parseCid(text) }
}

function prefixIn(query: URLSearchParams): string {
  const [given, more] = [...query].filter(([name]) => [...KEY_FORMS, 'prefix'].includes(name))
  if (given?.[0] === 'prefix' && more === undefined) return given[1]
  throw new Refusal(400, 'Give one prefix and no key, as in ?prefix=models/')
}

/** Gives up on work whose result does not come in time. */
async function inTime<T>(work: Promise<T>, limit = ANSWER_TIMEOUT): Promise<T> {
  const late = Promise.withResolvers<never>()
  const refusal = (): void => late.reject(new Refusal(504, `The overlay gave no answer in ${limit / 1000} s.`))
  const timer = setTimeout(refusal, limit)
  return await Promise.race([work, late.promise]).finally(() => clearTimeout(timer))
}

export class HttpApi {
  private readonly services: CupPeer['services']
  private readonly flags: NodeFlags
  private readonly load = new Load()
  private readonly unread = new Unread()
  private readonly watches: Watches

  private readonly leases: Leases
  private readonly writers: Writers | undefined

  /** Without `writers`, it can only be read. */
  constructor({ services, peerId }: CupPeer, flags: NodeFlags, writers?: Writers) {
    this.leases = new Leases(services.cup, peerId)
    this.writers = writers
    this.services = services
    this.flags = flags
    this.watches = new Watches(services, this.unread)
  }

  readonly handle: Handler = async (request, response, stopping) => {
    admit(request, response, this.flags)
    const { method, url = '' } = request
    const [, path = '', search = ''] = /^([^?]*)\??(.*)$/.exec(url) ?? []
    // To a routing client, 404 means that there is no provider.
    const routing = path.includes('/routing/')
    const writing = path === '/v1/provide' && this.writers !== undefined
    response.setHeader('allow', writing ? 'PUT, DELETE, OPTIONS' : 'GET, HEAD, OPTIONS')
    if (method === 'OPTIONS') return this.options(request, response)
    if (path === '/v1/provide' || path === '/v1/provided') {
      if (this.writers === undefined) throw new Refusal(405, 'This API can only be read. Writing needs --http-write.')
      this.writers.admit(request, response)
    }
    if (writing) return await this.write(parseQuery(search), request, response)
    if (method !== 'GET' && method !== 'HEAD') throw new Refusal(routing ? 501 : 405, 'This route can only be read.')
    if (path === '/health') return this.health(response)

    const query = parseQuery(search)
    const signal = this.load.enter(STREAMS.get(path) ?? 'requests', request, response)
    signal.addEventListener('abort', () => this.unread.release(response))
    if (STREAMS.has(path)) return await this.stream(path, query, response, signal, stopping)
    const send = ({ type, body }: Answer): boolean => {
      const bytes = Buffer.from(body)
      signal.throwIfAborted()
      if (!this.unread.admits(bytes)) return false
      if (routing)
        response.setHeader('cache-control', 'public, max-age=0').setHeader('last-modified', new Date().toUTCString())
      this.unread.hold(response, bytes)
      response.setHeader('content-type', type).end(bytes)
      return true
    }
    // An answer that has to wait for room is made again, since to keep it would take the room that we lack.
    while (!(await this.answer(path, query, request, signal).then(send))) await this.unread.room(signal)
  }

  private async answer(
    path: string,
    query: URLSearchParams,
    { headers }: IncomingMessage,
    signal: AbortSignal
  ): Promise<Answer> {
    if (path === '/v1/lookup') {
      const { key, text } = keyIn(query)
      return jsonAnswer(answerJson(text, await this.lookup(key, signal)))
    }
    if (path === '/v1/list') {
      const prefix = prefixIn(query)
      return jsonAnswer(namesJson(prefix, await this.list(prefix, signal)))
    }
    if (path === '/v1/provided') return jsonAnswer(json({ provided: this.leases.list() }))
    if (path === '/v1/status') return jsonAnswer(await this.status(query, signal))
    if (path.startsWith(PROVIDERS)) {
      const entries = await this.lookup(parseCid(path.slice(PROVIDERS.length)), signal)
      return providersAnswer(onePerPeer(entries), query, headers.accept)
    }
    const status = /^\/routing\/v1\/(peers|ipns|dht)\//.test(path) ? 501 : path.includes('/routing/') ? 400 : 404
    throw new Refusal(status, ROUTES)
  }

  private async write(query: URLSearchParams, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method } = request
    if (method !== 'PUT' && method !== 'DELETE') throw new Refusal(405, 'Use PUT or DELETE here, or GET /v1/provided.')
    const { key } = keyIn(query)
    const instance = instanceIn(query, KEY_FORMS)
    const signal = this.load.enter('requests', request, response)
    if (method === 'DELETE') {
      await inTime(this.leases.end(key, instance))
      return void response.writeHead(204).end()
    }
    const terms = await readTerms(request)
    this.checkJoined()
    const lease = await inTime(this.leases.renew(key, instance, terms, signal))
    response.setHeader('content-type', 'application/json').end(`${json(lease)}\n`)
  }

  /** With an origin it is a browser's preflight. Otherwise it is a health check: HAProxy's is `OPTIONS /`. */
  private options({ headers }: IncomingMessage, response: ServerResponse): void {
    if (headers.origin === undefined && ailments(this.services.can).length > 0) this.health(response)
    else response.writeHead(204).end()
  }

  private health(response: ServerResponse): void {
    const problems = ailments(this.services.can)
    const ok = problems.length === 0
    response.writeHead(ok ? 200 : 503, { 'content-type': 'application/json' }).end(`${json({ ok, problems })}\n`)
  }

  /** A call would wait for the join or the network, and a caller is better off trying another member. */
  private checkJoined(): void {
    const { can } = this.services
    if (!can.stats().ready) throw new Refusal(503, `This member is not healthy: ${ailments(can)}.`)
  }

  private lookup(key: Key, signal: AbortSignal): Promise<Entry[]> {
    this.checkJoined()
    return inTime(this.services.cup.lookup(key, { signal }))
  }

  private list(prefix: string, signal: AbortSignal): Promise<string[]> {
    this.checkJoined()
    return inTime(this.services.cup.list(prefix, { signal }))
  }

  private async status(query: URLSearchParams, signal: AbortSignal): Promise<string> {
    const { can } = this.services
    const asked = KEY_FORMS.some((form) => query.has(form)) ? keyIn(query) : undefined
    const key = asked && { text: asked.text, point: can.locate(asked.key) }
    this.checkJoined()
    return surveyJson(await inTime(can.survey({ signal }), SURVEY_TIMEOUT), { key })
  }

  private async stream(
    path: string,
    query: URLSearchParams,
    response: ServerResponse,
    signal: AbortSignal,
    stopping: AbortSignal
  ): Promise<void> {
    const asked = path === '/v1/watch' && query.has('prefix') ? { prefix: prefixIn(query) } : keyIn(query)
    // A watch that others have opened keeps its last set through an outage. A newcomer must not take that for news.
    await ('key' in asked ? this.lookup(asked.key, signal) : this.list(asked.prefix, signal))
    if (response.req.method === 'HEAD') response.writeHead(200, EVENT_HEADERS).end()
    else if (path === '/v1/changes' && 'key' in asked)
      await streamChanges(this.services.cup, asked.key, response, signal, stopping)
    else await this.watches.serve(asked, response, signal, stopping)
  }
}

export function listenForApi(endpoint: Endpoint): Promise<HttpServer> {
  return listen(endpoint, MAX_CONNECTIONS, STOP_GRACE).catch((error: unknown) => {
    throw portError(error, hostAndPort(endpoint), '--http')
  })
}
