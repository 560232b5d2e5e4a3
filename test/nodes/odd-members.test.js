import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { NodeProcess } from '../faults/node-process.js'
import { until } from '../support/wait.js'
import { ids, network, range, record } from './support.js'

const MINUTE = 60_000

async function inProcess(t, net, skew, mode = 'member') {
  const other = new NodeProcess({ skew, can: { mode, bootstrap: net.bootstrap.map(String) } })
  t.after(() => other.kill())
  await other.started
  return other
}

async function provideMany(node, prefix) {
  const keys = range(30).map((index) => `${prefix} ${index}`)
  await Promise.all(keys.map((key) => node.services.cup.provide(key)))
  return keys
}

async function assertFound(node, keys, provider) {
  for (const entries of await Promise.all(keys.map((key) => node.services.cup.lookup(key)))) {
    assert.deepEqual(ids(entries), ids([provider]))
  }
}

describe('odd members', { concurrency: true }, () => {
  test('a member whose clock is far off is refused by name, and so is one whose clock steps', async (t) => {
    const net = await network(t, 3)
    const [first, second] = net.nodes
    const warnings = record(first.services.can, 'warning')
    const keys = await provideMany(first, 'key')
    const odd = await inProcess(t, net, 10 * MINUTE)
    const refusal = { name: 'ClockSkewError', message: /this node's clock is (59\d|60\d) s ahead/ }
    await assert.rejects(odd.call('ready'), refusal)
    assert.deepEqual([warnings[0].code, String(warnings[0].peer)], ['clock', String(odd.id)])

    await odd.call('setSkew', 0)
    await until('it has joined', () =>
      odd.call('ready').then(
        () => true,
        () => false
      )
    )
    await odd.call('setSkew', 10 * MINUTE)
    keys.push(...(await provideMany(first, 'new')))
    await assertFound(second, keys, first)
    await assert.rejects(odd.call('lookup', keys[0]), refusal)
  })

  test('peers that are two minutes off in opposite ways take each other’s entries', async (t) => {
    const net = await network(t, 2)
    const peers = await Promise.all([inProcess(t, net, 2 * MINUTE, 'client'), inProcess(t, net, -2 * MINUTE, 'client')])
    for (const peer of peers) await peer.call('provide', 'key', { ttl: 30_000 })
    for (const peer of peers) assert.deepEqual(await peer.call('lookup', 'key'), ids(peers))
  })

  test('options that differ are reported, also when capacity is limited later', async (t) => {
    const net = await network(t, 2)
    const { can } = net.nodes[0].services
    const warnings = record(can, 'warning')
    const odd = await net.add({ can: { copies: 1 } })
    await until('the mismatch is seen', () => can.stats().mismatches === 1)
    odd.services.cup.setCapacity(0)
    await until('both are reported', () => warnings.length === 2)
    assert.match(warnings[0].message, new RegExp(`copies is 3 here and 1 at ${odd.peerId}`))
    assert.match(warnings[1].message, /capacity is unlimited here and limited at/)
  })
})
