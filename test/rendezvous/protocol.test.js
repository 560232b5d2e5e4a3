import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { after, before, test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey, peerIdFromString } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import { MemoryDatastore } from 'datastore-core'
import { Key } from 'interface-datastore'
import { Store } from '../../src/libp2p/storage/store.ts'
import { encodeFields } from '../../src/rendezvous/fields.ts'
import { Holdings } from '../../src/rendezvous/holdings.ts'
import { rendezvous } from '../../src/rendezvous/index.ts'
import { openPeerRecord, sealPeerRecords } from '../../src/rendezvous/peer-record.ts'
import { encodeReport, keyOf } from '../../src/rendezvous/report.ts'
import { createTestnet } from '../../src/testnet.ts'
import { until } from '../support/wait.js'
import { points, STATUS, sealed, stranger, withPoint } from './client.js'

const HOUR = 3600
const idsOf = ({ found }) => found.map(({ peer }) => peer)
const legacy = async ({ key, id }) => (await sealPeerRecords(key, id, ['/ip4/127.0.0.1/tcp/1']))[1].envelope

let net
let a
let b
before(async () => {
  net = await createTestnet({ nodes: 2, ...withPoint({ minTtl: undefined }) })
  ;[a, b] = net.nodes
})
after(() => net.stop())

test('a lifetime is from 2 to 72 hours, and at most a day is granted', async (t) => {
  const peer = await stranger(t)
  const outcomes = []
  for (const ttl of [undefined, 0, 2 * HOUR - 1, 3 * HOUR, 72 * HOUR, 72 * HOUR + 1, 2n ** 64n - 1n]) {
    const { status, ttl: granted } = await peer.register(a, 'lifetimes', { ttl })
    outcomes.push(status || granted)
  }
  assert.deepEqual(outcomes, [2 * HOUR, 2 * HOUR, STATUS.ttl, 3 * HOUR, 24 * HOUR, STATUS.ttl, STATUS.ttl])
  const [{ ttl }] = (await peer.discover(a, 'lifetimes')).found
  assert.ok(ttl > 23 * HOUR && ttl <= 24 * HOUR, `${ttl}`)
})

test('a namespace is 1 to 255 bytes of UTF-8, taken as it is', async (t) => {
  const peer = await stranger(t)
  for (const namespace of [undefined, '', 'x'.repeat(256), 'é'.repeat(128), Uint8Array.of(0xff)]) {
    assert.equal((await peer.register(a, namespace)).status, STATUS.namespace)
  }
  assert.equal((await peer.discover(a, 'x'.repeat(256))).status, STATUS.namespace)
  for (const [port, namespace] of ['x'.repeat(255), '/a/b/', '\u00e9', 'e\u0301'].entries()) {
    assert.equal(await peer.sees(a, namespace), '')
    await peer.register(a, namespace, { port })
    assert.equal(await peer.sees(a, namespace), `${peer.id}:${port}`)
  }
})

test('a peer registers and unregisters only itself, with a record that it has signed', async (t) => {
  const [peer, other] = [await stranger(t), await stranger(t)]
  const good = await sealed(peer.key, ['/ip4/127.0.0.1/tcp/1'])
  const refused = async (envelope, status, reason) => {
    const reply = await peer.register(a, 'own', { envelope })
    assert.equal(reply.status, status)
    assert.match(reply.text, reason)
  }
  await refused(await sealed(other.key, []), STATUS.forbidden, /only itself/)
  await refused(await sealed(peer.key, [], peerIdFromString(other.id)), STATUS.record, /another peer/)
  await refused(good.with(-1, good.at(-1) ^ 1), STATUS.record, /signature/)
  await refused(good.subarray(0, 50), STATUS.record, /not valid/)
  await refused(await sealed(peer.key, Array(400).fill('/ip4/127.0.0.1/tcp/1')), STATUS.record, /over 3584 bytes/)
  // The first revision of the protocol, which py-libp2p speaks, has an unsigned peer in that field.
  const unsigned = { 1: peerIdFromString(peer.id).toMultihash().bytes, 2: multiaddr('/ip4/127.0.0.1/tcp/1').bytes }
  await refused(encodeFields(unsigned), STATUS.record, /no signed envelope/)

  await other.register(a, 'own')
  await peer.unregister(a, 'own', peerIdFromString(other.id).toMultihash().bytes)
  await peer.unregister(a, 'own')
  assert.equal(await peer.sees(a, 'own'), `${other.id}:1`)
})

