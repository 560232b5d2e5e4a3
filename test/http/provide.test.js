import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { Leases } from '../../src/cli/http/leases.ts'
import { loadWriters, Writers } from '../../src/cli/http/writers.ts'
import { createGrant, ownedKey } from '../../src/index.ts'
import { createTestnet } from '../../src/testnet.ts'
import { scratch } from '../cli/command.js'
import { until } from '../support/wait.js'
import { assertRefused, call, openapi, problemsWith, serve } from './openapi.js'

let net
let node
let reader
before(async () => {
  net = await createTestnet({ nodes: 2 })
  node = net.nodes[0]
  reader = net.nodes[1].services.cup
})
after(() => net.stop())

const listed = async (key) =>
  (await reader.lookup(key))
    .map(({ instance, value }) => `${instance}=${Buffer.from(value ?? '')}`)
    .sort()
    .join()
const shows = (key, expected) => until(`${key} shows ${expected}`, async () => (await listed(key)) === expected)
const writable = async (t, at = node) => `${await serve(t, at, new Writers())}/v1/provide`

test('an instance is listed until it is deleted, and each PUT replaces the last', async (t) => {
  const url = await writable(t)
  const { items } = await call('PUT', `${url}?key=models/a&instance=1`, { body: { value: 'idle', catalog: true } })
  assert.deepEqual([items[0].id, items[0].ttl], [`${node.peerId}`, 300_000])
  await call('PUT', `${url}?key=models/a&instance=2`)
  await shows('models/a', '1=idle,2=')
  assert.deepEqual(await reader.list('models/'), ['models/a'])
  const { provided } = (await call('GET', `${url}d`)).items[0]
  assert.deepEqual(
    provided.map(({ key, instance, value }) => [key, instance, value]),
    [
      ['models/a', '1', 'idle'],
      ['models/a', '2', undefined]
    ]
  )
  assert.ok(node.services.cup.provided().every(({ ephemeral, persist }) => ephemeral && !persist))

  await call('PUT', `${url}?key=models/a&instance=1`, { body: { value: 'busy' } })
  await shows('models/a', '1=busy,2=')
  await until('the name has gone', async () => (await reader.list('models/')).length === 0)
  for (const instance of [1, 2, 2])
    assert.equal((await call('DELETE', `${url}?key=models/a&instance=${instance}`)).status, 204)
  await shows('models/a', '')
  assert.deepEqual((await call('GET', `${url}d`)).items, [{ provided: [] }])
})

test('an instance goes when its ttl passes with no further PUT, and not before', async (t) => {
  const url = await writable(t)
  const put = async (instance, ttl) =>
    (await call('PUT', `${url}?key=lease&instance=${instance}`, { body: { ttl } })).items[0]
  await put('renewed', 1000)
  await put('renewed', 60_000)
  await put('shortened', 60_000)
  const { expires } = await put('shortened', 1000)
  await until('it is withdrawn', () => node.services.cup.provided().every(({ instance }) => instance !== 'shortened'))
  assert.ok(Date.now() >= expires - 5)
  await shows('lease', 'renewed=')
})

test('calls for one entry take effect in their order, and a withdrawal that fails is tried on', async () => {
  const calls = []
  const cup = {
    provide: (key) => sleep(20).then(() => calls.push(`provide ${key}`)),
    async withdraw(key) {
      if (calls.push(`withdraw ${key}`) === 2) throw new Error('outside the overlay')
    }
  }
  const leases = new Leases(cup, 'self', 1)
  const [renewed, ended] = [leases.renew('a', undefined, {}), leases.end('a')]
  await assert.rejects(leases.renew('b', undefined, {}), { status: 503, message: /limit of 1 entries/ })
  await Promise.all([renewed, assert.rejects(ended, /outside/)])
  await until('it has room again', () => leases.renew('b', undefined, {}).catch(() => false))
  assert.deepEqual(calls, ['provide a', 'withdraw a', 'withdraw a', 'provide b'])
})

test('an owned key takes a grant to the member', async (t) => {
  const owner = await generateKeyPair('Ed25519')
  const key = ownedKey(peerIdFromPrivateKey(owner), 'billing')
  const url = `${await writable(t)}?key=${key}&instance=1`
  const grantTo = ({ peerId }) => createGrant(owner, { name: 'billing', to: peerId, ttl: 60_000 })
  await assertRefused(call('PUT', url), 403, /grant/)
  await assertRefused(call('PUT', url, { body: { grant: await grantTo(net.nodes[1]) } }), 403, /grant/)
  assert.equal((await call('PUT', url, { body: { grant: await grantTo(node) } })).status, 200)
  await shows(key, '1=')
})

