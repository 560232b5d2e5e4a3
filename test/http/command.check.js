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
