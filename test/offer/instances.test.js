import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { MemoryDatastore } from 'datastore-core'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { CLIENT, ids, network, range } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { changesAt, labels, listsAt, setsAt } from './support.js'

test('a peer has several entries under a key, beside the one without an instance', async (t) => {
  const net = await network(t, 4)
  const [host, reader] = [await net.add(CLIENT), await net.add(CLIENT)]
  const { cup } = host.services
  const [changes, sets] = [changesAt(reader, 'web'), setsAt(reader, 'web')]
  await changes.endsWith('live')
  for (const instance of ['a', 'bé']) await cup.provide('web', { instance, value: instance.toUpperCase() })
  assert.deepEqual(labels(await cup.lookup('web')), ['a=A', 'bé=BÉ'])
  await sets.endsWith(['a=A', 'bé=BÉ'])
  assert.deepEqual(ids(await reader.services.cup.lookup('web')), ids([host, host]))
  assert.deepEqual(labels(reader.services.cup.inspect('web').entries), ['a=A', 'bé=BÉ'])

  for (const [change, last] of [
    [() => cup.provide('web', { value: 'plain' }), 'added -=plain'],
    [() => cup.setValue('web', 'busy', { instance: 'a' }), 'updated a=busy'],
    [() => cup.withdraw('web', { instance: 'be\u0301' }), 'removed bé=BÉ'],
    [() => cup.withdraw('web'), 'removed -=plain'],
    [() => cup.withdraw('web', { instance: 'a' }), 'removed a=busy']
  ]) {
    const before = changes.items.length
    await change()
    await changes.endsWith(last)
    assert.equal(changes.items.length, before + 1)
  }
  assert.deepEqual(changes.items.slice(0, 3), ['live', 'added a=A', 'added bé=BÉ'])
  assert.deepEqual([await cup.lookup('web'), cup.provided()], [[], []])
})

test('the longest key takes instances and a catalog, and content routing gives a peer once', async (t) => {
  const net = await network(t, 2)
  const [{ services, contentRouting }, reader] = net.nodes
  const [one, two] = ['1', '2'].map((last) => `${'p'.repeat(1021)}${last}/n`)
  await services.cup.provide(one, { instance: 'i'.repeat(256), catalog: true })
  await services.cup.provide(two, { instance: 'other' })
  assert.deepEqual(labels(await reader.services.cup.lookup(two)), ['other'])
  const lists = [one, two].map((key) => reader.services.cup.list(key.slice(0, -1)))
  assert.deepEqual(await Promise.all(lists), [[one], []])

  const cid = CID.createV1(0x55, await sha256.digest(Uint8Array.of(1)))
  await Promise.all(['a', 'b'].map((instance) => services.cup.provide(cid, { instance })))
  assert.equal((await Array.fromAsync(contentRouting.findProviders(cid))).length, 1)
})

test('a catalog lists the keys directly below a prefix while they have such a provider', async (t) => {
  const net = await network(t, 4)
  const [one, two, reader] = [await net.add(CLIENT), await net.add(CLIENT), await net.add(CLIENT)]
  const { cup } = one.services
  const lists = listsAt(reader, 'models/')
  await lists.endsWith([])
  await cup.provide('models/llama', { catalog: true })
  await two.services.cup.provide('models/llama', { catalog: true, ephemeral: true, instance: 'gpu' })
  for (const key of ['models/meta/opt', 'top']) await cup.provide(key, { catalog: true })
  await cup.provide('models/hidden')
  await cup.provide('models/é', { catalog: true })
  await lists.endsWith(['models/llama', 'models/é'])
  assert.deepEqual([await cup.list('models/meta/'), await cup.list('')], [['models/meta/opt'], ['top']])

  await cup.withdraw('models/llama')
  await cup.provide('models/é')
  assert.deepEqual(await cup.list('models/'), ['models/llama'])
  const killed = performance.now()
  await net.crash(two)
  await lists.endsWith([])
  assert.ok(performance.now() - killed < 8000)
  assert.deepEqual(lists.items, [[], ['models/llama'], ['models/llama', 'models/é'], ['models/llama'], []])
})

