import assert from 'node:assert/strict'
import { chmodSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromString } from '@libp2p/peer-id'
import { openDataDir } from '../../src/cli/member/data-dir.ts'
import { createTestnet } from '../../src/testnet.ts'
import { loneNode, range } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { assertFails, cup, member, portOf, scratch, silentServer, start } from './command.js'

const KEYS = Array.from({ length: 40 }, (_, number) => `key ${number}`)
const modeOf = (path) => statSync(path).mode & 0o777

async function overlay(t, can) {
  const net = await createTestnet({ nodes: 1, can })
  t.after(() => net.stop())
  const { services } = net.nodes[0]
  await Promise.all(KEYS.map((key) => services.cup.provide(key)))
  return { ...services, bootstrap: ['--bootstrap', net.bootstrap[0]] }
}

test('by default a member listens on loopback, over TCP and WebSockets, and logs on request', async () => {
  const env = { DEBUG: 'libp2p:cup*' }
  const node = await start(['node'], { env }).wrote('stderr', /founded the overlay "cup"/)
  await node.wrote('stdout', /\n.*\n/)
  const shapes = node.lines().map((line) => line.replace(/tcp\/\d+/, 'tcp/PORT').replace(/12D3Koo\w{45}$/, 'ID'))
  assert.deepEqual(shapes.sort(), ['/ip4/127.0.0.1/tcp/PORT/p2p/ID', '/ip4/127.0.0.1/tcp/PORT/ws/p2p/ID'])
  assert.match(node.stderr, /libp2p:cup:can joined/)

  const lookup = await cup(['lookup', 'printer', '--bootstrap', node.lines().find((line) => line.includes('/ws'))], {
    env
  })
  assert.deepEqual([lookup.code, lookup.stdout], [3, ''])
  assert.match(lookup.stderr, /libp2p:cup query for key "printer"/)
  assert.equal((await node.stop()).code, 0)
})

for (const signal of ['SIGINT', 'SIGTERM']) {
  test(`at ${signal} a member hands over its zone and entries, though nobody reads its output`, async (t) => {
    // With no copies, only a handover can save the entries.
    const { can, cup: index, bootstrap } = await overlay(t, { copies: 1 })
    const node = start(['node', ...bootstrap])
    node.child.stdout.destroy()
    await node.wrote('stderr', /joined the overlay "cup", with 1 neighbour/)
    await Promise.all(KEYS.map((key) => index.provide(key, { value: 'after the join' })))
    assert.ok(index.stats().directory < KEYS.length)
    assert.equal((await node.stop(signal)).code, 0)
    await until('the zone is back', () => can.zones().join() === '' && can.stats().arriving === 0)
    assert.deepEqual([can.stats().takeovers, index.stats().directory], [0, KEYS.length])
  })
}

test('after kill -9 its directory alone brings a member back: same id, ports and overlay', async (t) => {
  const { can, cup: index, bootstrap } = await overlay(t, { network: 'office' })
  const directory = join(scratch(), 'new', 'member')
  const first = await member(['--data-dir', directory, '--network', 'office', ...bootstrap])
  assert.deepEqual([modeOf(directory), modeOf(join(directory, 'identity.key'))], [0o700, 0o600])
  assertFails(await cup(['node', '--data-dir', directory]), 1, /is in use by another process/)
  const store = join(directory, 'datastore')
  await until('it has saved its peers', () =>
    readdirSync(store).some((file) => readFileSync(join(store, file), 'latin1').includes('/cup/6f6666696365/peers'))
  )
  await first.stop('SIGKILL')
  await until('its zone is taken over', () => can.stats().takeovers === 1)

  const second = await member(['--data-dir', directory])
  assert.equal(second.id, first.id)
  // The system may have lent one of the ports to some connection meanwhile.
  if (!second.stderr.includes('is not free')) assert.deepEqual(second.multiaddrs.sort(), first.multiaddrs.sort())
  assert.equal(second.json()[1].network, 'office')
  await until('it is a neighbour again', () => can.neighbours().some(({ id }) => `${id}` === first.id))
  for (const key of KEYS) assert.equal((await index.lookup(key)).length, 1)
  assert.equal((await second.stop()).code, 0)
})

test('a member whose last port is taken moves to another, and closes its identity to others', async (t) => {
  const directory = scratch()
  const identity = join(directory, 'identity.key')
  const first = await member(['--data-dir', directory, '--listen', '/ip4/127.0.0.1/tcp/0'])
  await first.stop()
  const taken = await silentServer(t, portOf(first.multiaddrs[0]))
  chmodSync(identity, 0o644)
  const second = await member(['--data-dir', directory])
  await second.stop()
  assert.match(second.stderr, RegExp(`port ${taken}.* is not free`))
  assert.deepEqual([second.id, second.multiaddrs.length, modeOf(identity)], [first.id, 1, 0o600])
  assert.notEqual(portOf(second.multiaddrs[0]), taken)
})

test('a damaged identity is reported, and never overwritten', async () => {
  const whole = privateKeyToProtobuf(await generateKeyPair('Ed25519'))
  const directory = scratch()
  const identity = join(directory, 'identity.key')
  for (const damaged of [new Uint8Array(), whole.subarray(0, 40), whole.with(10, whole[10] ^ 1)]) {
    writeFileSync(identity, damaged)
    await assert.rejects(openDataDir(directory), /identity.key is damaged/)
    assert.deepEqual(readFileSync(identity), Buffer.from(damaged))
  }
  assertFails(await cup(['node', '--data-dir', directory]), 1, /identity.key is damaged\. Restore it/)
})

