/** Whole runs of the check of a running peer. */
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { RULES } from '../../src/conformance/check.ts'
import { until } from '../support/wait.js'
import { check, having, LISTEN, liveEntries, only, start } from './support.js'

describe('our node', { concurrency: true }, () => {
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

  test('a client is held to the rules of links only', async (t) => {
    const net = await start(t, { nodes: 1 })
    const client = await net.add({ can: { mode: 'client' }, libp2p: { addresses: LISTEN } })
    const report = await check(client)
    assert.deepEqual(having(report, 'fail'), [])
    assert.ok(having(report, 'pass').length > 0)
    assert.ok(having(report, 'pass').every(({ section }) => /^[23]\./.test(section)))
  })

  test('a peer that falls silent ends the run in time, and passes nothing', async (t) => {
    const net = await start(t, { nodes: 1 })
    net.nodes[0].services.cup.runtime.node.onQueryMessage = () => {}
    const rules = only(/^pushes .* as the authority/).reverse()
    const report = await check(net.nodes[0], { rules, patience: 3000, timeLimit: 4000 })
    assert.equal(having(report, 'fail').length, rules.length)
    assert.match(report.results.at(-1).detail, /not checked: the run has used up its 4000 ms/)
  })
})
