import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { ping } from '@libp2p/ping'
import { multiaddr } from '@multiformats/multiaddr'
import { assertFails, cup, member } from '../cli/command.js'
import { follow, freePorts, listenOn, loneNode, network, plainNode, range } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { relayNode, through, withRelays } from './relay.js'

const ANY_PORT = '/ip4/127.0.0.1/tcp/0'

/** Whether each connection between the two that has streams of ours is limited. */
const limitedInUse = (node, other) =>
  node
    .getConnections(other.peerId)
    .filter(({ streams }) => streams.some(({ protocol }) => protocol.startsWith('/cup/')))
    .map(({ limits }) => limits !== undefined)

async function reachableBothWays(t) {
  const relay = await relayNode(t)
  const net = await network(t, 1, { libp2p: withRelays([ANY_PORT, through(relay)]) })
  const [first] = net.nodes
  return { net, first, direct: first.getMultiaddrs()[0], relayed: multiaddr(`${through(relay)}/p2p/${first.peerId}`) }
}

describe('relays', { concurrency: true }, () => {
  for (const both of [true, false]) {
    it(`a link is direct when the application has a limited connection${both ? ' and an older direct one' : ''}`, async (t) => {
      const { first, direct, relayed } = await reachableBothWays(t)
      const gate = Promise.withResolvers()
      const libp2p = withRelays([ANY_PORT])
      const second = await loneNode(t, { can: { bootstrap: [direct], allowPeer: () => gate.promise }, libp2p })
      if (both) await second.dial(direct)
      await second.dial(relayed, { force: true })
      gate.resolve(true)
      await second.services.can.ready()
      assert.deepEqual([limitedInUse(first, second), limitedInUse(second, first)], [[false], [false]])
    })
  }

  it('a link moves from a limited connection to a direct one that opens later, and its watches go on', async (t) => {
    const { net, first, direct, relayed } = await reachableBothWays(t)
    const client = await net.add({ can: { mode: 'client', bootstrap: [relayed] }, libp2p: withRelays() })
    const watch = follow(client, 'printer')
    await watch.shows()
    assert.deepEqual(limitedInUse(client, first), [true])
    await client.dial(direct)
    await first.services.cup.provide('printer')
    await watch.shows(first)
    await until('the link has moved', () => `${limitedInUse(client, first)}` === 'false')
  })

  it('cup node waits for its relay, is reached through it, and reserves again when it has restarted', async (t) => {
    const [[port], privateKey] = await Promise.all([freePorts(1), generateKeyPair('Ed25519')])
    const address = `/ip4/127.0.0.1/tcp/${port}/p2p/${peerIdFromPrivateKey(privateKey)}`
    const node = await member(['--relay', address])
    await node.wrote('stderr', /cannot use the relay .*ECONNREFUSED/)
    const relay = await relayNode(t, { privateKey, ...listenOn(port) })
    await node.wrote('stderr', /the relay .* is in use/)
    await relay.stop()
    const again = await relayNode(t, { privateKey, ...listenOn(port) })
    await until('it has reserved again', () => again.services.relay.reservations.size === 1)
    assertFails(
      await cup(['lookup', 'printer', '--bootstrap', `${address}/p2p-circuit/p2p/${node.id}`]),
      3,
      /no provider/
    )
    assert.equal((await node.stop()).code, 0)
  })

  it('cup node answers identify, and pings that overlap', async (t) => {
    const node = await member()
    const other = await plainNode(t, {
      services: { identify: identify({ runOnConnectionOpen: false }), ping: ping({ maxOutboundStreams: 8 }) }
    })
    const connection = await other.dial(multiaddr(node.multiaddrs[0]))
    assert.ok((await other.services.identify.identify(connection)).protocols.includes('/cup/can'))
    await Promise.all(range(4).map(() => other.services.ping.ping(connection.remotePeer)))
    assert.equal(connection.status, 'open')
  })
})
