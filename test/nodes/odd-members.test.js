import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { generateKeyPair, generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { NodeProcess } from '../faults/node-process.js'
import { until } from '../support/wait.js'
import { ids, loneNode, network, range, record } from './support.js'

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

  for (const mode of ['member', 'client']) {
    test(`a second ${mode} with one identity is refused by name, and let in once the first has stopped`, async (t) => {
      // By default the first has a second in which to show that it lives, and all these nodes share one event loop.
      const can = { failureTimeout: 36_000 }
      const net = await network(t, 3, { can })
      const libp2p = { privateKey: await generateKeyPair('Ed25519') }
      const through = (member) => ({ libp2p, can: { ...can, mode, bootstrap: member.getMultiaddrs() } })
      const first = await loneNode(t, through(net.nodes[0]))
      const keys = await provideMany(first, 'key')
      const lost = record(first.services.can, 'neighbour:remove')
      const duplicates = await Promise.all([0, 1].map((index) => loneNode(t, through(net.nodes[index]))))
      for (const { services } of duplicates) {
        await assert.rejects(services.can.ready(), { name: 'DuplicateIdentityError', message: /duplicate identity/ })
      }
      keys.push(...(await provideMany(first, 'new')))
      await assertFound(net.nodes[2], keys, first)
      assert.deepEqual(lost, [])
      await Promise.all([first.stop(), duplicates[0].stop()])
      await until('the duplicate has joined', () => duplicates[1].services.can.stats().ready)
    })
  }

  test('a restart is let in while the links of its silent earlier incarnation still stand', async (t) => {
    const net = await network(t, 2)
    const options = { seed: '07'.repeat(32), can: { bootstrap: net.bootstrap.map(String) } }
    const first = new NodeProcess(options)
    t.after(() => first.kill())
    await first.started
    await first.call('ready')
    const privateKey = await generateKeyPairFromSeed('Ed25519', Buffer.from(options.seed, 'hex'))
    const lost = record(net.nodes[0].services.can, 'neighbour:lost')
    first.signal('SIGSTOP')
    await (await loneNode(t, { can: options.can, libp2p: { privateKey } })).services.can.ready()
    assert.doesNotMatch(lost[0].error.message, /silent/)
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
