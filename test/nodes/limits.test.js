import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { framed } from '../wire/codecs.js'
import { query, rawPeer, signedEntry } from './raw-peer.js'
import { CLIENT, follow, keysAt, loneNode, network, range } from './support.js'

function assertRefused({ failure }, fault, detail) {
  assert.equal(failure?.fault, fault)
  assert.match(failure.detail, detail)
}

test('a key of 1 KiB with a value of 4 KiB and a lifetime of a day passes, and a peer is refused more', async (t) => {
  const net = await network(t, 1)
  const [member] = net.nodes
  const { cup } = (await net.add(CLIENT)).services
  await cup.provide('k'.repeat(1024), { value: new Uint8Array(4096), ttl: 86_400_000 })
  assert.equal((await cup.lookup('k'.repeat(1024)))[0].value.length, 4096)

  const peer = await rawPeer(t, member)
  const addresses = (count) => range(count).map((port) => `/ip4/127.0.0.1/tcp/${port}`)
  assert.equal((await peer.publish(await signedEntry('key', { addresses: addresses(16) }))).failure, undefined)
  assertRefused(await peer.ask('k'.repeat(1025)), 'limit', /a key has 1 to 1024 bytes/)
  for (const [key, options, fault, detail] of [
    ['k'.repeat(1025), {}, 'limit', /a key has 1 to 1024 bytes/],
    ['key', { value: new Uint8Array(4097) }, 'limit', /a value has at most 4096 bytes/],
    ['key', { value: new Uint8Array(17_000) }, 'limit', /a record has at most 16384 bytes/],
    ['key', { ttl: 86_400_001 }, 'limit', /a lifetime is 1000 to 86400000 ms/],
    ['key', { ttl: 999 }, 'limit', /a lifetime is 1000 to 86400000 ms/],
    ['key', { addresses: addresses(17) }, 'invalid', /more than 16 addresses/],
    ['key', { addresses: [`/dns4/${'a'.repeat(300)}.invalid`] }, 'invalid', /an address is over 256 bytes/]
  ]) {
    assertRefused(await peer.publish(await signedEntry(key, options)), fault, detail)
  }
  assert.equal((await cup.lookup('key')).length, 1)
})

test('an answer of over 1,000 providers and 4 MB arrives whole', async (t) => {
  const net = await network(t, 1)
  const { cup } = (await net.add(CLIENT)).services
  const peer = await rawPeer(t, net.nodes[0])
  const value = new Uint8Array(4096)
  const entries = await Promise.all(range(999).map(() => signedEntry('key', { value, ttl: 600_000 })))
  await peer.send('query', ...entries.map((entry, id) => ({ type: 'publish', id, hops: 1, entry })))
  await until('all are acknowledged', () => peer.received.update.length === 999)
  await net.nodes[0].services.cup.provide('key')
  await cup.provide('key')
  assert.equal((await cup.lookup('key')).length, 1001)
  assert.equal(cup.stats().queriesSent, 1)
})

test('a provider may fill half of a directory, and all together the whole', async (t) => {
  const net = await network(t, 1, { cup: { limits: { directoryBytes: 20_000 } } })
  const offer = { value: new Uint8Array(4096) }
  const [first, second, third] = [net.nodes[0], await net.add(CLIENT), await net.add(CLIENT)].map((n) => n.services.cup)
  for (const key of ['a', 'b']) await first.provide(key, offer)
  await assert.rejects(first.provide('c', offer), { name: 'LimitError', message: /provider has its limit of 10000/ })
  await second.provide('a', offer)
  await second.provide('b', { value: new Uint8Array(2000) })
  await assert.rejects(third.provide('a', offer), { name: 'LimitError', message: /directory is at its limit of 20000/ })
  await first.provide('a', offer)
  assert.deepEqual([first.stats().provided, third.stats().provided], [2, 0])
})

test('a cache evicts to keep within its keys and bytes, and its upstream hears of it', async (t) => {
  const net = await network(t, 1)
  const authority = net.nodes[0].services.cup
  const keys = range(12).map(String)
  await Promise.all(keys.map((key) => authority.provide(key, { value: new Uint8Array(4096) })))
  const [fewKeys, fewBytes] = [
    await net.add({ ...CLIENT, cup: { limits: { cacheKeys: 4 } } }),
    await net.add({ ...CLIENT, cup: { limits: { cacheBytes: 10_000 } } })
  ]
  for (const { services } of [fewKeys, fewBytes]) {
    for (const key of keys) assert.equal((await services.cup.lookup(key)).length, 1)
  }
  assert.deepEqual([fewKeys.services.cup.stats().cached, fewBytes.services.cup.stats().cached], [4, 2])
  await until('the evicted keys’ bits are clear', () => authority.stats().interest === 6)

  for (const key of ['a', 'b']) await follow(fewKeys, key).shows()
  const third = fewKeys.services.cup.watch('c').next()
  await assert.rejects(third, { name: 'LimitError', message: /watches are limited to 2 keys/ })
})