test('a bad request is told its fault, and changes nothing', async (t) => {
  const url = await writable(t)
  await call('PUT', `${url}?key=bad&instance=1`, { body: { value: 'kept' } })
  const unfit = [
    [[], /a JSON object/],
    [{ tll: 5000 }, /no field "tll"/],
    [{ ttl: 30 }, /ttl must be a whole number from 1000 to 86400000, but is 30/],
    [{ ttl: '5000' }, /ttl must be a whole number/],
    [{ value: { load: 1 } }, /value must be a string/],
    [{ catalog: 'yes' }, /catalog must be/],
    [{ grant: 5 }, /grant must be/]
  ]
  for (const [body] of unfit) assert.ok(problemsWith(openapi.components.schemas.Terms, body))
  const others = [
    ['{', /not JSON/],
    [Buffer.from('{"value":"\xff"}', 'latin1'), /UTF-8/],
    [{ value: 'x'.repeat(4097) }, /0 to 4096 bytes/],
    [{ valueBase64: '!' }, /base64/],
    [{ value: '', valueBase64: '' }, /not both/]
  ]
  for (const [body, reason] of [...unfit, ...others])
    await assertRefused(call('PUT', `${url}?key=bad&instance=1`, { body }), 400, reason)
  const queries = [
    ['instance=1', /Give one key/],
    ['key=bad&instanse=1', /not "instanse"/],
    ['key=bad&instance=', /instance must have 1 to 256 bytes/],
    ['key=bad&instance=1&instance=2', /one instance/],
    ['key=%00rendezvous/x', /reserved/]
  ]
  for (const [query, reason] of queries) await assertRefused(call('PUT', `${url}?${query}`), 400, reason)
  const chunked = { body: 'x'.repeat(33_000), headers: { 'transfer-encoding': 'chunked' } }
  await assertRefused(call('PUT', `${url}?key=bad&instance=1`, chunked), 413, /over 32768 bytes/)
  await shows('bad', '1=kept')
})

test('no page writes, nor anyone without the token or behind a proxy', async (t) => {
  const anyone = { httpAllowOrigin: ['*'], httpAllowHost: ['*'] }
  const put = (origin, headers) => call('PUT', `${origin}/v1/provide?key=guarded`, { headers })
  await assertRefused(put(await serve(t, node)), 405, /--http-write/)

  const open = await serve(t, node, new Writers(), anyone)
  for (const headers of [{ origin: 'https://example.org' }, { origin: open }, { 'sec-fetch-site': 'same-origin' }]) {
    await assertRefused(put(open, headers), 403, /Web pages/)
  }
  for (const headers of [{ host: 'cup.example.org' }, { 'x-forwarded-for': '192.0.2.1' }]) {
    await assertRefused(put(open, headers), 403, /needs --http-token-file/)
  }

  const path = join(scratch(), 'token')
  const flags = { http: { host: '0.0.0.0' }, httpTokenFile: path }
  await assert.rejects(loadWriters({ http: flags.http }), /on 0.0.0.0 needs a token/)
  await assert.rejects(loadWriters({ http: { host: '127.example.org' } }), /needs a token/)
  await assert.rejects(loadWriters(flags), /no token file/)
  writeFileSync(path, 'short\n')
  await assert.rejects(loadWriters(flags), /16 to 512/)
  const token = '0123456789abcdef'
  for (const bytes of [`${token}\n`, `\ufeff${token}\r\n`, Buffer.from(`\ufeff${token}\r\n`, 'utf16le')]) {
    writeFileSync(path, bytes)
    const guarded = await serve(t, node, await loadWriters(flags), anyone)
    await assertRefused(put(guarded), 401, /Authorization: Bearer/)
    await assertRefused(put(guarded, { authorization: `Bearer ${token}0` }), 401, /wrong/)
    await assertRefused(put(guarded, { authorization: `Bearer ${token}`, origin: guarded }), 403, /Web pages/)
    assert.equal((await call('GET', `${guarded}/v1/lookup?key=guarded`)).items[0].providers.length, 0)
    const headers = { authorization: `Bearer ${token}`, host: 'cup.example.org' }
    assert.equal((await call('PUT', `${guarded}/v1/provide?key=allowed`, { headers })).status, 200)
  }
})
