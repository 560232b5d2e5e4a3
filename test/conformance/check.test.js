import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { describe, test } from 'node:test'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { checkConformance, RULES } from '../../src/conformance/check.ts'
import { createTestnet } from '../../src/testnet.ts'
import { until } from '../support/wait.js'

const LISTEN = { listen: ['/ip4/127.0.0.1/tcp/0'] }

async function start(t, options) {
  const net = await createTestnet(options)
  t.after(() => net.stop())
  return net
}

async function plainPeer(t) {
  const node = await createLibp2p({
    addresses: LISTEN,
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()]
  })
  t.after(() => node.stop())
  return node
}

const check = (node, options) => checkConformance(node.getMultiaddrs()[0], { network: 'cup', ...options })
const only = (pattern) => RULES.filter(({ name }) => pattern.test(name))
const having = ({ results }, outcome) => results.filter((result) => result.outcome === outcome)

/** How many live entries the members hold, as authorities or as heirs. */
function liveEntries({ nodes }) {
  return nodes.reduce((total, node) => {
    const { directory } = node.services.cup.runtime.node
    return [...directory.listings.keys()].reduce(
      (sum, key) => sum + directory.fresh(key, performance.now()).length,
      total
    )
  }, 0)
}

describe('our node', { concurrency: 2 }, () => {
  test("passes alone, under libp2p's own limit on new connections", async (t) => {
    const net = await start(t, { nodes: 1, libp2p: { connectionManager: {} } })
    const report = await check(net.nodes[0])
    assert.deepEqual(having(report, 'fail'), [])
    assert.deepEqual(
      having(report, 'skip').map(({ rule }) => rule),
      only(/as a relay$/).map(({ name }) => name)
    )
  })

  test('passes every rule in an overlay, which the check leaves as it was', async (t) => {
    const net = await start(t, { nodes: 6 })
    const [target, provider] = net.nodes
    await provider.services.cup.provide('printer')
    const before = liveEntries(net)
    let changes = 0
    for (const { services } of net.nodes) {
      for (const event of ['zones', 'neighbour:add', 'neighbour:remove'])
        services.can.addEventListener(event, () => changes++)
    }

    const report = await check(target)
    assert.deepEqual([...having(report, 'fail'), ...having(report, 'skip')], [])
    assert.equal(report.results.length, RULES.length)
    assert.equal(report.id, target.peerId.toString())
    assert.equal(report.withdrawn, true)
    assert.equal(liveEntries(net), before)
    assert.equal(changes, 0)
    const members = new Set(net.nodes.map(({ peerId }) => peerId.toString()))
    await until('its connections have closed', () => target.getPeers().every((peer) => members.has(peer.toString())))
    assert.equal((await target.services.cup.lookup('printer')).length, 1)
  })
})

test('the dimensions are found out, over a WebSocket too', async (t) => {
  const libp2p = { addresses: { listen: ['/ip4/127.0.0.1/tcp/0/ws'] }, transports: [webSockets()] }
  const net = await start(t, { nodes: 2, can: { network: 'lab', dimensions: 3 }, libp2p })
  const report = await check(net.nodes[0], { network: 'lab', rules: only(/right zones|finds the owner/) })
  assert.equal(report.dimensions, 3)
  assert.equal(having(report, 'pass').length, 4)
})

test('keys follow the zones when a member joins during the run', async (t) => {
  const net = await start(t, { nodes: 1 })
  const rules = only(/right zones/)
  const join = {
    section: '8.3',
    name: 'a member joins',
    async check(session) {
      const probe = await session.asker()
      await net.add()
      await until('the peer has told of its split', () => probe.state.holdings[0].zone !== '')
    }
  }
  const report = await check(net.nodes[0], { rules: [...rules, join, ...rules] })
  assert.deepEqual(
    report.results.map(({ outcome }) => outcome),
    ['pass', 'skip', 'pass', 'pass', 'pass']
  )
})

test('a client is held to the rules of links only', async (t) => {
  const net = await start(t, { nodes: 1 })
  const client = await net.add({ can: { mode: 'client' }, libp2p: { addresses: LISTEN } })
  const report = await check(client)
  assert.deepEqual(having(report, 'fail'), [])
  assert.ok(having(report, 'pass').length > 0)
  assert.ok(having(report, 'pass').every(({ section }) => /^[23]\./.test(section)))
})

test('a run that is stopped withdraws its entries', async (t) => {
  const net = await start(t, { nodes: 1 })
  const stop = new AbortController()
  let during
  const onResult = () => {
    during = liveEntries(net)
    stop.abort()
  }
  const report = await check(net.nodes[0], { rules: only(/^pushes a (refresh|new)/), signal: stop.signal, onResult })
  assert.deepEqual([report.results.length, during, liveEntries(net)], [1, 1, 0])
})

test('a peer that falls silent ends the run in time, and passes nothing', async (t) => {
  const net = await start(t, { nodes: 1 })
  net.nodes[0].services.cup.runtime.node.onQueryMessage = () => {}
  const rules = only(/^pushes .* as the authority/).reverse()
  const report = await check(net.nodes[0], { rules, patience: 3000, timeLimit: 4000 })
  assert.equal(having(report, 'fail').length, rules.length)
  assert.match(report.results.at(-1).detail, /not checked: the run has used up its 4000 ms/)
})

describe('a peer that cannot be checked gets an error that says why', () => {
  test('it does not speak CUP', async (t) => {
    await assert.rejects(check(await plainPeer(t)), { name: 'JoinError', message: /does not speak CUP/ })
  })

  test('it claims /cup/can and says nothing', async (t) => {
    const node = await plainPeer(t)
    await node.handle('/cup/can', () => {})
    await assert.rejects(check(node, { patience: 3000 }), { name: 'JoinError', message: /an answer to the greeting/ })
  })

  test('it has stopped', async (t) => {
    const node = await plainPeer(t)
    const [address] = node.getMultiaddrs()
    await node.stop()
    await assert.rejects(checkConformance(address, { network: 'cup' }), { name: 'JoinError', message: /ECONNREFUSED/ })
  })

  test('it is in another network', async (t) => {
    const net = await start(t, { nodes: 1, can: { network: 'lab' } })
    await assert.rejects(check(net.nodes[0]), { name: 'NetworkMismatchError', message: /"lab"/ })
  })

  test('it admits no strangers', async (t) => {
    const net = await start(t, { nodes: 1, can: { allowPeer: () => false } })
    await assert.rejects(check(net.nodes[0]), { name: 'JoinError', message: /declines new peers/ })
  })
})

test('each section that a rule or the specification cites exists', () => {
  const spec = readFileSync(new URL('../../protocols/SPEC.md', import.meta.url), 'utf8')
  const sections = new Set([...spec.matchAll(/^### (\d+\.\d+) /gm)].map(([, number]) => number))
  const cited = [...RULES.map(({ section }) => section), ...spec.match(/(?<![\w./])\d+\.\d+\b(?! s\b)/g)]
  assert.deepEqual(
    cited.filter((section) => !sections.has(section)),
    []
  )
})
