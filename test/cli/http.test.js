import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { after, before, describe, test } from 'node:test'
import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { multiaddr } from '@multiformats/multiaddr'
import { base16 } from 'multiformats/bases/base16'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { HttpApi, listenForApi } from '../../src/cli/http/api.ts'
import { MAX_OPEN } from '../../src/cli/http/load.ts'
import { providersAnswer } from '../../src/cli/http/routing-v1.ts'
import { createTestnet } from '../../src/testnet.ts'
import { loneNode, network } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { assertFails, cup, member, silentServer, start, testnetProcess, withoutId } from './command.js'

const cidOf = async (text) => CID.createV1(0x55, await sha256.digest(Buffer.from(text)))

/** Unlike `fetch`, this sends any header. `body` grows as it arrives. */
async function open(url, options = {}) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), 'response')
  const { statusCode: status, headers } = response
  const answer = { status, headers, body: '', close: () => response.destroy() }
  answer.ended = new Promise((resolve) =>
    response.on('close', () => resolve(Object.assign(answer, { whole: response.complete })))
  )
  response.setEncoding('utf8').on('data', (text) => {
    answer.body += text
  })
  response.on('error', () => {})
  return answer
}

const ask = async (url, options) => (await open(url, options)).ended
const setsIn = ({ body }) => [...body.matchAll(/^data: (.*)\n\n/gm)].map(([, data]) => JSON.parse(data).providers)

async function assertRefused(answer, status, reason) {
  const { status: got, body } = await answer
  assert.equal(got, status, body)
  assert.match(body, reason)
}

async function serve(t, node, flags = {}) {
  const server = await listenForApi({ host: '127.0.0.1', port: 0 })
  server.serve(new HttpApi(node, flags).handle)
  t.after(server.stop)
  return server.origin
}

function heliaClient(t, url) {
  const client = delegatedRoutingV1HttpApiClient({ url })({ logger: net.nodes[0].logger })
  t.after(() => client.stop())
  return (cid, options) => Array.fromAsync(client.getProviders(cid, options))
}

let net
let index
before(async () => {
  net = await createTestnet({ nodes: 2 })
  index = net.nodes[0].services.cup
})
after(() => net.stop())