test('provided() lists what a node provides, also after a restart, unless it was not to persist', async (t) => {
  const net = await network(t, 1)
  const libp2p = { privateKey: await generateKeyPair('Ed25519'), datastore: new MemoryDatastore() }
  const node = await net.add({ ...CLIENT, libp2p, cup: { persist: false } })
  const { cup } = node.services
  const options = { ttl: 60_000, ephemeral: true, catalog: true, persist: true }
  await cup.provide('models/kept', { ...options, instance: 'a', value: 'old' })
  await cup.setValue('models/kept', 'new', { instance: 'a' })
  await cup.provide('models/kept', { instance: 'b' })
  await cup.provide(Uint8Array.of(255), { persist: true })
  await cup.provide('once kept', { persist: true })
  await cup.provide('once kept')
  const kept = [
    { key: Uint8Array.of(255), ttl: 300_000, ephemeral: false, catalog: false, persist: true },
    { key: 'models/kept', instance: 'a', value: new TextEncoder().encode('new'), ...options }
  ]
  const inOrder = () => cup.provided().sort((a, b) => (`${a.key}` < `${b.key}` ? -1 : 1))
  assert.equal(cup.provided().length, 4)
  assert.equal(cup.stats().provided, 3)
  await assert.rejects(cup.setValue('models/kept', 'x'), { name: 'NotFoundError' })

  await node.stop()
  const index = net.nodes[0].services.cup
  assert.deepEqual([await index.list('models/'), await index.lookup('models/kept'), cup.provided()], [[], [], []])
  await node.start()
  assert.deepEqual(inOrder(), kept)
  await until('it is listed again', async () => (await index.list('models/')).length === 1)
  await setsAt(net.nodes[0], 'models/kept').endsWith(['a=new'])
  assert.deepEqual(inOrder(), kept)
  for (const { key, instance } of cup.provided()) await cup.withdraw(key, { instance })
  await node.stop()
  await node.start()
  assert.deepEqual(cup.provided(), [])
})

test('calls for one entry take effect in their order, and an aborted one is undone', async (t) => {
  const net = await network(t, 3)
  const { cup } = (await net.add(CLIENT)).services
  await Promise.all([
    cup.provide('a/b'),
    ...range(50).map((index) => cup.provide('a/b', { instance: `${index % 2}`, value: `${index}`, catalog: true })),
    cup.withdraw('a/b', { instance: '1' }),
    cup.setValue('a/b', 'last')
  ])
  const abort = new AbortController()
  const onProgress = () => queueMicrotask(() => abort.abort())
  await assert.rejects(cup.provide('a/c', { instance: 'x', catalog: true, signal: abort.signal, onProgress }))
  await setsAt(net.nodes[0], 'a/b').endsWith(['-=last', '0=48'])
  await setsAt(net.nodes[0], 'a/c').endsWith([])
  await listsAt(net.nodes[0], 'a/').endsWith(['a/b'])
})

test('bad arguments are refused by name', async (t) => {
  const { cup } = (await network(t, 1)).nodes[0].services
  for (const [call, message] of [
    [() => cup.provide('k', { instance: '' }), /instance must have 1 to 256 bytes/],
    [() => cup.withdraw('k', { instance: 7 }), /instance must be a string/],
    [() => cup.provide('k/', { catalog: true }), /does not end in a slash/],
    [() => cup.provide(Uint8Array.of(1), { catalog: true }), /must be a string/],
    [() => cup.provide('k', { persist: 'no' }), /persist must be/],
    [() => cup.provide('k', { grant: 'nonsense' }), /grant must be/],
    [() => cup.setValue('k', 'v', { ttl: 5000 }), /has no option "ttl"/],
    [() => cup.list('models'), /ends in a slash/],
    [async () => cup.watchList(), /prefix must be/],
    [() => cup.lookup(Uint8Array.of(0xff, 0x63, 0x75, 0x70, 0x63)), /reserved/]
  ]) {
    await assert.rejects(call, { name: 'InvalidParametersError', message })
  }
})
