import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { test } from 'node:test'
import { commonDepth } from '../../src/core/zone.ts'
import { until } from '../support/wait.js'
import { CLIENT, follow, ids, keyAt, keysAt, network, range } from './support.js'

test('acknowledged provides and withdrawals survive two crashes at once, and no lookup says [] meanwhile', async (t) => {
  const net = await network(t, 7)
  const [entrance, ...others] = net.nodes
  const provider = await net.add(CLIENT)
  const keys = range(60).map((index) => `key ${index}`)
  const isLive = (key) => keys.indexOf(key) % 3 > 0
  await Promise.all(keys.map((key) => provider.services.cup.provide(key)))

  for (const round of range(2)) {
    const victim = others.find(({ status }) => status === 'started')
    // Its nearest neighbour in the tree of splits is an heir, so that one copy is left.
    const [zone] = victim.services.can.zones()
    const kinship = ({ services }) => commonDepth(zone, services.can.zones()[0])
    const [heir] = others
      .filter((node) => node !== victim && node.status === 'started')
      .sort((a, b) => kinship(b) - kinship(a))
    const fresh = keysAt(victim, 5, `round ${round}`)
    const watch = follow(entrance, fresh[0])
    await watch.shows()
    await Promise.all(keys.filter((key) => !isLive(key)).map((key) => provider.services.cup.withdraw(key)))
    await Promise.all(fresh.map((key) => provider.services.cup.provide(key)))
    await Promise.all([net.crash(victim), net.crash(heir)])

    const lookups = [...fresh.slice(1), ...keys].map(async (key) => {
      const expected = fresh.includes(key) || isLive(key) ? ids([provider]) : []
      assert.deepEqual(ids(await entrance.services.cup.lookup(key)), expected, key)
    })
    await Promise.all(lookups)
    await watch.shows(provider)
    await provider.services.cup.withdraw(fresh[0])
    await watch.shows()
    await net.settled()
    const total = (name) => net.nodes.reduce((sum, { services }) => sum + services.cup.stats()[name], 0)
    const live = 40 + 4 * (round + 1)
    await until('each entry has three holders again', () => total('directory') === live && total('copies') >= 2 * live)
  }
})

test('past the copies, a provider’s refresh restores its entry', async (t) => {
  const net = await network(t, 2, { can: { copies: 1 } })
  const [survivor, victim] = net.nodes
  const key = keyAt(victim)
  await survivor.services.cup.provide(key, { ttl: 2000 })
  assert.equal(survivor.services.cup.stats().copies, 0)
  await net.crash(victim)
  await until('the entry is back', () => survivor.services.cup.stats().directory === 1)
})

test('a client fails over to a member that it was never told of, and its watch ends on the true set', async (t) => {
  const net = await network(t, 3)
  const [home, first, second] = net.nodes
  const client = await net.add({ can: { mode: 'client', bootstrap: home.getMultiaddrs() } })
  const key = keyAt(first)
  await first.services.cup.provide(key)
  const watch = follow(client, key)
  await watch.shows(first)
  await net.crash(home)
  await Promise.all([first.services.cup.withdraw(key), second.services.cup.provide(key)])
  await client.services.cup.provide(key)
  await watch.shows(second, client)
  assert.notDeepEqual(ids(client.services.can.neighbours()), ids([home]))
})

/** Relays TCP to a node. `cut` makes the connections so far swallow what goes one way or both, and stay open. */
async function relayTo(t, node) {
  const port = Number(node.getMultiaddrs()[0].toString().split('/')[4])
  const pairs = []
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1')
    for (const socket of [near, far]) socket.on('error', () => {})
    near.pipe(far).pipe(near)
    pairs.push({ near, far })
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.after(() => {
    for (const { near, far } of pairs) for (const socket of [near, far]) socket.destroy()
    server.close()
  })
  return {
    address: `/ip4/127.0.0.1/tcp/${server.address().port}/p2p/${node.peerId}`,
    cut: (ends) => {
      for (const pair of pairs) for (const end of ends) pair[end].unpipe().resume()
    }
  }
}

for (const [mode, name, ends] of [
  ['member', 'in both directions', ['near', 'far']],
  ['client', 'downstream', ['far']]
]) {
  test(`a ${mode}’s watch resumes after its link has gone dead ${name} without closing`, async (t) => {
    const net = await network(t, 1, { can: { failureTimeout: 1500 } })
    const [authority] = net.nodes
    const relay = await relayTo(t, authority)
    const watcher = await net.add({ can: { mode, bootstrap: [relay.address] } })
    const key = keyAt(authority)
    await authority.services.cup.provide(key, { value: 'before' })
    const watch = follow(watcher, key)
    await watch.showsValue('before')
    const [connection] = watcher.getConnections()
    relay.cut(ends)
    await authority.services.cup.provide(key, { value: 'after' })
    await watch.showsValue('after')
    assert.notEqual(connection.status, 'open')
    await net.settled()
  })
}

test('a crash in the middle of a goodbye ends the node, and its stop() with it', async (t) => {
  const net = await network(t, 3)
  const [, member, provider] = net.nodes
  await provider.services.cup.provide(keyAt(member))
  for (const node of [provider, member]) {
    let stopped = false
    void node.stop().then(() => (stopped = true))
    await net.crash(node)
    assert.equal(node.status, 'stopped')
    await until('stop() has resolved', () => stopped)
  }
})
