// Catalogs, instances, owned keys and changes, through the command and over HTTP.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { before, test } from 'node:test'
import { member, scratch, start } from '../cli/command.js'
import { freePorts } from '../nodes/support.js'
import { until } from '../support/wait.js'

const folder = scratch()
const [OWNER, WORKER, GRANT] = ['owner.key', 'worker.key', 'worker.grant'].map((name) => join(folder, name))
let [via, url] = []

before(async () => {
  const [port] = await freePorts(1)
  via = ['--bootstrap', (await member(['--http', port])).multiaddrs[0]]
  url = `http://127.0.0.1:${port}/v1`
})

const online = (...args) => start([...args, ...via])
const provided = (...args) => online('provide', '--json', ...args).wrote('stdout', /"provided"/)
const get = async (path) => (await fetch(url + path)).json()

async function printed(...args) {
  const { code, stdout, stderr } = await start(args).ended
  assert.equal(code, 0, stderr)
  return stdout.trim()
}

/** The events of a stream so far. */
async function events(t, path) {
  const { body } = await fetch(url + path, { signal: t.signal })
  let text = ''
  const read = async () => {
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) text += chunk
  }
  read().catch(() => {})
  return () => [...text.matchAll(/^data: (.*)\n\n/gm)].map(([, data]) => JSON.parse(data))
}

test('a catalog and its instances are listed and followed', async (t) => {
  const empty = await online('list', 'models/').ended
  assert.deepEqual(
    [empty.code, empty.stdout, await get('/list?prefix=models/')],
    [3, '', { prefix: 'models/', keys: [] }]
  )
  const [lists, changes] = [await events(t, '/watch?prefix=models/'), await events(t, '/changes?key=models/llama')]
  const names = await online('list', 'models/', '--watch').wrote('stderr', /still watching/)
  const watch = await online('watch', 'models/llama', '--changes').wrote('stdout', /live/)

  const worker = await provided('models/llama', '--catalog', '--instance', 'gpu 0', '--value', 'idle')
  assert.equal(await printed('list', 'models/', ...via), 'models/llama')
  assert.match(await printed('lookup', 'models/llama', ...via), /^\w+ instance="gpu 0" "idle"$/)
  assert.deepEqual((await get('/list?prefix=models/')).keys, ['models/llama'])
  assert.equal((await get('/lookup?key=models/llama')).providers[0].instance, 'gpu 0')

  await worker.stop()
  await Promise.all([names.wrote('stdout', /^- /m), watch.wrote('stdout', /removed/)])
  await until('the streams have told of it', () => lists().length === 3 && changes().length === 3)
  assert.deepEqual(names.lines(), ['+ models/llama', '- models/llama'])
  assert.deepEqual(
    lists().map(({ keys }) => keys),
    [[], ['models/llama'], []]
  )
  for (const seen of [watch.json(), changes()]) {
    assert.deepEqual(
      seen.map(({ type, entry }) => [type, entry?.instance]),
      [
        ['live', undefined],
        ['added', 'gpu 0'],
        ['removed', 'gpu 0']
      ]
    )
  }
})

test('a bad prefix is refused with the reason', async () => {
  const { code, stderr } = await online('list', 'models').ended
  assert.deepEqual([code, /ends in a slash. Try "models\/"/.test(stderr)], [2, true])
  for (const [query, reason] of [
    ['prefix=models', /ends in a slash/],
    ['key=a', /Give one prefix/],
    ['prefix=a/&prefix=b/', /Give one prefix/]
  ]) {
    const response = await fetch(`${url}/list?${query}`)
    assert.equal(response.status, 400)
    assert.match(await response.text(), reason)
  }
})

test('a grant is made offline, used from a file, and revoked', async () => {
  const [key, to] = [await printed('id', 'billing', '--identity', OWNER), await printed('id', '--identity', WORKER)]
  const grant = await printed('grant', 'billing', '--identity', OWNER, '--to', to, '--ttl', 3600)
  // As a mail program and a Windows editor would leave it.
  writeFileSync(GRANT, `\ufeff${grant.replace(/.{72}/g, '$&\r\n')}\r\n`, 'utf16le')
  writeFileSync(`${GRANT}.cut`, grant.slice(0, -9))
  for (const [args, reason] of [
    [['--identity', WORKER], /it takes a grant from/],
    [['--identity', OWNER, '--grant', GRANT], /the grant is for 12D3/],
    [['--identity', WORKER, '--grant', `${GRANT}.cut`], /holds no grant/]
  ]) {
    const { code, stderr } = await online('provide', key, ...args).ended
    assert.equal(code, 2)
    assert.match(stderr, reason)
  }

  const worker = await provided(key, '--identity', WORKER, '--grant', GRANT)
  const listed = async () => (await get(`/lookup?key=${key}`)).providers.map(({ id }) => id)
  assert.deepEqual(await listed(), [to])
  assert.equal(await printed('revoke', GRANT, '--identity', OWNER, ...via), `revoked the grant to ${to}`)
  assert.deepEqual(await listed(), [])
  for (const { code, stderr } of [
    await worker.ended,
    await online('provide', key, '--identity', WORKER, '--grant', grant).ended
  ]) {
    assert.equal(code, 1)
    assert.match(stderr, /the owner has revoked the grant/)
  }
})