test('a record that would make rust-libp2p reject a whole reply is refused', async () => {
  const key = await generateKeyPair('Ed25519')
  const id = peerIdFromPrivateKey(key).toMultihash().bytes
  const open = async (address, more) => {
    const marshal = () => encodeFields({ 1: id, 2: 1, 3: encodeFields({ 1: address }), ...more })
    const codec = Buffer.from('/libp2p/routing-state-record')
    return openPeerRecord(
      (await RecordEnvelope.seal({ domain: 'libp2p-routing-state', codec, marshal }, key)).marshal()
    )
  }
  const { bytes } = multiaddr('/ip4/127.0.0.1/tcp/1')
  assert.equal((await open(bytes)).form, 'legacy')
  await assert.rejects(open(bytes.subarray(0, -1)), /address/)
  await assert.rejects(open(multiaddr('/memory/name').bytes), /address/)
  await assert.rejects(open(bytes, { 2: 'one' }), /wrong type/)
})

test('a cookie pages through a namespace, and then gives only what is new', async (t) => {
  const peers = await Promise.all([1, 2, 3].map(() => stranger(t)))
  const [first] = peers
  for (const peer of peers) await peer.register(a, 'pages')
  const one = await first.discover(a, 'pages', { limit: 2 })
  const two = await first.discover(a, 'pages', { limit: 2, cookie: one.cookie })
  const none = await first.discover(a, 'pages', { cookie: two.cookie })
  assert.deepEqual([one, two, none].map(idsOf), [[peers[0].id, peers[1].id], [peers[2].id], []])
  assert.equal(Buffer.from(one.cookie.subarray(8)).toString(), 'pages')

  await first.register(b, 'pages', { port: 2 })
  const news = await until('the move shows', async () => {
    const reply = await first.discover(a, 'pages', { cookie: none.cookie })
    return reply.found.length > 0 && reply
  })
  assert.deepEqual(idsOf(news), [first.id])
  assert.equal((await first.discover(b, 'pages', { cookie: news.cookie })).found.length, 3, "another point's cookie")
  assert.equal((await first.discover(a, 'other', { cookie: one.cookie })).status, STATUS.cookie)
  assert.equal((await first.discover(a, 'pages', { cookie: Uint8Array.of(1) })).status, STATUS.cookie)
})

test('without a namespace, a peer pages through all of them', async (t) => {
  const { nodes } = await points(t, 2)
  const peer = await stranger(t)
  await peer.register(nodes[0], 'one')
  await peer.register(nodes[1], 'two')
  const first = await peer.discover(nodes[0], undefined, { limit: 1 })
  const rest = await peer.discover(nodes[0], undefined, { cookie: first.cookie })
  assert.equal(first.found.length, 1)
  assert.deepEqual([...first.found, ...rest.found].map(({ namespace }) => namespace).sort(), ['one', 'two'])
})

test('each asker gets the form of record that it reads, and an application signs both', async (t) => {
  const [old, standard, unknown] = await Promise.all([1, 2, 3].map(() => stranger(t)))
  await old.register(a, 'forms', { envelope: await legacy(old) })
  assert.deepEqual(idsOf(await unknown.discover(a, 'forms')), [old.id])
  await standard.register(a, 'forms')
  await a.services.rendezvous.register('forms')
  const shown = async (peer, halfClose) =>
    (await peer.discover(a, 'forms', { halfClose })).found.map(({ peer, form }) => `${peer} ${form}`)
  for (const [peer, halfClose] of [
    [old, false],
    [unknown, true]
  ]) {
    assert.deepEqual(await shown(peer, halfClose), [`${old.id} legacy`, `${a.peerId} legacy`])
  }
  for (const [peer, halfClose] of [
    [standard, true],
    [unknown, false]
  ]) {
    assert.deepEqual(await shown(peer, halfClose), [`${standard.id} standard`, `${a.peerId} standard`])
  }
  const { envelope } = (await standard.discover(a, 'forms')).found[1]
  const { payload } = await RecordEnvelope.openAndCertify(envelope, PeerRecord.DOMAIN)
  assert.equal(`${PeerRecord.createFromProtobuf(payload).multiaddrs[0]}/p2p/${a.peerId}`, `${a.getMultiaddrs()[0]}`)
  assert.equal((await b.services.rendezvous.discover('forms')).length, 3)
})

test('registrations are no ordinary entries', async (t) => {
  await (await stranger(t)).register(a, 'apart')
  await b.services.cup.provide('apart')
  assert.deepEqual(
    (await a.services.cup.lookup('apart')).map(({ id }) => `${id}`),
    [`${b.peerId}`]
  )
  assert.deepEqual([a.services.cup.provided(), await a.services.cup.list('')], [[], []])
  assert.equal((await b.services.rendezvous.discover('apart')).length, 1)
})

