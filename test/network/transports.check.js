/** The main job and a large burst over each transport, encryption and muxer. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { quic } from '@chainsafe/libp2p-quic'
import { mplex } from '@libp2p/mplex'
import { tls } from '@libp2p/tls'
import { webSockets } from '@libp2p/websockets'
import { follow, ids, network, overTcp, range, record } from '../nodes/support.js'
import { relayNode, through, withRelays } from './relay.js'

const TLS = { connectionEncrypters: [tls()] }
const WEBSOCKETS = { transports: [webSockets()], addresses: { listen: ['/ip4/127.0.0.1/tcp/0/ws'] } }
const QUIC = { transports: [quic({ ipv6: false })], addresses: { listen: ['/ip4/127.0.0.1/udp/0/quic-v1'] } }
const relayed = (limited) => async (t) => withRelays([through(await relayNode(t, { limited }))])

/** More than the 4 MiB at which a stream that is not read aborts. */
const BURST = 1200

/** Each with what every connection must show, and how many entries of 4 KiB make its burst. */
const STACKS = [
  ['TCP and Noise', () => ({}), /^\S+tcp\/\d+\/p2p\/\w+ \/noise \/yamux/],
  ['TCP and TLS', () => TLS, /^\S+tcp\/\d+\/p2p\/\w+ \/tls/],
  ['TCP and mplex', () => ({ streamMuxers: [mplex()] }), /\/mplex/],
  ['WebSockets and Noise', () => WEBSOCKETS, /\/ws\/\S+ \/noise/],
  ['WebSockets and TLS', () => ({ ...WEBSOCKETS, ...TLS }), /\/ws\/\S+ \/tls/],
  ['QUIC', () => QUIC, /\/quic-v1/],
  ['a relay', relayed(false), /\/p2p-circuit/],
  ['a relay that ends each connection after 128 KiB', relayed(true), /\/p2p-circuit/, 8]
]

for (const [name, optionsFor, shown, burst = BURST] of STACKS) {
  test(`over ${name}`, async (t) => {
    const libp2p = await optionsFor(t)
    // All the nodes share one event loop, so in a burst each of them is slow.
    const net = await network(t, 4, { libp2p, can: { failureTimeout: 30_000 }, cup: { timeout: 200_000 } })
    const client = await net.add({
      can: { mode: 'client' },
      libp2p: { addresses: libp2p.addresses ?? overTcp().addresses }
    })
    const [first, , , last] = net.nodes
    for (const node of net.nodes) {
      for (const { id } of node.services.can.neighbours()) {
        const [{ remoteAddr, encryption, multiplexer }] = node.getConnections(id)
        assert.match(`${remoteAddr} ${encryption} ${multiplexer}`, shown)
      }
    }

    const watches = net.nodes.map((node) => follow(node, 'printer'))
    await Promise.all(watches.map((watch) => watch.shows()))
    await client.services.cup.provide('printer')
    await Promise.all(watches.map((watch) => watch.shows(client)))
    const [{ multiaddrs }] = await last.services.cup.lookup('printer')
    assert.ok((await last.dial(multiaddrs)).remotePeer.equals(client.peerId))
    await client.services.cup.withdraw('printer')
    await Promise.all(watches.map((watch) => watch.shows()))

    const lost = net.nodes.map(({ services }) => record(services.can, 'neighbour:remove'))
    const keys = range(burst).map((index) => `key ${index}`)
    await Promise.all(keys.map((key) => client.services.cup.provide(key, { value: new Uint8Array(4096) })))
    if (burst === BURST) assert.deepEqual(lost.flat(), [])
    await last.stop()
    for (const entries of await Promise.all(keys.map((key) => first.services.cup.lookup(key)))) {
      assert.deepEqual([ids(entries), entries[0].value.length], [ids([client]), 4096])
    }
  })
}

test('a burst that is larger than a relay allows one connection gets through on several', async (t) => {
  const relay = await relayNode(t)
  const net = await network(t, 1, { libp2p: withRelays([through(relay)]), cup: { timeout: 200_000 } })
  const client = await net.add({ can: { mode: 'client' }, libp2p: withRelays() })
  const lost = record(client.services.can, 'neighbour:remove')
  await Promise.all(
    range(100).map((index) => client.services.cup.provide(`key ${index}`, { value: new Uint8Array(4096) }))
  )
  assert.equal(net.nodes[0].services.cup.stats().directory, 100)
  assert.ok(lost.length >= 3)
})

for (const [name, libp2p] of Object.entries({ mplex: { streamMuxers: [mplex()] }, QUIC })) {
  test(`over ${name}, a burst that a member is too slow for ends each call and no stream`, {
    timeout: 60_000
  }, async (t) => {
    const net = await network(t, 1, { libp2p, cup: { limits: { messageRate: 400 }, timeout: 5000 } })
    const { services } = await net.add({ can: { mode: 'client' } })
    await services.cup.provide('first')
    const streams = net.nodes[0].getConnections()[0].streams.filter(({ protocol }) => protocol.startsWith('/cup/'))
    const provide = (index) => services.cup.provide(`key ${index}`, { value: new Uint8Array(4096) })
    const outcomes = await Promise.allSettled(range(3000).map(provide))
    assert.ok(outcomes.some(({ status }) => status === 'rejected'))
    assert.deepEqual(
      streams.map(({ status }) => status),
      ['open', 'open', 'open', 'open']
    )
  })
}