test('one peer’s interest is bounded, and leaves room for the others', async (t) => {
  const net = await network(t, 1, { cup: { limits: { interest: 8 } } })
  const [greedy, modest] = [await net.add(CLIENT), await net.add(CLIENT)].map(({ services }) => services.cup)
  for (const key of ['a', 'b']) await greedy.lookup(key)
  const message = /interest is limited to 2 keys a peer and 8 in all/
  await assert.rejects(greedy.lookup('c'), { name: 'LimitError', message })
  assert.deepEqual(await modest.lookup('c'), [])
})

test('pending requests are bounded, and a real node that is refused tries again', async (t) => {
  const net = await network(t, 2, { cup: { limits: { pendingRequests: 8 } } })
  const keys = keysAt(net.nodes[1], 20)
  const peer = await rawPeer(t, net.nodes[0], { client: true })
  await peer.send('query', ...keys.slice(0, 10).map(query))
  await until('each is answered or refused', () => peer.received.update.length === 10)
  const refusals = peer.received.update.filter(({ type }) => type === 'refusal')
  assert.ok(refusals.length > 0)
  for (const refusal of refusals)
    assertRefused(refusal, 'busy', /pending requests are limited to 2 a peer and 8 in all/)

  const { cup } = (await net.add(CLIENT)).services
  assert.deepEqual(await Promise.all(keys.slice(10).map((key) => cup.lookup(key))), Array(10).fill([]))
})

test('a queue that overflows tells the neighbour that its subscription has ended', async (t) => {
  const net = await network(t, 1, { cup: { capacity: 0, limits: { queuedUpdates: 8 } } })
  const { cup } = net.nodes[0].services
  const peer = await rawPeer(t, net.nodes[0], { client: true })
  for (const key of ['a', 'b', 'c']) {
    await peer.ask(key)
    await cup.provide(key)
  }
  assertRefused(await peer.next('update', ({ key }) => key === 'c'), 'busy', /queues are limited to 2 updates a peer/)
  assert.deepEqual([cup.stats().queuedUpdates, cup.stats().dropped.overflow], [2, 1])
})

test('a client too many is refused at once, and gets in when there is room', async (t) => {
  const net = await network(t, 1, { can: { maxClients: 1 } })
  const first = await net.add(CLIENT)
  const { can } = (await loneNode(t, { can: { mode: 'client', bootstrap: net.bootstrap } })).services
  await assert.rejects(can.ready(), { name: 'JoinError', message: /^Cannot join.*the limit of 1 clients is reached/ })
  await first.stop()
  await until('the second has joined', () => can.stats().ready)
})

test('a peer that floods is refused by name and then made to wait, while the others are served', async (t) => {
  const net = await network(t, 1, { cup: { limits: { messageRate: 400 } } })
  const { cup } = net.nodes[0].services
  const modest = (await net.add(CLIENT)).services.cup
  const greedy = await rawPeer(t, net.nodes[0], { client: true })
  await greedy.send('query', ...range(12_000).map(() => query('k'.repeat(1000))))
  const stream = await greedy.stream('query')
  const flood = 12_000_000
  const refusal = await greedy.next('update', ({ type }) => type === 'refusal')
  assertRefused(refusal, 'busy', /messages are limited to 100 a second a peer and 400 in all/)

  for (const index of range(10)) {
    await modest.provide(`key ${index}`)
    assert.equal((await modest.lookup(`key ${index}`)).length, 1)
  }
  await until('the member has rested a hundred times', () => cup.stats().refused > 350)
  assert.equal(stream.status, 'open')
  const held = flood - stream.writeBufferLength - cup.stats().bytesReceived
  assert.ok(held < 3 * 2 ** 20, `the member holds ${held} unread bytes`)
})

test('a peer that asks and never reads gets no more answers, while the others are served', async (t) => {
  const net = await network(t, 1)
  const { cup } = net.nodes[0].services
  await cup.provide('key', { value: new Uint8Array(4096) })
  const stalled = await rawPeer(t, net.nodes[0], { client: true })
  await stalled.ask('key')
  stalled.inbound.update.pause()
  await stalled.send('query', ...range(30_000).map(() => query('key')))
  await until('it is refused', () => cup.stats().refused > 4100)
  assert.equal((await (await net.add(CLIENT)).services.cup.lookup('key')).length, 1)
  assert.ok(cup.stats().bytesSent < 2 ** 20)
  assert.ok(cup.stats().queriesReceived < 10_000)
})

test('a frame over 1 MiB ends its stream before its body is read', async (t) => {
  const net = await network(t, 1)
  const peer = await rawPeer(t, net.nodes[0], { client: true })
  const stream = await peer.stream('query')
  stream.send(framed([new Uint8Array(2 ** 20 + 1)]).subarray(0, 3))
  await until('the stream is reset', () => stream.status === 'reset')
  assert.equal(net.nodes[0].services.cup.stats().malformed, 1)
})