test('damaged settings, a damaged datastore and a file for a directory are each named', async () => {
  const directory = scratch()
  await (await openDataDir(directory)).datastore.close()
  const settings = join(directory, 'settings.json')
  const wrongFields = ['{"listen": ["nowhere"]}', '{"ports": [70000]}', '{"network": 7}', '{"format": "one"}']
  for (const content of ['{"listen": [', 'null', '[]', '5', ...wrongFields]) {
    writeFileSync(settings, content)
    await assert.rejects(openDataDir(directory), /settings.json is damaged/)
  }
  writeFileSync(settings, '{"format": 3, "listen": 0}')
  await assert.rejects(openDataDir(directory), /settings.json has format 3, and this version of cup reads up to 2/)
  await assert.rejects(openDataDir(settings), /cannot use .*Choose another --data-dir/)
  renameSync(join(directory, 'datastore', 'CURRENT'), join(directory, 'CURRENT'))
  await assert.rejects(openDataDir(directory), /cannot open .*datastore/)
})

test('a port in use gets one line that names the option to change', async (t) => {
  const port = await silentServer(t)
  const listen = ['--listen', '/ip4/127.0.0.1/tcp/0', '--listen', `/ip4/127.0.0.1/tcp/${port}/ws`]
  assertFails(await cup(['node', ...listen]), 1, RegExp(`${port}/ws: the port is in use.*--listen`))
  assertFails(await cup(['node', '--metrics', port]), 1, /the port is in use.*--metrics/)
})

test('--metrics serves Prometheus on loopback, and its counters count', async (t) => {
  const { cup: index, bootstrap } = await overlay(t)
  const node = await member(['--metrics', 0, ...bootstrap])
  assert.match(node.metrics, /^http:\/\/127\.0\.0\.1:\d+\/metrics$/)
  await until('it holds half the keys', () => index.stats().directory < KEYS.length)
  for (const key of KEYS) await index.lookup(key)
  const response = await fetch(node.metrics)
  const text = await response.text()
  assert.match(response.headers.get('content-type'), /^text\/plain; .*version=0\.0\.4/)
  assert.match(text, /^libp2p_cup_can_state{state="neighbours"} 1$/m)
  assert.match(text, RegExp(`^libp2p_cup_events_total{event="queries_received"} ${index.stats().queriesSent}$`, 'm'))
  assert.equal((await fetch(new URL('/', node.metrics))).status, 404)
  assert.equal((await fetch(node.metrics, { method: 'POST' })).status, 405)
  assert.equal((await node.stop()).code, 0)
})

test('--announce replaces the addresses that a member gives out', async (t) => {
  const address = `/ip4/127.0.0.1/tcp/${await silentServer(t)}`
  const node = await member(['--announce', address])
  await node.stop()
  assert.deepEqual(node.multiaddrs, [`${address}/p2p/${node.id}`])
})

test('a member keeps no record of the clients that have gone', async () => {
  const directory = scratch()
  const node = await member(['--data-dir', directory])
  const visitor = await cup(['lookup', 'printer', '--bootstrap', node.multiaddrs[0]])
  assert.deepEqual([visitor.code, (await node.stop()).code], [3, 0])
  const { datastore } = await openDataDir(directory)
  const records = await Array.fromAsync(datastore.queryKeys({ prefix: '/peers/' }))
  await datastore.close()
  const own = peerIdFromString(node.id).toCID().toString()
  assert.deepEqual(
    records.map((key) => key.baseNamespace()).filter((id) => id !== own),
    []
  )
})

for (const [how, args, env, limit] of [
  ['--limit', ['--limit', 'directoryBytes=64KiB'], {}, /limit of 32768 bytes/],
  ['a small heap', [], { NODE_OPTIONS: '--max-old-space-size=64' }, /limit of 8388608 bytes/]
]) {
  test(`with ${how} a member refuses entries and lives on, and --max-clients bounds its clients`, async (t) => {
    const node = await start(['node', '--max-clients', '1', ...args], { env }).wrote('stderr', /founded/)
    await node.wrote('stdout', /\n.*\n/)
    const can = { mode: 'client', bootstrap: node.lines().filter((line) => !line.includes('/ws')), joinTimeout: 1000 }
    const client = (await loneNode(t, { can: { ...can, joinTimeout: 30_000 } })).services.cup
    const provides = range(args.length > 0 ? 10 : 2000).map((key) =>
      client.provide(`${key}`, { value: new Uint8Array(4000) })
    )
    assert.match((await Promise.allSettled(provides)).at(-1).reason.message, limit)
    assert.equal((await client.lookup('0')).length, 1)
    await assert.rejects((await loneNode(t, { can })).services.can.ready(), { name: 'JoinError' })
    assert.equal((await node.stop()).code, 0)
  })
}

test('--limit names the limits when it is given something else', async () => {
  for (const limit of ['directory=5', 'cacheKeys=5MiB', 'cacheKeys=0']) {
    const { code, stderr } = await cup(['node', '--limit', limit])
    assert.equal(code, 2)
    assert.match(stderr, /The limits are directoryBytes, cacheKeys/)
  }
})
