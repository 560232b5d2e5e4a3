/**
 * format-1/ and format-2/ are data directories as `cup node` of versions 0.1 and 0.2 left them, with registrations that
 * the library then added. format-1-instances/ and format-1-rendezvous/ are datastores with the records that 0.3 added.
 * Every later version must open them whole, so they are never written again. Their keys are for these tests alone.
 */
import assert from 'node:assert/strict'
import { cp, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { test } from 'node:test'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { LevelDatastore } from 'datastore-level'
import { Key } from 'interface-datastore'
import { CID } from 'multiformats/cid'
import { openDataDir } from '../../src/cli/member/data-dir.ts'
import { chooseSettings, saveSettings } from '../../src/cli/member/settings.ts'
import { Store } from '../../src/libp2p/storage/store.ts'
import { rendezvous } from '../../src/rendezvous/index.ts'
import { until } from '../support/wait.js'
import { follow, loneNode, network, scratchDirectory, text } from './support.js'

const ID = '12D3KooWPZhghhfF3pKSo6z1Vcv1euWmdjmBtVqMkNBXYossZuQE'
const KNOWN_PEER = '/ip4/127.0.0.1/tcp/42511/p2p/12D3KooWGf22qemgkcVZQXk7HUidxpFYRssN4mhseUoWpyd4pEPh'
const SEQUENCE = 1797733308452000
const REGISTRATIONS = [
  ['printer', new TextEncoder().encode('second floor'), 300_000],
  ['café', undefined, 86_400_000],
  [Uint8Array.of(0, 47, 255), Uint8Array.of(0, 255), 60_000],
  [CID.parse('bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku'), new Uint8Array(0), 300_000]
]

test('a data directory of format 1 opens whole', async (t) => {
  const directory = await scratchDirectory(t)
  await cp(new URL('format-1', import.meta.url), directory, { recursive: true })
  const { datastore, privateKey, settings } = await openDataDir(directory)
  assert.partialDeepStrictEqual(settings, {
    listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'],
    ports: [35177, 37369],
    network: 'sample',
    dimensions: 2
  })

  // The known peer's port is no longer ours, so the dial is noted and goes no further.
  const dialled = []
  const connectionGater = { denyDialMultiaddr: (address) => dialled.push(address.toString()) > 0 }
  // With the clock in the past, the count can only come from the datastore.
  const clock = t.mock.method(Date, 'now', () => 0)
  const node = await loneNode(t, { can: { network: 'sample' }, libp2p: { datastore, privateKey, connectionGater } })
  clock.mock.restore()
  try {
    const { cup } = node.services
    assert.equal(node.peerId.toString(), ID)
    await until('the registrations are provided again', () => cup.stats().directory === REGISTRATIONS.length)
    for (const [key, value, ttl] of REGISTRATIONS) {
      const [entry] = await cup.lookup(key)
      assert.deepEqual(entry.value, value)
      assert.ok(Math.abs(entry.expires - Date.now() - ttl) < 30_000)
    }
    assert.equal(cup.stats().provided, REGISTRATIONS.length)
    assert.equal(dialled[0], KNOWN_PEER)
    const reserved = Number(text(await datastore.get(new Key('/cup/73616d706c65/sequence'))).slice(9))
    assert.ok(reserved > SEQUENCE && reserved < SEQUENCE + 2_000_000)
  } finally {
    await node.stop()
    await datastore.close()
  }
})

test('a data directory of format 2 opens whole', async (t) => {
  const directory = await scratchDirectory(t)
  await cp(new URL('format-2', import.meta.url), directory, { recursive: true })
  const { datastore, privateKey, settings } = await openDataDir(directory, join(directory, 'member.key'))
  try {
    assert.deepEqual(settings, {
      listen: ['/ip4/127.0.0.1/tcp/0'],
      ports: [35151],
      announce: [],
      relay: ['/ip4/127.0.0.1/tcp/44343/p2p/12D3KooWLK8Cqze9MfjXnUNeqGysQU3GK3DF7PtiCnQM3eYMtwJ3'],
      mode: 'member',
      network: 'sample',
      dimensions: 2,
      identity: '/tmp/cup-sample/member.key',
      swarmKey: '/tmp/cup-sample/swarm.key'
    })
    const net = await network(t, 1, { can: { network: 'sample' }, libp2p: { datastore, privateKey } })
    const [node] = net.nodes
    assert.equal(node.peerId.toString(), '12D3KooWS2nFzLGjvBzfwJyRL6LYqfd47Sic95og5zcNPurAEiKA')
    assert.equal(node.services.cup.stats().recalls, 1, 'an empty list of peers tells of an earlier overlay')

    const other = await net.add({ libp2p: { datastore: undefined, privateKey: undefined } })
    const [ephemeral, ordinary] = ['worker', 'printer'].map((key) => follow(other, key))
    await Promise.all([ephemeral.showsValue('second floor'), ordinary.shows(node)])
    await net.crash(node)
    await ephemeral.shows()
    assert.equal((await other.services.cup.lookup('printer')).length, 1)
  } finally {
    await datastore.close()
  }
})

test('a datastore with instances, a catalog and a grant opens whole', async (t) => {
  const directory = await scratchDirectory(t)
  await cp(new URL('format-1-instances', import.meta.url), directory, { recursive: true })
  const datastore = new LevelDatastore(directory)
  await datastore.open()
  const privateKey = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(1))
  const node = await loneNode(t, { can: { network: 'sample' }, libp2p: { datastore, privateKey } })
  try {
    const { cup } = node.services
    const [billing, ...others] = cup.provided().sort((a, b) => (a.key + a.instance < b.key + b.instance ? 1 : -1))
    assert.deepEqual(
      others.map(({ key, instance, value, ttl, ephemeral, catalog }) => [
        key,
        instance,
        text(value),
        ttl,
        ephemeral,
        catalog
      ]),
      [
        ['models/llama', undefined, 'cpu', 300_000, false, false],
        ['models/llama', 'gpu 0', 'idle', 60_000, true, true]
      ]
    )
    await until('all is provided again', async () => {
      const answers = await Promise.all([cup.lookup(billing.key), cup.lookup('models/llama'), cup.list('models/')])
      return `${answers.map(({ length }) => length)}` === '1,2,1'
    })
    assert.match(billing.key, /^owned:\w+\/billing$/)
  } finally {
    await node.stop()
    await datastore.close()
  }
})

