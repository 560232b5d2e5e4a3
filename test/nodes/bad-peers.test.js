import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { TIMING } from '../../src/can/index.ts'
import { until } from '../support/wait.js'
import { framed } from '../wire/codecs.js'
import { rawPeer, signedEntry } from './raw-peer.js'
import { CLIENT, follow, ids, keyAt, loneNode, network, plainNode, text } from './support.js'

const bytes = (value) => new TextEncoder().encode(value)
const NOTHING_DROPPED = { forged: 0, foreign: 0, replayed: 0, expired: 0, unsolicited: 0, overflow: 0 }

/** Entries that no node may take, each with the cause under which it is counted. */
async function badEntries(key) {
  const [victim, forger] = [await generateKeyPair('Ed25519'), await generateKeyPair('Ed25519')]
  const altered = await signedEntry(key, { value: bytes('port 80') })
  altered.record.bytes[Buffer.from(altered.record.bytes).indexOf('port 80') + 6]++
  const cut = await signedEntry(key, { value: bytes('port 80') })
  cut.record.bytes = cut.record.bytes.subarray(0, -1)
  const impostor = { publicKey: victim.publicKey, sign: (data) => forger.sign(data) }
  return [
    ['forged', await signedEntry(key, { privateKey: impostor })],
    ['forged', altered],
    ['forged', cut],
    ['foreign', await signedEntry(key, { network: 'another' })],
    ['replayed', await signedEntry(key, { time: Date.now() - 600_000 })],
    ['replayed', await signedEntry(key, { time: Date.now() + 600_000 })]
  ]
}

function answer(key, entries, kind = 'first-time') {
  const fields = { distance: 0, partial: false, supplied: true, more: false, emptyUntil: 30_000, lapses: [] }
  return { type: 'update', kind, key, entries, ...fields }
}

/** A real client of a member that the test plays. */
async function clientOfRawPeer(t, cup) {
  const member = await rawPeer(t, undefined, { zones: [''] })
  const client = await loneNode(t, { can: { mode: 'client', bootstrap: member.node.getMultiaddrs() }, cup })
  await client.services.can.ready()
  return { member, client, cup: client.services.cup }
}

test('an authority refuses and counts forged, altered, replayed and other-network entries', async (t) => {
  const [member] = (await network(t, 1)).nodes
  const peer = await rawPeer(t, member)
  const expected = { ...NOTHING_DROPPED }
  for (const [cause, entry] of await badEntries('key')) {
    assert.equal((await peer.publish(entry)).failure.fault, 'invalid')
    assert.equal((await peer.request({ type: 'copy', entries: [entry] })).failure.fault, 'invalid')
    expected[cause] += 2
    assert.deepEqual(member.services.cup.stats().dropped, expected)
  }
  assert.deepEqual(await member.services.cup.lookup('key'), [])
})

test('a withdrawn entry cannot be replayed, and a client cannot speak for another', async (t) => {
  const net = await network(t, 1)
  const [member] = net.nodes
  const provider = (await net.add(CLIENT)).services.cup
  const [relay, client] = [await rawPeer(t, member), await rawPeer(t, member, { client: true })]
  await provider.provide('key')
  const [captured] = (await relay.ask('key')).entries
  await provider.withdraw('key')
  assert.ok((await relay.publish(captured)).supersededBy > captured.record.sequence)
  assert.equal(member.services.cup.stats().dropped.replayed, 1)
  assert.match((await client.publish(await signedEntry('key'))).failure.detail, /only its own entries/)
  assert.match((await client.request({ type: 'fetch', zone: '', cursor: 0 })).failure.detail, /a client may not/)
  assert.deepEqual(await member.services.cup.lookup('key'), [])
})

test('a cache keeps only the valid entries of an answer or an update', async (t) => {
  const { member, client, cup } = await clientOfRawPeer(t)
  const untrue = (await badEntries('key')).filter(([cause]) => cause !== 'replayed')
  const bad = [...untrue.map(([, entry]) => entry), await signedEntry('another key')]
  const [first, second] = [
    await signedEntry('key', { value: bytes('1') }),
    await signedEntry('key', { value: bytes('2') })
  ]
  const watch = follow(client, 'key')
  await member.next('query')
  await member.send('update', answer('key', [...bad, first]), answer('key', [...bad, second], 'append'))
  await watch.showsValue('2')
  assert.deepEqual(
    watch.sets.at(-1).map(({ value }) => text(value)),
    ['1', '2']
  )
  assert.deepEqual(cup.stats().dropped, { ...NOTHING_DROPPED, forged: 8, foreign: 2 })
})

test('an answer with no valid entry is not taken for "no providers"', async (t) => {
  const { member, cup } = await clientOfRawPeer(t)
  const lookup = cup.lookup('key')
  for (const entry of [(await badEntries('key'))[0][1], await signedEntry('key')]) {
    await member.next('query', ({ type }) => type === 'query')
    await member.send('update', answer('key', [entry]))
  }
  assert.equal((await lookup).length, 1)
})

