import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { MemoryDatastore } from 'datastore-core'
import { Key } from 'interface-datastore'
import { NodeProcess } from '../faults/node-process.js'
import { portOf } from '../network/proxy.js'
import { until } from '../support/wait.js'
import { CLIENT, follow, ids, loneNode, network, record, scratchDirectory, text } from './support.js'

async function lasting() {
  return { privateKey: await generateKeyPair('Ed25519'), datastore: new MemoryDatastore() }
}

async function contentOf(datastore) {
  const pairs = await Array.fromAsync(datastore.query({ prefix: '/cup' }))
  return new Map(pairs.map(({ key, value }) => [key.toString(), text(value)]))
}

test('after kill -9 and a downtime past the lifetime, a node rejoins without its bootstrap peer and provides again', async (t) => {
  const net = await network(t, 2)
  const [founder, survivor] = net.nodes
  const options = {
    seed: randomBytes(32).toString('hex'),
    directory: await scratchDirectory(t),
    can: { bootstrap: net.bootstrap.map(String) }
  }
  const first = await new NodeProcess(options).started
  try {
    await first.call('provide', 'withdrawn')
    await first.call('withdraw', 'withdrawn')
    await first.call('provide', 'kept', { value: 'still here', ttl: 2000 })
  } finally {
    await first.kill()
  }
  const watch = follow(survivor, 'kept')
  await watch.shows()
  await founder.stop()

  const second = await new NodeProcess(options).started
  try {
    await watch.shows(second)
    await watch.showsValue('still here')
    assert.deepEqual(watch.sets.at(-1)[0].multiaddrs.map(String), second.addresses)
    assert.deepEqual(await second.call('lookup', 'withdrawn'), [])
  } finally {
    await second.kill()
  }
})

test('a stop withdraws, and the next start provides again with no bootstrap address at all', async (t) => {
  const net = await network(t, 1)
  const libp2p = await lasting()
  const watch = follow(net.nodes[0], 'key')
  const first = await net.add({ libp2p })
  await first.services.cup.provide('key')
  await first.stop()
  await watch.shows()
  await first.start()
  await watch.shows(first)
  await first.stop()
  await watch.shows()

  const second = await net.add({ libp2p, can: { bootstrap: [] } })
  await watch.shows(second)
  assert.deepEqual(ids(second.services.can.neighbours()), ids([net.nodes[0]]))
})

test('a node that is given new bootstrap addresses joins through those alone, and warns if it has moved', async (t) => {
  const [staging, live] = [await network(t, 2), await network(t, 1)]
  const libp2p = { datastore: new MemoryDatastore(), privateKey: await generateKeyPair('Ed25519'), start: false }
  const run = async (bootstrap) => {
    const node = await loneNode(t, { can: { bootstrap }, libp2p })
    const warnings = record(node.services.can, 'warning')
    await node.start()
    const { members } = await node.services.can.survey()
    await node.stop()
    return [members.length, ...warnings.map(({ code }) => code)]
  }
  assert.deepEqual(await run(staging.nodes[0].getMultiaddrs()), [3])
  assert.deepEqual(await run([`/dns4/localhost/tcp/${portOf(staging.nodes[0])}`]), [3])
  assert.deepEqual(await run([]), [3])
  assert.deepEqual(await run(live.nodes[0].getMultiaddrs()), [2, 'moved'])
  assert.deepEqual(await run([]), [2])
})

test('sequence numbers rise across a restart although the clock went back, or the datastore is gone', async (t) => {
  const net = await network(t, 1)
  const libp2p = await lasting()
  const { cup } = net.nodes[0].services
  const { now } = Date
  for (const [value, offset, datastore] of [
    ['first', 0, libp2p.datastore],
    ['by the datastore', -30_000, libp2p.datastore],
    ['by the authority', -60_000, new MemoryDatastore()]
  ]) {
    // The count is taken from the clock at the start.
    const clock = t.mock.method(Date, 'now', () => now() + offset)
    const node = await net.add({ ...CLIENT, libp2p: { ...libp2p, datastore } })
    clock.mock.restore()
    const announce = t.mock.method(node.services.cup.runtime.node.provider, 'announce')
    await node.services.cup.provide('key', { value })
    assert.equal(text((await cup.lookup('key'))[0].value), value)
    const corrected = announce.mock.calls.some((call) => call.arguments[1]?.above !== undefined)
    assert.equal(corrected, value === 'by the authority')
    await net.crash(node)
  }
})

test('each network has its own registrations in a datastore', async (t) => {
  const libp2p = await lasting()
  for (const [name, provided] of [
    ['red', 1],
    ['re', 1],
    ['red', 2]
  ]) {
    const node = await loneNode(t, { libp2p, can: { network: name } })
    await node.services.cup.provide(`in ${name} with ${provided}`)
    assert.equal(node.services.cup.stats().provided, provided)
    await node.stop()
  }
})

test('damaged or newer data gets a clear error, and is left as it is', async (t) => {
  const net = await network(t, 1)
  const libp2p = await lasting()
  const node = await net.add({ libp2p })
  await node.services.cup.provide('key', { value: 'value' })
  await node.stop()
  const sound = await contentOf(libp2p.datastore)
  const path = (part) => [...sound.keys()].find((name) => name.includes(part))
  const offer = sound.get(path('/provide/'))

  for (const [name, content, message] of [
    ['/cup/format', '2', /has CUP format 2, .* reads up to 1. Upgrade/],
    ['/cup/format', 'one', /\/cup\/format is damaged/],
    ['/cup/format', undefined, /\/cup\/format is missing/],
    [path('/provide/'), offer.replace('300000', '300001'), /provide\/\w+ is damaged: its checksum does not match/],
    [path('/provide/'), sound.get(path('/sequence')), /provide\/\w+ is damaged/],
    [`${path('/provide/')}0`, offer, /is damaged: it holds another key/],
    [path('/peers'), sound.get(path('/peers')).slice(0, 40), /peers is damaged/],
    [path('/sequence'), '', /sequence is damaged/],
    [path('/sequence'), offer, /sequence is damaged: it holds no sequence number/]
  ]) {
    const datastore = new MemoryDatastore()
    for (const [key, value] of new Map([...sound, [name, content]])) {
      if (value !== undefined) await datastore.put(new Key(key), new TextEncoder().encode(value))
    }
    const before = await contentOf(datastore)
    await assert.rejects(loneNode(t, { libp2p: { ...libp2p, datastore } }), { name: 'StorageError', message })
    assert.deepEqual(await contentOf(datastore), before)
  }
})

test('a datastore that fails gives a StorageError, and what was not written is written later', async (t) => {
  const libp2p = await lasting()
  const fail = (method) => t.mock.method(libp2p.datastore, method, () => assert.fail('the disk is full')).mock
  const failure = (verb) => ({ name: 'StorageError', message: new RegExp(`Cannot ${verb} .*the disk is full`) })
  let fault = fail('has')
  await assert.rejects(loneNode(t, { libp2p }), failure('read'))
  fault.restore()

  const node = await loneNode(t, { libp2p })
  const { cup } = node.services
  fault = fail('batch')
  await assert.rejects(cup.provide('never'), failure('write'))
  assert.deepEqual(await cup.lookup('never'), [])
  fault.restore()
  await cup.provide('withdrawn')

  fault = fail('batch')
  await assert.rejects(cup.provide('late'), failure('write'))
  await assert.rejects(cup.withdraw('withdrawn'), failure('write'))
  fault.restore()
  await node.stop()
  await node.start()
  await until('the late key is provided again', async () => (await cup.lookup('late')).length === 1)
  assert.equal(cup.stats().provided, 1)
})
