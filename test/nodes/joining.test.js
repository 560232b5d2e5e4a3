import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { TypedEventEmitter, transportSymbol } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { ping } from '@libp2p/ping'
import { multiaddr } from '@multiformats/multiaddr'
import { can } from '../../src/index.ts'
import { until } from '../support/wait.js'
import {
  CLIENT,
  follow,
  freePorts,
  ids,
  keyAt,
  listenOn,
  loneNode,
  network,
  owns,
  plainNode,
  range,
  record
} from './support.js'

const zonesOf = (nodes) => nodes.flatMap(({ services }) => services.can.zones())

test('can() routes without cup()', async (t) => {
  const nodes = []
  for (const _ of range(4)) {
    nodes.push(await plainNode(t, { services: { can: can({ bootstrap: nodes[0]?.getMultiaddrs() }) } }))
    await nodes.at(-1).services.can.ready()
  }
  for (const owner of nodes) {
    const key = keyAt(owner)
    for (const node of nodes) {
      const found = await node.services.can.findOwner(key)
      assert.ok(found.id.equals(owner.peerId))
      assert.deepEqual(found.multiaddrs.map(String), owner.getMultiaddrs().map(String))
      assert.equal(found.hops === 0, node === owner)
    }
  }
  await nodes.pop().stop()
  assert.equal(
    zonesOf(nodes).reduce((area, zone) => area + 2 ** -zone.length, 0),
    1
  )
})

for (const named of [true, false]) {
  test(`one bootstrap list for all, ${named ? 'with' : 'without'} peer ids, ends in one overlay`, async (t) => {
    const ports = await freePorts(4)
    const keys = await Promise.all(ports.map(() => generateKeyPair('Ed25519')))
    const bootstrap = ports.map(
      (port, index) => `/ip4/127.0.0.1/tcp/${port}${named ? `/p2p/${peerIdFromPrivateKey(keys[index])}` : ''}`
    )
    const nodes = await Promise.all(
      ports.map((port, index) =>
        loneNode(t, { can: { bootstrap }, libp2p: { ...listenOn(port), privateKey: keys[index] } })
      )
    )
    await Promise.all(nodes.map(({ services }, index) => services.cup.provide(`of ${index}`)))
    await until('each node finds the key of each', async () => {
      const lookups = nodes.flatMap(({ services }) => range(4).map((index) => services.cup.lookup(`of ${index}`)))
      return (await Promise.all(lookups)).every((entries) => entries.length === 1)
    })
  })
}

test('another network or number of dimensions is refused by name, and disturbs no one', async (t) => {
  const net = await network(t, 1, { can: { network: 'red' } })
  for (const [init, message] of [
    [{ network: 'blue' }, /"red" with 2 dimensions is not "blue" with 2/],
    [{ network: 'blue', mode: 'client' }, /"red" with 2 dimensions is not "blue" with 2/],
    [{ network: 'red', dimensions: 3 }, /"red" with 2 dimensions is not "red" with 3/]
  ]) {
    const stranger = await loneNode(t, { can: { ...init, bootstrap: net.bootstrap } })
    await assert.rejects(stranger.services.cup.lookup('key'), { name: 'NetworkMismatchError', message })
    assert.deepEqual(zonesOf([stranger]), [])
    await stranger.stop()
  }
  assert.deepEqual(zonesOf(net.nodes), [''])
})

test('with a dead bootstrap address a node says so, and founds nothing', async (t) => {
  const [port] = await freePorts(1)
  const node = await loneNode(t, { can: { bootstrap: [`/ip4/127.0.0.1/tcp/${port}`], joinTimeout: 300 } })
  const errors = record(node.services.can, 'bootstrap:error')
  await until('the address is reported', () => errors.length > 0)
  assert.equal(errors[0].address.toString(), `/ip4/127.0.0.1/tcp/${port}`)
  const { cup } = node.services
  const expected = { name: 'JoinError', message: new RegExp(`after 300 ms.*/tcp/${port}: .*ECONNREFUSED`) }
  const calls = [cup.provide('key'), cup.withdraw('key'), cup.lookup('key'), cup.watch('key').next()]
  await Promise.all(calls.map((call) => assert.rejects(call, expected)))
  assert.deepEqual(zonesOf([node]), [])
})

test('an ordinary libp2p peer is neither disturbed nor taken for a neighbour', async (t) => {
  const net = await network(t, 2, { can: { failureTimeout: 1500 }, libp2p: { services: { ping: ping() } } })
  const [member] = net.nodes
  const ordinary = await plainNode(t, { services: { ping: ping() } })
  const connection = await ordinary.dial(member.getMultiaddrs())
  // The members ping each other for longer than it takes them to give up on a silent peer.
  const { messagesSent } = member.services.can.stats()
  await until('keep-alives have passed', () => member.services.can.stats().messagesSent > messagesSent + 4)
  await ordinary.services.ping.ping(member.peerId)
  assert.deepEqual(ordinary.getConnections(), [connection])
  assert.deepEqual(ids(member.services.can.neighbours()), ids([net.nodes[1]]))
  assert.equal(member.services.can.stats().links + member.services.can.stats().clients, 1)
})

