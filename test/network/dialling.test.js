import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { mplex } from '@libp2p/mplex'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tls } from '@libp2p/tls'
import { webSockets } from '@libp2p/websockets'
import { multiaddr } from '@multiformats/multiaddr'
import { freePorts, ids, loneNode, network, plainNode, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { silentServer } from './proxy.js'

const TLS = { connectionEncrypters: [tls()] }
const STRANGER = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))

const announcing = (before) => ({
  addresses: {
    listen: ['/ip4/127.0.0.1/tcp/0'],
    announceFilter: (own) => (own.length === 0 ? [] : [...before.map(({ address }) => multiaddr(address)), ...own])
  }
})

async function memberAddress(t, libp2p) {
  return `${(await network(t, 1, { libp2p })).bootstrap[0]}`
}

describe('dialling', { concurrency: true }, () => {
  it('reaches members whose first addresses are silent, and goes straight to the good one next time', async (t) => {
    const holes = await Promise.all(range(3).map(() => silentServer(t)))
    const net = await network(t, 1)
    const gate = { shut: false, dialled: [] }
    const hidden = await net.add({
      libp2p: { ...announcing(holes), connectionGater: { denyDialPeer: () => gate.shut } }
    })
    gate.shut = true
    const denyDialMultiaddr = (address) => void gate.dialled.push(`${address}`)
    const late = await net.add({ libp2p: { connectionGater: { denyDialMultiaddr } } })
    await net.settled()
    assert.ok(holes.every(({ connections }) => connections > 0))
    assert.deepEqual(ids(late.services.can.neighbours()), ids([net.nodes[0], hidden]))

    gate.dialled = []
    await late.hangUp(hidden.peerId)
    await until('it dials again', () => gate.dialled.length > 0)
    assert.equal(gate.dialled[0], `${hidden.getMultiaddrs().at(-1)}`)
  })

  const withId = (address, id) => address.replace(/[^/]+$/, id)
  const closedPort = async () => `/ip4/127.0.0.1/tcp/${(await freePorts(1))[0]}`
  const CASES = [
    ['a closed port', 'refused', /ECONNREFUSED/, closedPort],
    [
      'a closed WebSocket port',
      'refused',
      /ECONNREFUSED/,
      async () => `${await closedPort()}/ws`,
      { transports: [webSockets()] }
    ],
    ['another peer id', 'wrong-peer', /another peer/, async (t) => withId(await memberAddress(t), STRANGER)],
    [
      'another peer id over TLS',
      'wrong-peer',
      /another peer/,
      async (t) => withId(await memberAddress(t, TLS), STRANGER),
      TLS
    ],
    ['another encryption', 'handshake', /no encryption in common/, (t) => memberAddress(t, TLS)],
    ['another muxer', 'handshake', /no stream muxer in common/, (t) => memberAddress(t, { streamMuxers: [mplex()] })],
    ['a transport that we lack', 'no-transport', /no transport/, async () => `${await closedPort()}/ws`],
    [
      'an address that our gater denies',
      'gated',
      /connectionGater/,
      memberAddress,
      { connectionGater: { denyDialMultiaddr: () => true } }
    ],
    [
      'a peer that our gater denies',
      'gated',
      /connectionGater/,
      memberAddress,
      { connectionGater: { denyDialPeer: () => true } }
    ],
    [
      'a name without records',
      'unresolved',
      /no dnsaddr record/,
      () => '/dnsaddr/cup.test',
      { dns: { query: async () => ({ Answer: [] }) } }
    ],
    [
      'silence',
      'timeout',
      /no answer in 300 ms/,
      async (t) => (await silentServer(t)).address,
      { connectionManager: { dialTimeout: 300, addressDialTimeout: 300 } }
    ],
    [
      'a full connection table',
      'turned-away',
      /maxConnections/,
      async (t) => {
        const address = await memberAddress(t, { connectionManager: { maxConnections: 1 } })
        await (await plainNode(t)).dial(multiaddr(address))
        return address
      }
    ]
  ]
  for (const [what, reason, detail, addressOf, libp2p] of CASES) {
    it(`reports ${what} as ${reason}`, async (t) => {
      const address = await addressOf(t)
      const can = { mode: 'client', bootstrap: [address], joinTimeout: 1 }
      const node = await loneNode(t, { can, libp2p: { addresses: {}, start: false, ...libp2p } })
      const events = record(node.services.can, 'bootstrap:error')
      await node.start()
      // On a busy machine a handshake may time out first.
      const event = await until('the reason is reported', () => events.find((each) => each.reason === reason))
      assert.equal(`${event.address}`, address)
      assert.match(event.error.message, detail)
      const { failures, final } = await node.services.can.ready().catch((error) => error)
      assert.deepEqual(
        [failures.map((failure) => [`${failure.address}`, failure.reason]), final],
        [[[address, reason]], false]
      )
    })
  }
})