test("a datastore with a rendezvous point's reports and an origin opens whole", async (t) => {
  const directory = await scratchDirectory(t)
  await cp(new URL('format-1-rendezvous', import.meta.url), directory, { recursive: true })
  const datastore = new LevelDatastore(directory)
  await datastore.open()
  // The registration has two hours to live, so the clock goes back to the day on which it was stored.
  const [now, offset] = [Date.now, 1798164600000 - Date.now()]
  t.mock.method(Date, 'now', () => now() + offset)
  const net = await network(t, 1, { can: { network: 'sample' } })
  const privateKey = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(2))
  const { origin } = await new Store(datastore, 'sample').load()
  const bootstrap = ['/ip4/127.0.0.1/tcp/40505/p2p/12D3KooWAY77VbZyr2VwpqE74yCcSJ3cVPC4hwR6WVdk5FQYiM6q']
  assert.deepEqual(origin, { bootstrap, epoch: 1798164516163 })
  // That port is no longer ours.
  const connectionGater = { denyDialMultiaddr: (address) => `${address}`.includes('/tcp/40505') }
  const services = { rendezvous: rendezvous() }
  const node = await net.add({ libp2p: { datastore, privateKey, connectionGater, services } })
  try {
    const found = await node.services.rendezvous.discover('my-app')
    const peer = '12D3KooWGC8D3J2ym9nJpBGKb5Wf7WEN21kdauNogExaAjnX2t1X'
    assert.deepEqual(
      found.map(({ id, multiaddrs }) => `${id} ${multiaddrs}`),
      [`${peer} /ip4/127.0.0.1/tcp/4001/p2p/${peer}`]
    )
    assert.equal(node.services.rendezvous.loaded.holdings.all.size, 2, 'the other peer has unregistered')
  } finally {
    await node.stop()
    await datastore.close()
  }
})

test('settings are of format 2 only if version 0.1 would ignore some of them', async (t) => {
  const path = join(await scratchDirectory(t), 'settings.json')
  for (const [flags, format] of [
    [{ listen: ['127.0.0.1:4001'], announce: ['127.0.0.1:4002'], network: 'office', dimensions: 3 }, 1],
    [{ relay: [KNOWN_PEER] }, 2],
    [{ mode: 'auto' }, 2],
    [{ identity: 'member.key' }, 2],
    [{ swarmKey: 'swarm.key' }, 2]
  ]) {
    await saveSettings(path, chooseSettings(flags))
    assert.equal(JSON.parse(await readFile(path, 'utf8')).format, format, Object.keys(flags).join())
  }
})
