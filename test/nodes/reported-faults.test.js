/** Faults that users of other DHTs report. */
import assert from 'node:assert/strict'
import { getEventListeners, once } from 'node:events'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { NodeProcess } from '../faults/node-process.js'
import { until } from '../support/wait.js'
import { rawPeer } from './raw-peer.js'
import {
  CLIENT,
  follow,
  freePorts,
  ids,
  keyAt,
  listenOn,
  loneNode,
  network,
  plainNode,
  range,
  record
} from './support.js'

test('a process exits by itself after stop(), with a watch open and a dial hanging', async (t) => {
  const net = await network(t, 1)
  const sockets = []
  const mute = createServer((socket) => sockets.push(socket.on('error', () => {}))).listen(0, '127.0.0.1')
  t.after(() => {
    for (const socket of sockets) socket.destroy()
    mute.close()
  })
  await once(mute, 'listening')
  const bootstrap = [`/ip4/127.0.0.1/tcp/${mute.address().port}`, ...net.bootstrap.map(String)]
  const child = new NodeProcess({ can: { bootstrap } })
  t.after(() => child.kill())
  await child.started
  await child.call('provide', 'key')
  await child.call('watch', 'key')
  await until('it dials the mute address', () => sockets.length > 0)
  const stopping = child.stop()
  await until('it has exited', () => !child.running)
  assert.equal(await stopping, 0)
  assert.deepEqual(await net.nodes[0].services.cup.lookup('key'), [])
})

test('listeners do not pile up on a signal, a stream, or a node that is restarted', async (t) => {
  const net = await network(t, 1)
  let events
  const spy = (components) => {
    events = components.events
    return {}
  }
  const node = await net.add({ libp2p: { services: { spy } } })
  const { cup, can } = node.services
  const { signal } = new AbortController()
  const count = (target, names) => names.map((name) => target.listenerCount(name))
  const onNode = () => [...count(events, ['transport:listening', 'self:peer:update']), can.listenerCount('ready')]
  const onStreams = () =>
    net.nodes
      .flatMap((member) => member.getConnections().flatMap(({ streams }) => streams))
      .flatMap((stream) => count(stream, ['message', 'drain', 'close']))
  const use = async (key) => {
    await cup.provide(key, { signal, value: new Uint8Array(4096) })
    await cup.lookup(key, { signal })
    for await (const _ of cup.watch(key, { signal })) break
    await cup.withdraw(key, { signal })
  }
  await Promise.all(range(150).map((index) => use(`key ${index}`)))
  assert.ok(Math.max(...onStreams()) < 6, `${onStreams()}`)
  assert.equal(getEventListeners(signal, 'abort').length, 0)

  const before = onNode()
  for (const _ of range(3)) {
    await node.stop()
    await node.start()
    await use('key')
  }
  assert.deepEqual(onNode(), before)
})

test('no queue grows behind a stalled peer, and it loses its subscription in the end', async (t) => {
  const [member] = (await network(t, 1)).nodes
  const { cup } = member.services
  const stalled = await rawPeer(t, member, { client: true })
  const keys = range(5).map(String)
  for (const key of keys) await stalled.ask(key)
  stalled.inbound.update.pause()
  for (const round of range(100)) {
    await Promise.all(keys.map((key) => cup.provide(key, { value: `${round}`.padEnd(4096) })))
    assert.ok(cup.stats().queuedUpdates <= keys.length)
  }
  assert.equal(cup.stats().queuedUpdates, keys.length)
  assert.ok(cup.stats().bytesSent < 600_000, 'of 2 MB, about one window has been written')
  await until('its interest is gone', () => cup.stats().interest === 0)
  assert.equal(cup.stats().queuedUpdates, 0)
})

test('the connection manager prunes other connections, and spares the neighbours', async (t) => {
  const net = await network(t, 2)
  const member = await net.add({ libp2p: { connectionManager: { maxConnections: 4 } } })
  await net.settled()
  const key = keyAt(net.nodes[0])
  const watch = follow(member, key)
  await watch.shows()
  const [lost, pruned] = [record(member.services.can, 'neighbour:remove'), record(member, 'connection:prune')]
  const links = member.getConnections().filter(({ streams }) => streams.length > 0)
  for (const _ of range(5)) {
    const valued = await plainNode(t)
    // A tag puts the neighbours, who have none, first in line.
    await member.peerStore.merge(valued.peerId, { tags: { valued: { value: 100 } } })
    await member.dial(valued.getMultiaddrs())
  }
  await until('the neighbours are up for pruning', () => pruned.flat().some((connection) => links.includes(connection)))
  await net.nodes[0].services.cup.provide(key)
  await watch.shows(net.nodes[0])
  assert.ok(links.every(({ status }) => status === 'open'))
  assert.deepEqual(lost, [])
})

test('a provider whose addresses change is announced anew, before any refresh', async (t) => {
  const net = await network(t, 1)
  let transports
  const spy = (components) => {
    transports = components.transportManager
    return {}
  }
  const provider = await net.add({ libp2p: { services: { spy } } })
  const reader = await net.add(CLIENT)
  await provider.services.cup.provide('key')
  const watch = follow(reader, 'key')
  await watch.shows(provider)

  const [old] = transports.getListeners()
  await transports.listen([multiaddr('/ip4/127.0.0.1/tcp/0')])
  await watch.reaches('two addresses', ([entry]) => entry.multiaddrs.length === 2)
  await old.close()
  await watch.reaches('one address', ([entry]) => entry.multiaddrs.length === 1)
  const [{ multiaddrs }] = watch.sets.at(-1)
  assert.deepEqual(multiaddrs.map(String), provider.getMultiaddrs().map(String))
  assert.ok((await reader.dial(multiaddrs)).remotePeer.equals(provider.peerId))
})

test('nodes whose first peer comes up after them join it, and their calls go through', async (t) => {
  const [port] = await freePorts(1)
  const bootstrap = [`/ip4/127.0.0.1/tcp/${port}`]
  const early = await Promise.all(
    ['member', 'member', 'client'].map((mode) => loneNode(t, { can: { bootstrap, mode } }))
  )
  const errors = early.map(({ services }) => record(services.can, 'bootstrap:error'))
  const provides = Promise.all(early.map(({ services }) => services.cup.provide('key')))
  await until('the last has found no one there', () => errors.some((list) => list.length > 0))
  const first = await loneNode(t, { libp2p: listenOn(port) })
  await provides
  assert.deepEqual(ids(await first.services.cup.lookup('key')), ids(early))
})
