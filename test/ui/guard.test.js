import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { MAX_KEYS } from '../../src/ui/actions.ts'
import { MAX_BODY_BYTES } from '../../src/ui/guard.ts'
import { MAX_SCENES } from '../../src/ui/journal.ts'
import { MAX_LOG } from '../../src/ui/page/contract.ts'
import { MAX_WAITING } from '../../src/ui/recorder.ts'
import { serveLiveView } from '../../src/ui/server.ts'
import { MAX_JOURNALS } from '../../src/ui/stage.ts'
import { ask, follow, post } from './client.js'

const { url, stop } = await serveLiveView({ nodes: 1, port: 0 })
const { origin, port, pathname } = new URL(url)
const lookup = { type: 'lookup', key: 'k', node: 1 }
after(stop)

function assertRefused({ status, body }, expected, reason) {
  assert.equal(status, expected, body)
  assert.match(body, reason)
}

test('serves the page and all that it names, under a strict policy', async () => {
  assert.match(url, /^http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{32}\/$/)
  const { status, headers, body } = await ask(url)
  assert.equal(status, 200)
  assert.match(headers['content-security-policy'], /^default-src 'none'; .*frame-ancestors 'none'/)
  assert.doesNotMatch(headers['content-security-policy'], /unsafe|\*|https?:/)
  const named = [...body.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, name]) => name)
  assert.ok(named.includes('main.js'))
  for (const name of named) assert.equal((await ask(url + name)).status, 200, name)
  assert.equal((await ask(url.slice(0, -1))).headers.location, pathname)
})

test('serves no other file', async () => {
  for (const name of ['../server.js', '..%2fserver.js', 'main.d.ts', 'actions']) {
    assertRefused(await ask(origin, { path: pathname + name }), 404, /no such page/)
  }
})

test('needs the token on every route', async () => {
  for (const base of [`${origin}/`, `${origin}/${'0'.repeat(32)}/`]) {
    assertRefused(await ask(base), 403, /whole address/)
    for (const path of ['report?key=k', 'place']) assertRefused(await ask(base + path), 403, /whole address/)
    for (const path of ['actions', 'tour', 'place'])
      assertRefused(await post(base, lookup, {}, path), 403, /whole address/)
  }
})

test('refuses other hosts and origins, even with the token', async () => {
  for (const host of [`site.example:${port}`, `127.0.0.1.site.example:${port}`, `site.localhost:${port}`]) {
    assertRefused(await ask(url, { headers: { host } }), 403, /only to the hosts/)
  }
  for (const other of ['https://site.example', 'null', 'http://127.0.0.1:1']) {
    assertRefused(await post(url, { type: 'add' }, { origin: other }), 403, /other sites/)
  }
  assertRefused(await post(url, { type: 'add' }, { 'content-type': 'text/plain' }), 415, /application\/json/)
  assert.equal((await follow(url, 'k')).view.nodes.length, 1)
  assert.equal((await post(url, lookup, { origin })).status, 200)
  assert.equal((await post(url, lookup, { host: 'localhost:9', origin: 'http://localhost:9' })).status, 200)
})

test('names what is wrong with an action', async () => {
  const provide = { ...lookup, type: 'provide', value: '', ttl: 1000 }
  const cases = [
    ['{', 400, /not valid JSON/],
    ['null', 400, /must be an object/],
    [{ type: 'constructor' }, 400, /type must be one of/],
    [{ ...lookup, key: '' }, 400, /key must have 1 to 1024 bytes/],
    [{ ...lookup, key: ['k'] }, 400, /key must be text/],
    [{ ...lookup, key: '\ud800' }, 400, /lone surrogates/],
    [{ ...lookup, node: '1' }, 400, /node must be a whole number/],
    [{ ...provide, value: 'v'.repeat(4097) }, 400, /value must have 0 to 4096 bytes/],
    [{ ...provide, ttl: 1 }, 400, /ttl must be/],
    [{ type: 'capacity', node: 1, level: 'half' }, 400, /level must be one of/],
    [{ ...lookup, node: 2 }, 409, /no node 2/],
    [{ ...lookup, type: 'withdraw' }, 409, /does not provide/],
    [{ type: 'crash', node: 1 }, 409, /last node/],
    [' '.repeat(MAX_BODY_BYTES + 1), 413, /at most 32768 bytes/]
  ]
  for (const [action, status, reason] of cases) assertRefused(await post(url, action), status, reason)
  assertRefused(await ask(`${url}report`), 400, /key must be text/)
  assertRefused(await ask(`${url}report?key=k&take=soon`), 400, /take must be a whole number/)
  assertRefused(await post(url, { key: 'k', step: -1 }, {}, 'tour'), 400, /step must be a whole number/)
  assertRefused(await post(url, { key: '', node: 1 }, {}, 'place'), 400, /key must have 1 to 1024 bytes/)
})

test('bounds a key’s log and scenes, and gives a page that is far behind the log', async () => {
  const [late, page] = [await follow(url, 'busy'), await follow(url, 'busy')]
  for (let count = 0; count <= Math.max(MAX_LOG, MAX_SCENES); count++) await page.act({ type: 'lookup', node: 1 })
  await late.poll()
  assert.deepEqual([late.scenes, late.log], [[], page.log.slice(-MAX_LOG)])
})

test('bounds the keys that have a log, and keeps those that a page follows', async () => {
  const [kept, left] = [await follow(url, 'kept'), await follow(url, 'left')]
  for (const page of [kept, left]) await page.act({ type: 'lookup', node: 1 })
  // A key that has been used gets a second chance.
  for (let index = 0; index < 2 * MAX_JOURNALS; index++) await Promise.all([follow(url, `key ${index}`), kept.poll()])
  assert.deepEqual([(await follow(url, 'kept')).log.length, (await follow(url, 'left')).log.length], [1, 0])
})

test('bounds the actions that wait', async () => {
  const replies = await Promise.all(Array.from({ length: 4 * MAX_WAITING }, () => post(url, lookup)))
  assert.deepEqual(new Set(replies.map(({ status }) => status)), new Set([200, 429]))
})

test('bounds the provided keys, and takes the longest key and value', async () => {
  const provide = (key) => post(url, { type: 'provide', key, node: 1, value: '\x01'.repeat(4096), ttl: 3_600_000 })
  const longest = '\x01'.repeat(1024)
  for (let index = 1; index < MAX_KEYS; index++) assert.equal((await provide(`key ${index}`)).status, 200)
  assert.equal((await provide(longest)).status, 200)
  assertRefused(await provide('one more'), 409, /withdraw one first/)
  assert.equal((await provide('key 1')).status, 200)
  await post(url, { type: 'withdraw', key: longest, node: 1 })
  assert.equal((await provide('one more')).status, 200)
})

test('rejects bad options and a port in use', async () => {
  await assert.rejects(serveLiveView({ nodes: 65, port: 0 }), /nodes must be a whole number from 1 to 64/)
  await assert.rejects(serveLiveView({ nodes: 1, port: 70_000 }), /port must be/)
  await assert.rejects(serveLiveView({ nodes: 1, port: Number(port) }), { code: 'EADDRINUSE' })
})

test('stops with a page open, and may be told so twice', async () => {
  const other = await serveLiveView({ nodes: 1, port: 0 })
  assert.notEqual(new URL(other.url).pathname, pathname)
  const page = await follow(other.url, 'k')
  await Promise.all([other.stop(), other.stop()])
  await assert.rejects(page.poll(), { code: 'ECONNREFUSED' })
})