test('readers leave out what the peer has not signed, and what comes from a point that they do not trust', async (t) => {
  const [victim, honest] = [await stranger(t), await stranger(t)]
  const wary = await net.add(withPoint({ allowPoint: (point) => point.equals(a.peerId) }))
  const record = await sealed(victim.key, [])
  const report = (envelope, more) => {
    const times = { at: Date.now(), until: Date.now() + 60_000, keep: Date.now() + 60_000 }
    return encodeReport({ namespace: 'checks', peer: victim.id, ...times, records: [{ envelope }], ...more })
  }
  const forgeries = [
    'junk',
    report(record.with(-1, record.at(-1) ^ 1)),
    report(await sealed(honest.key, [])),
    report(record, { namespace: 'another' }),
    report(record, { at: Date.now() + 3_600_000 })
  ]
  const write = (value) => b.services.cup.provide(keyOf('checks'), { instance: victim.id, value })
  for (const [port, value] of forgeries.entries()) {
    await write(value)
    // One authority orders both changes, so the forgery has arrived when this is answered.
    await honest.register(a, 'checks', { port })
    assert.equal(await honest.sees(a, 'checks'), `${honest.id}:${port}`)
  }
  await write(report(record))
  await until('a sound report shows', async () => (await a.services.rendezvous.discover('checks')).length === 2)
  assert.equal(await honest.sees(wary, 'checks'), `${honest.id}:4`)
})

test('a point bounds what it takes, and a full one still renews and unregisters', async (t) => {
  const allowPeer = (_peer, namespace) => namespace !== 'closed'
  const full = await net.add(withPoint({ maxRegistrations: 3, maxRegistrationsPerPeer: 2, allowPeer }))
  const [greedy, second, third] = await Promise.all([1, 2, 3].map(() => stranger(t)))
  const replies = await Promise.all(['l1', 'l2', 'l3', 'l4'].map((each) => greedy.register(full, each)))
  assert.deepEqual(replies.map(({ status }) => status).sort(), [0, 0, STATUS.forbidden, STATUS.forbidden])
  assert.equal((await second.register(full, 'closed')).status, STATUS.forbidden)
  assert.equal((await second.discover(full, 'closed')).status, STATUS.forbidden)
  assert.equal((await second.register(full, 'limits')).status, STATUS.ok)
  const { status, text } = await third.register(full, 'limits')
  assert.deepEqual([status, text], [STATUS.unavailable, 'This point has its limit of 3 registrations'])
  assert.equal((await second.register(full, 'limits', { port: 2 })).status, STATUS.ok)

  await third.register(a, 'limits')
  await until('both show', async () => (await third.discover(full, 'limits')).found.length === 2)
  await third.unregister(full, 'limits')
  await until('one has left', async () => (await third.sees(a, 'limits')) === `${second.id}:2`)
})

test('a stream that carries no request is reset, and the point serves on', async (t) => {
  const peer = await stranger(t)
  const reply = encodeFields({ 1: 4 })
  for (const bytes of [
    [3, 0xff, 0xff, 0xff],
    [0x80, 0x7f],
    [reply.length, ...reply]
  ]) {
    const stream = await peer.open(a)
    const closed = once(stream, 'close')
    stream.send(Uint8Array.from(bytes))
    await closed
    assert.equal(stream.status, 'reset')
  }
  assert.equal(await peer.sees(a, 'empty'), '')
})

test('bad options and arguments are named', async () => {
  assert.throws(() => rendezvous({ minTTL: 1 }), /no option "minTTL"/)
  assert.throws(() => rendezvous({ allowPoint: [] }), /allowPoint must be a function/)
  await assert.rejects(a.services.rendezvous.register(''), /namespace must be text of 1 to 255 bytes/)
  await assert.rejects(a.services.rendezvous.register('x', { ttl: 5 }), /ttl must be a whole number from 1000/)
})

test('the reports that version 0.3 has stored open whole', async () => {
  const datastore = new MemoryDatastore()
  // Never make this sample anew.
  const sample = JSON.parse(readFileSync(new URL('stored.json', import.meta.url)))
  for (const [name, text] of Object.entries(sample)) await datastore.put(new Key(name), Buffer.from(text))
  const store = new Store(datastore, 'cup')
  const holdings = new Holdings(store)
  await store.load()
  await holdings.load()
  const read = [...holdings.all.values()].map(({ key, report: { at, until, keep, records } }) => [
    key,
    [at, until, keep],
    records.map(({ form, addresses }) => `${form} ${addresses}`)
  ])
  const [at, address] = [1_798_000_000_000, '/ip4/127.0.0.1/tcp/4001']
  assert.deepEqual(read, [
    [keyOf('app'), [at, at + 7_200_000, at + 9_000_000], [`standard ${address}`, `legacy ${address}`]],
    [`${keyOf('left')}+`, [at, 0, at + 60_000], []]
  ])
})