test('an ordinary libp2p peer as the bootstrap address gets a clear error', async (t) => {
  const ordinary = await plainNode(t)
  const node = await loneNode(t, { can: { bootstrap: ordinary.getMultiaddrs() } })
  const message = /^Cannot join.*is a libp2p peer, but does not speak CUP/
  await assert.rejects(node.services.can.ready(), { name: 'JoinError', message })
})

test('allowPeer admits members and clients, whichever side dials', async (t) => {
  const friends = await Promise.all(range(2).map(() => generateKeyPair('Ed25519')))
  const allowPeer = async (peer) => friends.some(({ publicKey }) => publicKey.equals(peer.publicKey))
  const net = await network(t, 1)
  const open = net.nodes[0]
  const guarded = await net.add({ can: { bootstrap: [], allowPeer } })
  const bootstrap = guarded.getMultiaddrs()
  for (const [index, mode] of ['member', 'client'].entries()) {
    const stranger = await loneNode(t, { can: { bootstrap, mode } })
    await assert.rejects(stranger.services.can.ready(), { name: 'JoinError', message: /allowPeer does not admit/ })
    await stranger.stop()
    const friend = await net.add({ can: { bootstrap, mode }, libp2p: { privateKey: friends[index] } })
    await friend.services.cup.provide(keyAt(guarded, mode))
  }
  assert.equal(guarded.services.cup.stats().directory, 2)

  const fails = () => assert.fail('the list is unreadable')
  for (const check of [allowPeer, fails]) {
    const wary = await loneNode(t, { can: { bootstrap: open.getMultiaddrs(), allowPeer: check } })
    await assert.rejects(wary.services.can.ready(), { name: 'JoinError', message: /this node's allowPeer/ })
  }
  assert.deepEqual(zonesOf([open]), [''])
})

test('entries and a subscription follow their zone through joins and leaves', async (t) => {
  const net = await network(t, 1)
  const [founder] = net.nodes
  const [provider, subscriber] = [await net.add(CLIENT), await net.add(CLIENT)]
  const key = range(100)
    .find((index) => founder.services.can.locate(`${index}`).startsWith('11'))
    .toString()
  await provider.services.cup.provide(key, { value: 'first' })
  const watch = follow(subscriber, key)
  await watch.showsValue('first')
  const authorities = new Set()
  const change = async (value) => {
    await net.settled()
    const authority = net.nodes.find((node) => owns(node, key))
    authorities.add(authority)
    assert.deepEqual(ids(authority.services.cup.inspect(key).entries), ids([provider]))
    await provider.services.cup.provide(key, { value })
    await watch.showsValue(value)
    return authority
  }
  let authority
  for (const index of range(3)) {
    await net.add()
    authority = await change(`after join ${index}`)
  }
  await authority.stop()
  await change('after the leave')
  assert.ok(authorities.size >= 2)
  assert.deepEqual(
    watch.sets.map((set) => set.length),
    [1, 1, 1, 1, 1]
  )
  assert.equal(founder.services.can.stats().takeovers, 0)
})

/** A transport that only claims to listen, and opens no socket. */
function pretendedListener(address) {
  const listener = Object.assign(new TypedEventEmitter(), {
    listen: async () => listener.safeDispatchEvent('listening'),
    getAddrs: () => [multiaddr(address)],
    updateAnnounceAddrs() {},
    async close() {}
  })
  const transport = { [transportSymbol]: true, [Symbol.toStringTag]: 'pretence', createListener: () => listener }
  return () => ({ ...transport, listenFilter: (all) => all, dialFilter: () => [] })
}

test('a member announces a public listen address that AutoNAT has not confirmed, unless it is filtered', async (t) => {
  const address = '/ip4/1.2.3.4/tcp/4001'
  const start = (addresses) => {
    const libp2p = { transports: [pretendedListener(address)], addresses: { listen: [address], ...addresses } }
    return loneNode(t, { can: { joinTimeout: 500 }, libp2p })
  }
  const node = await start()
  assert.deepEqual(node.getMultiaddrs(), [])
  await node.services.cup.provide('key')
  const [entry] = await node.services.cup.lookup('key')
  assert.deepEqual(entry.multiaddrs.map(String), [`${address}/p2p/${node.peerId}`])

  const hidden = await start({ announceFilter: () => [] })
  await assert.rejects(hidden.services.can.ready(), { name: 'JoinError', message: /needs an address to announce/ })
})

test('a joiner looks keys up while it waits for a zone, and its other calls wait for that', async (t) => {
  const net = await network(t, 1)
  const [founder] = net.nodes
  await founder.services.cup.provide('printer')
  const { transfers } = founder.services.can.runtime.node.ownership
  const held = []
  t.mock.method(transfers, 'onJoin', (...join) => held.push(join))
  const joiner = await loneNode(t, { can: { bootstrap: net.bootstrap } })
  const provided = joiner.services.cup.provide('scanner').then(() => joiner.services.can.stats().ready)

  assert.deepEqual(ids(await joiner.services.cup.lookup('printer')), ids([founder]))
  assert.deepEqual(await joiner.services.cup.lookup('scanner'), [])
  assert.equal(joiner.services.can.stats().ready, false)
  await until('the joiner has asked for a zone', () => held.length > 0)
  transfers.onJoin.mock.restore()
  transfers.onJoin(...held.at(-1))
  assert.equal(await provided, true)
  assert.deepEqual(ids(await joiner.services.cup.lookup('scanner')), ids([joiner]))
})
