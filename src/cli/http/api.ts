/** `cup node --http`: the index, read-only, for programs in any language. */
import { once } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { Refusal } from '../../http/refusal.ts'
import { type Endpoint, type HttpServer, hostAndPort, listen } from '../../http/server.ts'
import type { Entry, Key } from '../../libp2p/api/types.ts'
import { answerJson } from '../entries.ts'
import type { NodeFlags } from '../flags.ts'
import { ailments } from '../health.ts'
import { json } from '../output.ts'
import type { CupPeer } from '../overlay.ts'
import { portError } from '../ports.ts'
import { surveyJson } from '../survey.ts'
import { admit } from './callers.ts'
import { Load } from './load.ts'
import { type Answer, parseCid, providersAnswer } from './routing-v1.ts'

const MAX_CONNECTIONS = 1024
/** Shorter than the timeouts of Helia's and boxo's clients, so that they get our reason. */
const ANSWER_TIMEOUT = 10_000
const SURVEY_TIMEOUT = 50_000
/** A watch says something this often, so that neither a proxy nor our own server takes it for idle. */
const HEARTBEAT = 15_000
const KEY_FORMS = ['key', 'cid', 'hex']
const PROVIDERS = '/routing/v1/providers/'
const ROUTES = `The routes are ${PROVIDERS}{cid}, /v1/lookup, /v1/watch, /v1/status and /health.`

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

  constructor({ services }: CupPeer, flags: NodeFlags) {
    this.services = services
    this.flags = flags
  }

  readonly handle = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    admit(request, response, this.flags)
    const { method, url = '' } = request
    const [, path = '', search = ''] = /^([^?]*)\??(.*)$/.exec(url) ?? []
    // To a routing client, 404 means that there is no provider.
    const routing = path.includes('/routing/')
    response.setHeader('allow', 'GET, HEAD, OPTIONS')
    if (method === 'OPTIONS') return void response.writeHead(204).end()
    if (method !== 'GET' && method !== 'HEAD') throw new Refusal(routing ? 501 : 405, 'This API can only be read.')
    if (path === '/health') return this.health(response)

    const query = parseQuery(search)
    const signal = this.load.enter(path === '/v1/watch' ? 'watches' : 'requests', request, response)
    if (path === '/v1/watch') return await this.watch(keyIn(query), response, signal)
    let answer: Answer
    if (path === '/v1/lookup') {
      const { key, text } = keyIn(query)
      answer = jsonAnswer(answerJson(text, await this.lookup(key, signal)))
    } else if (path === '/v1/status') {
      answer = jsonAnswer(await this.status(query, signal))
    } else if (path.startsWith(PROVIDERS)) {
      const entries = await this.lookup(parseCid(path.slice(PROVIDERS.length)), signal)
      answer = providersAnswer(entries, query, request.headers.accept)
    } else {
      throw new Refusal(/^\/routing\/v1\/(peers|ipns|dht)\//.test(path) ? 501 : routing ? 400 : 404, ROUTES)
    }
    this.load.checkUnread()
    if (routing)
      response.setHeader('cache-control', 'public, max-age=0').setHeader('last-modified', new Date().toUTCString())
    response.setHeader('content-type', answer.type).end(answer.body)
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

  private async status(query: URLSearchParams, signal: AbortSignal): Promise<string> {
    const { can } = this.services
    const asked = KEY_FORMS.some((form) => query.has(form)) ? keyIn(query) : undefined
    const key = asked && { text: asked.text, point: can.locate(asked.key) }
    this.checkJoined()
    return surveyJson(await inTime(can.survey({ signal }), SURVEY_TIMEOUT), { key })
  }

  private async watch(
    { key, text }: { key: Key; text: string },
    response: ServerResponse,
    signal: AbortSignal
  ): Promise<void> {
    this.checkJoined()
    const { can, cup } = this.services
    const sets = cup.watch(key, { signal })
    // The status waits for the first set, so that an unknown answer is no 200.
    let next = await inTime(sets.next())
    if (next.done) throw new Refusal(503, 'This member is stopping.')
    this.load.checkUnread()
    response.writeHead(200, { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' })
    if (response.req.method === 'HEAD') return void response.end()
    // Silence would tell the caller that nothing changes, which a member outside the overlay can't know.
    const beat = (): void => {
      if (!can.stats().ready) void sets.return?.()
      else if (!response.writableNeedDrain) response.write(':\n\n')
    }
    const heartbeat = setInterval(beat, HEARTBEAT)
    can.addEventListener('cut-off', () => void sets.return?.(), { signal })
    try {
      for (; !next.done; next = await sets.next()) {
        this.load.checkUnread()
        // A slow reader gets the latest set, and we hold no backlog for it.
        if (!response.write(`data: ${answerJson(text, next.value)}\n\n`)) await once(response, 'drain', { signal })
      }
      response.end()
    } finally {
      clearInterval(heartbeat)
    }
  }
}

export function listenForApi(endpoint: Endpoint): Promise<HttpServer> {
  return listen(endpoint, MAX_CONNECTIONS).catch((error: unknown) => {
    throw portError(error, hostAndPort(endpoint), '--http')
  })
}
