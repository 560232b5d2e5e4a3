import assert from 'node:assert/strict'
import { closeSync, existsSync, openSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { createTestnet } from '../../src/testnet.ts'
import { until } from '../support/wait.js'
import { assertFails, cup, scratch, start } from './command.js'

let net
let index
let overTcp
let overWebSockets

before(async () => {
  const addresses = { listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'] }
  net = await createTestnet({ nodes: 2, libp2p: { addresses, transports: [tcp(), webSockets()] } })
  index = net.nodes[0].services.cup
  const through = (ws) => ['--bootstrap', net.bootstrap.find((address) => `${address}`.includes('/ws') === ws)]
  overTcp = through(false)
  overWebSockets = through(true)
})
after(() => net.stop())

const listed = () => net.nodes.reduce((sum, { services }) => sum + services.cup.stats().directory, 0)
const provide = (args, options) => start(['provide', '--json', ...args], options).wrote('stdout', /"provided".*\n/)

test('a key is provided over WebSockets, found over TCP, and withdrawn at Ctrl-C', async () => {
  const provider = await provide(['printer', 'scanner', 'printer', '--value', 'second floor', ...overWebSockets])
  const [{ id }] = provider.json()
  const found = await cup(['lookup', 'printer', ...overTcp])
  assert.deepEqual([found.code, found.stdout, found.stderr], [0, `${id} "second floor"\n`, ''])

  assert.equal((await provider.stop()).code, 0)
  assert.deepEqual(provider.json(), [
    { event: 'provided', id, keys: 2 },
    { event: 'withdrew', id, keys: 2 }
  ])
  const gone = await cup(['lookup', 'scanner', '--json', ...overWebSockets])
  assertFails(gone, 3, /"scanner" has no provider/)
  assert.deepEqual(gone.json(), [{ key: 'scanner', providers: [] }])
})

test('watch prints each change, and ends with 0 at SIGTERM', async () => {
  const [node] = net.nodes
  const watcher = await start(['watch', 'lamp', ...overTcp]).wrote('stderr', /no provider now/)
  await index.provide('lamp', { value: 'on' })
  await watcher.wrote('stdout', /"on"\n/)
  await index.provide('lamp', { value: 'off' })
  await watcher.wrote('stdout', /"off"\n/)
  await index.withdraw('lamp')
  await watcher.wrote('stdout', /^- .*\n/m)
  const entry = [node.peerId, ...node.getMultiaddrs()].join(' ')
  assert.deepEqual(watcher.lines(), [`+ ${entry} "on"`, `~ ${entry} "off"`, `- ${node.peerId}`])
  assert.equal((await watcher.stop('SIGTERM')).code, 0)
})

test('watch --json prints whole sets, and ends quietly when its reader has gone', async () => {
  const watcher = await start(['watch', 'door', '--json', ...overWebSockets]).wrote('stdout', /\n/)
  await index.provide('door')
  await watcher.wrote('stdout', /expires.*\n/)
  assert.deepEqual(
    watcher.json().map(({ providers }) => providers.map(({ id }) => id)),
    [[], [`${net.nodes[0].peerId}`]]
  )
  watcher.child.stdout.destroy()
  await index.withdraw('door')
  await watcher.ended
  assert.deepEqual([watcher.code, watcher.stderr], [0, ''])
})

test('values stay text in a terminal, and lose nothing in JSON', async () => {
  const text = '\ufeff\x1b]0;title\x07\n\u009b2J\u202e"\\ é'
  const bytes = Uint8Array.of(0xff, 0, 0x1b)
  await index.provide('odd', { value: text })
  await net.nodes[1].services.cup.provide('odd', { value: bytes })
  const plain = await cup(['lookup', 'odd', ...overTcp])
  const asJson = await cup(['lookup', 'odd', '--json', ...overTcp])
  assert.equal(plain.lines().length, 2)
  for (const line of [...plain.lines(), ...asJson.lines()]) assert.doesNotMatch(line, /[\p{Cc}\u202e]/u)
  assert.match(plain.stdout, / base64:\/wAb\n/)
  assert.equal(JSON.parse(plain.stdout.match(/".*"/)[0]), text)

  const [first, second] = net.nodes.map(({ peerId }) => asJson.json()[0].providers.find(({ id }) => id === `${peerId}`))
  assert.deepEqual([first.value, first.valueBase64], [text, Buffer.from(text).toString('base64')])
  assert.deepEqual([second.value, second.valueBase64], [undefined, '/wAb'])
  assert.deepEqual(first.multiaddrs, net.nodes[0].getMultiaddrs().map(String))
  assert.ok(first.expires > Date.now())
})

test('--cid keys go by their multihash, and after kill -9 an entry lapses with its --ttl', async () => {
  const cid = CID.createV0(await sha256.digest(Uint8Array.of(1)))
  const provider = await provide(['--cid', '--from', '-', '--ttl', 5, ...overTcp], { input: `${cid}\n${cid.toV1()}\n` })
  assert.equal(provider.json()[0].keys, 1)
  assert.equal((await index.lookup(cid)).length, 1)
  assert.equal((await cup(['lookup', '--cid', cid.toV1(), ...overTcp])).stdout, `${provider.json()[0].id}\n`)
  await provider.stop('SIGKILL')
  assertFails(await cup(['lookup', cid, ...overTcp]), 3, /for a CID, add --cid/)
  await until('the entry has lapsed', async () => (await index.lookup(cid)).length === 0)
})

test('a long file from Windows is provided whole, with progress', async () => {
  const file = join(scratch(), 'keys.txt')
  const keys = Array.from({ length: 500 }, (_, number) => `clé ${number}`)
  writeFileSync(file, `\ufeff${keys.join(' \r\n\r\n').normalize('NFD')}`, 'utf16le')
  const before = listed()
  const provider = await provide(['--from', file, ...overTcp])
  await provider.wrote('stderr', /providing 0\/500 keys\n(.*\n)*.*providing 500\/500 keys\n/)
  assert.ok((await Promise.all(keys.map((key) => index.lookup(key)))).every(({ length }) => length === 1))
  assert.equal((await provider.stop()).code, 0)
  assert.equal(listed(), before)
})

test('Ctrl-C in the middle of a long file withdraws all that was provided', async () => {
  const input = Array.from({ length: 10_000 }, (_, number) => `part ${number}`).join('\n')
  const before = listed()
  const provider = start(['provide', '--from', '-', ...overTcp], { input })
  await until('the first keys have arrived', () => listed() > before)
  assert.equal((await provider.stop()).code, 0)
  assert.match(provider.stdout, /^withdrew [\d,]+ keys as \w+\n$/)
  assert.equal(listed(), before)
})

test('a bad line stops a file before any of it is provided', async () => {
  const run = await cup(['provide', '--from', '-', ...overTcp], { input: `fine\n\n${'k'.repeat(2000)}\n` })
  assertFails(run, 2, /line 3 of the standard input has 2000 bytes/)
  assert.deepEqual(await index.lookup('fine'), [])
})

test('results that cannot be written are a failure', { skip: !existsSync('/dev/full') }, async () => {
  const full = openSync('/dev/full', 'w')
  await index.provide('disk')
  assertFails(await cup(['lookup', 'disk', ...overTcp], { stdio: ['pipe', full, 'pipe'] }), 1, /cannot write to stdout/)
  closeSync(full)
})
