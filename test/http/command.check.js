/** `cup node --http-write` in a process of its own. */
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { assertFails, cup, member, scratch } from '../cli/command.js'
import { until } from '../support/wait.js'
import { assertRefused, call } from './openapi.js'

test('flags that would leave writing open, or mean nothing, are refused', async () => {
  assertFails(await cup(['node', '--http-write']), 2, /--http-write needs --http/)
  assertFails(await cup(['node', '--http', '0.0.0.0:0', '--http-write']), 2, /needs a token in --http-token-file/)
})

test("a worker's entry is found at another member, and goes with its own", async (t) => {
  const directory = scratch()
  const token = '0123456789abcdef'
  writeFileSync(join(directory, 'token'), `${token}\n`)
  const reader = await member(['--http', 0])
  t.after(() => reader.stop('SIGKILL'))
  const flags = ['--http', 0, '--http-write', '--http-token-file', join(directory, 'token')]
  const start = () => member([...flags, '--data-dir', join(directory, 'data'), '--bootstrap', reader.multiaddrs[0]])
  const writer = await start()
  const request = { headers: { authorization: `Bearer ${token}` }, body: { value: 'idle', ttl: 600_000 } }
  const route = '/v1/provide?key=models/llama&instance=gpu0'
  const providers = async () => (await call('GET', `${reader.http}/v1/lookup?key=models/llama`)).items[0].providers

  await assertRefused(call('PUT', reader.http + route, request), 405, /--http-write/)
  await assertRefused(call('PUT', writer.http + route), 401, /Bearer/)
  assert.equal((await call('PUT', writer.http + route, request)).status, 200)
  const [{ id, instance, value }] = await providers()
  assert.deepEqual([id, instance, value], [writer.id, 'gpu0', 'idle'])

  await writer.stop('SIGKILL')
  await until('the entry has gone', async () => (await providers())?.length === 0)
  const again = await start()
  t.after(() => again.stop('SIGKILL'))
  assert.deepEqual((await call('GET', `${again.http}/v1/provided`, { headers: request.headers })).items, [
    { provided: [] }
  ])
  assert.deepEqual(await providers(), [])
})

test('a member lists its limit of instances, refuses one more, and still renews and deletes', async (t) => {
  const node = await member(['--http', 0, '--http-write'])
  t.after(() => node.stop('SIGKILL'))
  const url = (instance) => `${node.http}/v1/provide?key=models/${instance % 2}&instance=${instance}`
  let next = 0
  const work = async () => {
    while (next < 10_000) {
      const response = await fetch(url(next++), { method: 'PUT', body: '{"ttl":3600000,"catalog":true}' })
      assert.equal(response.status, 200, await response.text())
    }
  }
  await Promise.all(Array.from({ length: 32 }, work))
  await assertRefused(call('PUT', url(10_000)), 503, /limit of 10000 entries/)
  assert.equal((await call('PUT', url(0))).status, 200)
  assert.equal((await call('DELETE', url(1))).status, 204)
  assert.equal((await call('PUT', url(10_000))).status, 200)
  assert.equal((await call('GET', `${node.http}/v1/provided`)).items[0].provided.length, 10_000)
  assert.equal((await call('GET', `${node.http}/v1/lookup?key=models/0`)).items[0].providers.length, 5001)
})
