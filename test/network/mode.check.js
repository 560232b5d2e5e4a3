import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import { member } from '../cli/command.js'
import { rawPeer } from '../nodes/raw-peer.js'
import { follow, freePorts, ids, keysAt, listenOn, loneNode, network, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { silentServer } from './proxy.js'
import { relayNode, through, withRelays } from './relay.js'

const AUTO = { mode: 'auto' }
const closedPort = async () => `/ip4/127.0.0.1/tcp/${(await freePorts(1))[0]}`
const becomes = (node, mode) =>
  until(`it is a ${mode}`, () => node.services.can.mode() === mode && node.services.can.stats().ready)

/** While `hidden` is set, the node announces only an address that leads nowhere, as one behind a NAT does. */
async function hiding(state) {
  const dead = multiaddr(await closedPort())
  const announceFilter = (own) => (state.hidden && own.length > 0 ? [dead] : own)
  return { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'], announceFilter } }
}

describe('mode', { concurrency: true }, () => {
  it('auto is a client, then a member once it can be dialled, and back, and loses no entry or watch', async (t) => {
    const net = await network(t, 2)
    const [first] = net.nodes
    const state = { hidden: true }
    const node = await net.add({ can: AUTO, libp2p: await hiding(state) })
    const modes = record(node.services.can, 'mode')
    await node.services.cup.provide('own')
    const watch = follow(node, 'watched')
    await watch.shows()
    assert.deepEqual([node.services.can.mode(), node.services.can.zones()], ['client', []])

    state.hidden = false
    await becomes(node, 'member')
    await net.settled()
    const keys = ['watched', ...keysAt(node, 5)]
    await Promise.all(keys.map((key) => first.services.cup.provide(key)))
    await watch.shows(first)

    state.hidden = true
    await becomes(node, 'client')
    await net.settled()
    assert.deepEqual(modes, ['member', 'client'])
    for (const key of keys) assert.deepEqual(ids(await node.services.cup.lookup(key)), ids([first]))
    assert.deepEqual(ids(await first.services.cup.lookup('own')), ids([node]))
    await first.services.cup.withdraw('watched')
    await watch.shows()
    assert.deepEqual(
      watch.sets.map((set) => set.length),
      [0, 1, 0]
    )
    assert.equal(
      net.nodes.reduce((sum, { services }) => sum + services.can.stats().takeovers, 0),
      0
    )
  })

  it('auto on every node starts one overlay, from a shared list or from none', async (t) => {
    const ports = await freePorts(3)
    const bootstrap = ports.slice(0, 2).map((port) => `/ip4/127.0.0.1/tcp/${port}`)
    const nodes = await Promise.all(
      ports.map((port) => loneNode(t, { can: { ...AUTO, bootstrap }, libp2p: listenOn(port) }))
    )
    await until('each borders the others', () => nodes.every(({ services }) => services.can.stats().neighbours === 2))
    await becomes(await loneNode(t, { can: AUTO }), 'member')
  })

  it('a relay makes no member of an auto node, and spares a member the warning that a hidden one gets', async (t) => {
    const relay = await relayNode(t)
    const net = await network(t, 1, { libp2p: withRelays(['/ip4/127.0.0.1/tcp/0']) })
    const auto = await net.add({ can: AUTO, libp2p: withRelays([through(relay)]) })
    const relayed = await net.add({ libp2p: withRelays([through(relay)]) })
    const libp2p = await hiding({ hidden: true })
    const hidden = await net.add({ libp2p })
    const warnings = record(hidden.services.can, 'warning')
    await until('it is warned', () => warnings.length > 0)
    assert.equal(warnings[0].code, 'undialable')
    assert.ok(warnings[0].message.includes(`${hidden.getMultiaddrs()[0]}`))
    const undialable = net.nodes.filter(({ services }) => services.can.stats().undialable)
    assert.deepEqual(ids(undialable), ids([hidden]))
    assert.deepEqual(
      [auto, relayed, hidden].map(({ services }) => services.can.mode()),
      ['client', 'member', 'member']
    )
  })

  it('a member dials back for a peer once at a time, and tells it no more than the outcome', async (t) => {
    const [target] = (await network(t, 1)).nodes
    const peer = await rawPeer(t, target, { client: true })
    const hole = await silentServer(t)
    const addresses = [hole.address, `${peer.node.getMultiaddrs()[0].decapsulateCode(CODE_P2P)}`]
    await peer.send('can', ...range(20).map((id) => ({ type: 'dial-back', id, addresses })))
    const first = await peer.next('can', ({ type, id }) => type === 'dial-result' && id === 0)
    assert.deepEqual(first, { type: 'dial-result', id: 0, outcome: 'reached' })
    assert.equal(peer.received.can.filter(({ outcome }) => outcome === 'unknown').length, 19)
    assert.equal(hole.connections, 1)
  })

  it('cup node says which role it has, and warns a member that cannot be dialled', async (t) => {
    const bootstrap = ['--bootstrap', (await network(t, 1)).bootstrap[0]]
    const [auto, hidden] = await Promise.all([
      member([...bootstrap, '--mode', 'auto']),
      member([...bootstrap, '--announce', await closedPort()])
    ])
    await auto.wrote('stdout', /"event":"mode","mode":"member"/)
    await hidden.wrote('stderr', /other members cannot dial this one at .*the mode 'auto'/)
  })
})