test('an answer that lacks an entry for its time is not taken for the whole, whichever page had it', async (t) => {
  const { member, cup } = await clientOfRawPeer(t)
  const lookup = cup.lookup('key')
  const [one, other, untimely] = await Promise.all(
    [0, 0, 600_000].map((skew) => signedEntry('key', { time: Date.now() + skew }))
  )
  await member.next('query')
  await member.send('update', { ...answer('key', [untimely]), more: true }, answer('key', [one]))
  await member.next('query', ({ type }) => type === 'query')
  await member.send('update', answer('key', [one, other]))
  assert.equal((await lookup).length, 2)
})

test('updates that nobody asked for are not cached, and their sender is told to stop', async (t) => {
  const net = await network(t, 2)
  const { cup } = net.nodes[0].services
  const [cached, unknown] = [keyAt(net.nodes[1], 'cached'), keyAt(net.nodes[1], 'unknown')]
  await cup.lookup(cached)
  const peer = await rawPeer(t, net.nodes[0])
  for (const key of [cached, unknown]) {
    const entries = [await signedEntry(key)]
    await peer.send('update', answer(key, entries), answer(key, entries, 'append'))
  }
  await peer.next('query', ({ type, key }) => type === 'clear-bit' && key === unknown)
  await until('all four are counted', () => cup.stats().dropped.unsolicited === 4)
  assert.equal(cup.inspect(unknown).role, 'none')
  assert.deepEqual(await cup.lookup(cached), [])
})

test('a malformed frame costs its sender the stream and nothing else', async (t) => {
  const net = await network(t, 1)
  const [member] = net.nodes
  const watch = follow(await net.add(CLIENT), 'key')
  const peer = await rawPeer(t, member, { client: true })
  const [connection] = peer.node.getConnections()
  for (const channel of ['query', 'update', 'can']) {
    const stream = await peer.stream(channel)
    stream.send(framed([Uint8Array.of(0x0a, 0x7f, 0x01)]))
    await until(`/cup/${channel} is reset`, () => stream.status === 'reset')
    if (channel === 'can') await peer.link(member)
    assert.equal((await peer.ask(channel)).kind, 'first-time')
  }
  assert.deepEqual([member.services.cup.stats().malformed, member.services.can.stats().malformed], [2, 1])
  assert.equal(connection.status, 'open')
  await member.services.cup.provide('key')
  await watch.shows(member)
})

test('a kind of message from a later version is skipped', async (t) => {
  const [member] = (await network(t, 1)).nodes
  const peer = await rawPeer(t, member, { client: true })
  const streams = await Promise.all(['can', 'query', 'update'].map((channel) => peer.stream(channel)))
  for (const stream of streams) stream.send(framed([Uint8Array.of(0x7a, 0x01, 0x00), new Uint8Array(0)]))
  await peer.send('can', { type: 'ping' })
  await Promise.all([peer.next('can', ({ type }) => type === 'pong'), peer.ask('key')])
  assert.ok(streams.every(({ status }) => status === 'open'))
})

test('a peer that opens streams and never greets is turned away', async (t) => {
  const [member] = (await network(t, 1)).nodes
  const connection = await (await plainNode(t)).dial(member.getMultiaddrs())
  const ends = ['/cup/can', '/cup/query', '/cup/update'].map(async (protocol) => {
    // The reset may overtake the end of the negotiation.
    const stream = await connection.newStream(protocol).catch(() => undefined)
    await until(`${protocol} is reset`, () => stream?.status !== 'open')
  })
  await Promise.all(ends)
  assert.deepEqual([connection.status, connection.streams.length], ['open', 0])
})

test('one peer’s word neither evicts a live member nor takes its zone', async (t) => {
  const net = await network(t, 4)
  const [victim, ...witnesses] = net.nodes
  const key = keyAt(victim)
  await witnesses[0].services.cup.provide(key)
  const zones = () => net.nodes.map(({ services }) => services.can.zones())
  const before = zones()
  const [zone] = victim.services.can.zones()
  // One identity, which tells every member that the victim's zone is its own, and then gives it away.
  const privateKey = await generateKeyPair('Ed25519')
  for (const member of net.nodes) {
    const liar = await rawPeer(t, member, { zones: [zone], privateKey })
    if (member === witnesses[1]) await liar.send('can', { type: 'grant', zone, contacts: [], keepers: [] })
  }
  // Nothing is to happen, so there is no condition to wait for: this outlasts the overlap's and the heirs' timers.
  await sleep(TIMING.settle + TIMING.turn)
  assert.deepEqual(zones(), before)
  for (const { services } of net.nodes) assert.deepEqual(ids(await services.cup.lookup(key)), ids([witnesses[0]]))
})
