import assert from 'node:assert/strict'
import { test } from 'node:test'
import { parseCid } from '../../src/cli/http/routing-v1.ts'
import { Writers } from '../../src/cli/http/writers.ts'
import { createTestnet } from '../../src/testnet.ts'
import { until } from '../support/wait.js'
import { answered, call, openapi, problemsWith, resolved, serve } from './openapi.js'

const CID = 'bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku'
const TOKEN = 'a-token-of-some-length'
const headers = { authorization: `Bearer ${TOKEN}` }

const operations = Object.entries(openapi.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation }))
)

/** Makes the operation's request, for a key that is given as this CID. */
function attempt(origin, { path, method, parameters = [] }, { cid = CID, query, ...options } = {}) {
  const names = parameters.map((each) => resolved(each).name)
  const usual = names.includes('key') ? `cid=${cid}` : names.includes('prefix') ? 'prefix=' : ''
  return call(method.toUpperCase(), `${origin}${path.replace('{cid}', cid)}?${query ?? usual}`, { headers, ...options })
}

test('the server gives each answer that the OpenAPI file describes, and no other', async (t) => {
  const net = await createTestnet({ nodes: 2 })
  t.after(() => net.stop())
  const [node] = net.nodes
  const origin = await serve(t, node, new Writers(TOKEN))
  const readOnly = await serve(t, node)
  const outside = await net.add({ can: { mode: 'client' } })
  const unavailable = await serve(t, outside, new Writers(TOKEN))
  await call('PUT', `${unavailable}/v1/provide?cid=${CID}`, { headers })
  await outside.stop()

  const terms = { value: 'idle', ttl: 60_000, catalog: true, grant: null }
  await call('PUT', `${origin}/v1/provide?key=models/llama&instance=one`, { headers, body: terms })
  await call('PUT', `${origin}/v1/provide?hex=ff00`, { headers, body: { valueBase64: '/w==' } })
  await net.nodes[1].services.cup.provide(parseCid(CID))
  const full = [
    ['/v1/lookup?key=models/llama', ({ providers }) => providers.length === 1],
    ['/v1/watch?key=models/llama', ({ providers }) => providers.length === 1],
    ['/v1/changes?key=models/llama', ({ type }) => type === 'added', { events: 2 }],
    ['/v1/list?prefix=models/', ({ keys }) => keys.length === 1],
    ['/v1/watch?prefix=models/', ({ keys }) => keys.length === 1],
    ['/v1/provided', ({ provided }) => provided.length === 2],
    ['/v1/status', ({ members }) => members.length === 2],
    [
      `/routing/v1/providers/${CID}?filter-addrs=tcp&filter-protocols=unknown`,
      ({ Providers }) => Providers.length === 1
    ],
    [`/routing/v1/providers/${CID}`, ({ ID }) => ID !== undefined, { headers: { accept: 'application/x-ndjson' } }]
  ]
  for (const [route, isFull, options] of full) {
    await until(route, async () => isFull((await call('GET', origin + route, { headers, ...options })).items[0]))
  }

  for (const operation of operations) {
    await attempt(origin, operation)
    await attempt(origin, operation, { cid: 'nonsense' })
    await attempt(origin, operation, { headers: {} })
    await attempt(origin, operation, { headers: { origin: 'https://example.org' } })
    if (operation.parameters !== undefined) await attempt(origin, operation, { query: 'key=%ff' })
    await attempt(readOnly, operation)
    await attempt(unavailable, operation)
  }
  await call('PUT', `${origin}/v1/provide?key=k`, { headers, body: { value: 'x'.repeat(40_000) } })

  // These take a stalled overlay or hundreds of open requests, as in test/cli/http-bounds.check.js.
  const slow = / 504$|^get \/v1\/provided 503$/
  const described = operations.flatMap(({ method, path, responses }) =>
    Object.keys(responses).map((status) => `${method} ${path} ${status}`)
  )
  assert.deepEqual([...answered].sort(), described.filter((name) => !slow.test(name)).sort())

  const { text } = await call('GET', `${origin}/nothing`)
  assert.deepEqual(text.match(/\/[\w/{}]+/g).sort(), Object.keys(openapi.paths).sort())
  for (const path of Object.keys(openapi.paths)) {
    for (const method of ['GET', 'PUT', 'POST', 'PATCH', 'DELETE']) await attempt(origin, { path, method })
  }
})

test('the schemas refuse a field that is missing, unknown or of another type', () => {
  const { Entry } = openapi.components.schemas
  const entry = { id: 'peer', multiaddrs: [], expires: 1 }
  assert.equal(problemsWith(Entry, entry), undefined)
  for (const wrong of [{ id: undefined }, { more: 1 }, { expires: '1' }])
    assert.ok(problemsWith(Entry, { ...entry, ...wrong }))
})