describe('the HTTP API', { concurrency: true }, () => {
  test("Helia's client finds a CID's providers at `cup node --http`, until they withdraw", async (t) => {
    const node = await member(['--http', 0, '--bootstrap', net.bootstrap[0]])
    assert.match(node.http, /^http:\/\/127\.0\.0\.1:\d+$/)
    const providers = heliaClient(t, node.http)
    const cid = await cidOf('block')
    assert.deepEqual(await providers(cid), [])
    await index.provide(cid)
    await until('it is listed', async () => (await providers(cid)).length === 1)
    const [found] = await providers(CID.createV0(cid.multihash), { filterProtocols: ['unknown', 'transport-bitswap'] })
    assert.ok(found.ID.equals(net.nodes[0].peerId.toCID()))
    assert.deepEqual(found.Addrs.map(String), net.nodes[0].getMultiaddrs().map(withoutId))
    assert.deepEqual(await providers(cid, { filterAddrs: ['!tcp'] }), [])
    await index.withdraw(cid)
    await until('it is gone', async () => (await providers(cid)).length === 0)

    await until('it is healthy', async () => (await ask(`${node.http}/health`)).body === '{"ok":true,"problems":[]}\n')
    const watch = await open(`${node.http}/v1/watch?key=k`)
    assert.equal((await node.stop()).code, 0)
    assert.ok((await watch.ended).whole, 'the stream is ended, and not cut off')
  })

  test('a member that is outside the overlay answers nothing, and fails its health check', async (t) => {
    const node = start(['node', '--json', '--http', 0, '--bootstrap', `127.0.0.1:${await silentServer(t)}`])
    const [{ http }] = (await node.wrote('stdout', /\n/)).json()
    for (const path of ['/health', '/v1/lookup?key=k', '/v1/watch?key=k']) {
      await assertRefused(ask(http + path), 503, /not in the overlay/)
    }
    await assert.rejects(heliaClient(t, http)(await cidOf('block')), /503/)
    await node.stop('SIGKILL')
    assertFails(await cup(['node', '--http', await silentServer(t)]), 1, /the port is in use.*--http/)
  })

  test("HAProxy's checks, which name no host or use OPTIONS, tell a healthy member from one outside", async (t) => {
    const outside = await loneNode(t, { can: { bootstrap: [`/ip4/127.0.0.1/tcp/${await silentServer(t)}`] } })
    const urls = [await serve(t, await loneNode(t)), await serve(t, outside, { httpAllowOrigin: ['*'] })]
    await until('the first is healthy', async () => (await ask(`${urls[0]}/health`)).status === 200)
    const statusOf = async (url, head) => {
      const socket = connect(new URL(url).port, '127.0.0.1')
      socket.write(`${head}\r\nconnection: close\r\n\r\n`)
      return Number((await socket.toArray()).join('').split(' ')[1])
    }
    for (const [head, healthy] of [
      ['GET /health HTTP/1.0', 200],
      ['HEAD /health HTTP/1.1', 200],
      ['OPTIONS /health HTTP/1.1\r\nhost: localhost', 204],
      ['OPTIONS / HTTP/1.0', 204],
      ['OPTIONS * HTTP/1.0', 204]
    ]) {
      assert.deepEqual(await Promise.all(urls.map((url) => statusOf(url, head))), [healthy, 503], head)
    }
    // A page must get past its preflight to read why the member is ill.
    assert.equal(await statusOf(urls[1], 'OPTIONS /health HTTP/1.0\r\norigin: https://app.example'), 204)
  })

  test("a client's watch outlasts the loss of its member, and ends when all have gone", async (t) => {
    const members = await network(t, 2)
    const client = await loneNode(t, { can: { mode: 'client', bootstrap: members.bootstrap } })
    await client.services.can.ready()
    const url = `${await serve(t, client)}/v1/watch?key=k`
    const watch = await open(url)
    const [first, last] = members.nodes.toSorted(
      (a, b) => b.services.can.stats().clients - a.services.can.stats().clients
    )
    await first.stop()
    await last.services.cup.provide('k')
    await until('the provider is pushed', () => setsIn(watch).at(-1).length === 1)
    await members.crash(last)
    assert.ok((await watch.ended).whole)
    await assertRefused(ask(url), 503, /not in the overlay/)
  })

  test('callers that spell one key differently share a watch, and each begins with the present set', async (t) => {
    const node = await loneNode(t)
    const { cup } = node.services
    const [url, watch] = [await serve(t, node), t.mock.method(cup, 'watch')]
    const watches = []
    for (let round = 0; round < 20; round++) {
      await cup.provide('é', { value: `${round}` })
      const [form, key] = round % 2 === 0 ? ['key', 'é'] : ['hex', 'c3a9']
      const latest = await open(`${url}/v1/watch?${new URLSearchParams({ [form]: key })}`)
      await until('its first set has come', () => setsIn(latest).length > 0)
      assert.equal(setsIn(latest)[0][0].value, `${round}`)
      assert.equal(JSON.parse(latest.body.slice('data: '.length)).key, key)
      watches.push(latest)
    }
    await until('all have the last', () => watches.every((each) => setsIn(each).at(-1)[0].value === '19'))
    assert.equal(watch.mock.callCount(), 1)
  })

  test('a key whose authority is silent gets a 5xx, and so do requests beyond the bound', async (t) => {
    const failureTimeout = 120_000
    const frozen = await testnetProcess({ nodes: 1, can: { failureTimeout } })
    t.after(() => frozen.stop('SIGKILL'))
    const node = await loneNode(t, {
      can: { bootstrap: [frozen.address], failureTimeout },
      cup: { timeout: 3000 },
      libp2p: { connectionMonitor: { enabled: false } }
    })
    const { can, cup: ownIndex } = node.services
    const url = await serve(t, node)
    await can.ready()
    const cids = await Promise.all(Array.from({ length: 40 }, (_, number) => cidOf(`${number}`)))
    const cid = cids.find((each) => !can.locate(each).startsWith(can.zones()[0]))
    frozen.child.kill('SIGSTOP')

    const socket = connect(new URL(url).port, '127.0.0.1')
    socket.write(`GET /v1/lookup?cid=${cid} HTTP/1.1\r\nhost: localhost\r\n\r\n`.repeat(MAX_OPEN.requests))
    await until('all of them wait', () => ownIndex.stats().lookups === MAX_OPEN.requests)
    await assertRefused(ask(`${url}/v1/lookup?key=k`), 503, /256 requests are open/)
    socket.resetAndDestroy()
    await until('their places are free', async () => (await ask(`${url}/v1/lookup`)).status === 400)
    const paths = [`/routing/v1/providers/${cid}`, `/v1/lookup?cid=${cid}`, `/v1/watch?cid=${cid}`]
    await Promise.all(paths.map((path) => assertRefused(ask(url + path), 503, /no answer from the authority/)))
  })

  test('the providers come as JSON unless a stream is asked for', async (t) => {
    const url = `${await serve(t, net.nodes[1])}/routing/v1/providers`
    const cid = await cidOf('plain')
    await index.provide(cid)
    const record = { Schema: 'peer', ID: `${net.nodes[0].peerId}`, Addrs: net.nodes[0].getMultiaddrs().map(withoutId) }
    for (const accept of ['*/*', 'application/json', 'application/x-ndjson;q=0']) {
      const { headers, body } = await ask(`${url}/${cid.toString(base16)}`, { headers: { accept } })
      assert.deepEqual([headers['content-type'], JSON.parse(body)], ['application/json', { Providers: [record] }])
    }
    const { headers, body } = await ask(`${url}/${cid}`, { headers: { accept: 'text/html, application/x-ndjson' } })
    assert.deepEqual([headers['content-type'], body], ['application/x-ndjson', `${JSON.stringify(record)}\n`])
    assert.deepEqual([headers.vary, headers['cache-control']], ['Accept, Origin', 'public, max-age=0'])
    const none = await ask(`${url}/${await cidOf('none')}`)
    assert.deepEqual([none.status, none.body], [200, '{"Providers":[]}\n'])
  })

  test('any key can be looked up, and a watch sends each set until its caller goes', async (t) => {
    const [, node] = net.nodes
    const url = await serve(t, node)
    const key = 'a/../b +é&=?\n'
    const query = new URLSearchParams({ key })
    const watch = await open(`${url}/v1/watch?${query}`)
    assert.equal(watch.headers['content-type'], 'text/event-stream; charset=utf-8')
    await index.provide(key, { value: 'one\n\ndata: two' })
    await until('the provider is pushed', () => setsIn(watch).length === 2)
    const found = JSON.parse((await ask(`${url}/v1/lookup?${query}`)).body)
    assert.deepEqual([found.key, found.providers[0].id], [key, `${net.nodes[0].peerId}`])
    await index.withdraw(key)
    await until('the withdrawal is pushed', () => setsIn(watch).length === 3)
    assert.deepEqual(
      setsIn(watch).map((set) => set.map(({ value }) => value)),
      [[], ['one\n\ndata: two'], []]
    )
    watch.close()
    await until('the watch has ended', () => node.services.cup.stats().watched === 0)
    await index.provide(Uint8Array.of(0xff, 0))
    assert.equal(JSON.parse((await ask(`${url}/v1/lookup?hex=FF00`)).body).providers.length, 1)
  })

  test('watches are bounded, and leave room for lookups', async (t) => {
    const url = await serve(t, net.nodes[0])
    const watches = []
    while (watches.length < MAX_OPEN.watches) watches.push(await open(`${url}/v1/watch?key=busy`))
    assert.ok(watches.every(({ status }) => status === 200))
    await assertRefused(ask(`${url}/v1/watch?key=busy`), 503, /256 watches are open/)
    assert.equal((await ask(`${url}/v1/lookup?key=busy`)).status, 200)
    watches[0].close()
    await until('there is room', async () => (await ask(`${url}/v1/watch?key=busy`, { method: 'HEAD' })).status === 200)
  })

  test('a wrong request is told why, and never with the 404 that a routing client takes for no provider', async (t) => {
    const url = await serve(t, net.nodes[0])
    for (const [path, status, reason, method] of [
      ['/routing/v1/providers/printer', 422, /"printer" is not a CID/],
      ['/routing/v1/providers/%ff', 422, /is not a CID/],
      ['/routing/v1/providers', 501, /only be read/, 'PUT'],
      [`/routing/v1/peers/${net.nodes[0].peerId}`, 501, /The routes are/],
      ['/prefix/routing/v1/providers/x', 400, /The routes are/],
      ['/', 404, /The routes are/],
      ['/v1/lookup?key=k', 405, /only be read/, 'POST'],
      ['/v1/lookup', 400, /Give one key/],
      ['/v1/lookup?key=a&key=b', 400, /Give one key/],
      ['/v1/lookup?key=', 400, /1 to 1024 bytes/],
      [`/v1/watch?key=${'k'.repeat(1025)}`, 400, /1 to 1024 bytes/],
      ['/v1/lookup?key=caf%e9', 400, /not percent-encoded UTF-8/],
      ['/v1/lookup?hex=abc', 400, /pairs of hex digits/]
    ]) {
      await assertRefused(ask(url + path, { method }), status, reason)
    }
  })

  test('other host names and origins get in only if they are allowed', async (t) => {
    const page = 'https://app.example'
    const [closed, chosen, all] = await Promise.all(
      [{}, { httpAllowHost: ['cup.example'], httpAllowOrigin: [page] }, { httpAllowOrigin: ['*'] }].map(
        async (flags) => `${await serve(t, net.nodes[0], flags)}/v1/lookup?key=k`
      )
    )
    for (const host of ['localhost:1', '[::1]:80', '127.0.0.2']) {
      assert.equal((await ask(closed, { headers: { host } })).status, 200)
    }
    for (const host of ['cup.example', '127.0.0.1.cup.example', 'localhost@cup.example']) {
      await assertRefused(ask(closed, { headers: { host } }), 403, /--http-allow-host/)
    }
    for (const headers of [{ origin: page }, { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'image' }]) {
      await assertRefused(ask(closed, { headers }), 403, /--http-allow-origin/)
    }
    await assertRefused(ask(chosen, { headers: { origin: `${page}.org` } }), 403, /--http-allow-origin/)
    const allowedBy = async (url, method, host) => {
      const { status, headers } = await ask(url, { method, headers: { origin: page, host } })
      return [status, headers['access-control-allow-origin']]
    }
    assert.deepEqual(await allowedBy(chosen, 'GET', 'CUP.example:443'), [200, page])
    assert.deepEqual(await allowedBy(all, 'OPTIONS', 'localhost'), [204, '*'])
  })

  test("the specification's filters, and its limit on JSON", () => {
    const [tcp, quic, ws] = ['/ip4/127.0.0.1/tcp/1', '/ip6/::1/udp/1/quic-v1', '/ip6/::1/tcp/1/ws']
    const entry = (...addresses) => ({ id: net.nodes[0].peerId, multiaddrs: addresses.map((each) => multiaddr(each)) })
    const found = (query, entries = [entry(tcp, quic, ws), entry()]) =>
      JSON.parse(providersAnswer(entries, new URLSearchParams(query)).body).Providers.map(({ Addrs }) => Addrs)
    assert.deepEqual(found(''), [[tcp, quic, ws], []])
    assert.deepEqual(found('filter-addrs=QUIC-v1%2Cws'), [[quic, ws]])
    assert.deepEqual(found('filter-addrs=!ip6'), [[tcp]])
    assert.deepEqual(found('filter-addrs=tcp,!ws,unknown'), [[tcp], []])
    assert.deepEqual(found('filter-addrs=webrtc'), [])
    assert.deepEqual(found('filter-protocols=transport-bitswap'), [])
    const many = Array.from({ length: 150 }, () => entry(tcp))
    assert.equal(found('', many).length, 100)
    assert.equal(providersAnswer(many, new URLSearchParams(), 'application/x-ndjson').body.split('\n').length, 151)
  })
})
