/** What holds across points, through their stops, crashes and restarts. */
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { MemoryDatastore } from 'datastore-core'
import fc from 'fast-check'
import { encodeReport, keyOf, reconcile, SETTLING } from '../../src/rendezvous/report.ts'
import { until } from '../support/wait.js'
import { points, STATUS, sealed, stranger, withPoint } from './client.js'

const everywhere = (net, peer, namespace, expected) =>
  until(`all points show "${expected}"`, async () => {
    const seen = await Promise.all(net.nodes.map((point) => peer.sees(point, namespace)))
    for (const each of seen) assert.ok((each?.split(peer.id).length ?? 0) <= 2, `found twice: ${each}`)
    return seen.every((each) => each === expected)
  })

const reportsOf = async (node, namespace) =>
  (await node.services.cup.lookup(keyOf(namespace))).filter(({ instance }) => instance !== undefined)

const lasting = async () => ({ privateKey: await generateKeyPair('Ed25519'), datastore: new MemoryDatastore() })

describe('points', { concurrency: true }, () => {
  test('a peer is found once at each, wherever it renews, and the reports that it has replaced go', async (t) => {
    const net = await points(t, 3)
    const peer = await stranger(t)
    for (const port of [0, 1, 2, 3, 4]) await peer.register(net.nodes[port % 3], 'app', { port })
    await everywhere(net, peer, 'app', `${peer.id}:4`)
    await until('one report is left', async () => (await reportsOf(net.nodes[0], 'app')).length === 1)
    await everywhere(net, peer, 'app', `${peer.id}:4`)
    await peer.unregister(net.nodes[2], 'app')
    await everywhere(net, peer, 'app', '')
    await peer.register(net.nodes[0], 'app', { port: 5 })
    await everywhere(net, peer, 'app', `${peer.id}:5`)
  })

  for (const ending of ['stop', 'crash']) {
    test(`a registration outlives its point's ${ending}, and stays ended when that point returns`, async (t) => {
      const net = await points(t, 3, {}, { cup: { ephemeral: true } })
      const own = await lasting()
      const point = await net.add(withPoint({}, own))
      const [stays, leaves] = [await stranger(t), await stranger(t)]
      await net.settled()
      await point.services.cup.provide('ordinary')
      await stays.register(point, 'app')
      await leaves.register(point, 'app')
      await (ending === 'stop' ? point.stop() : net.crash(point))
      const [first] = net.nodes
      await until('its own entry has gone', async () => (await first.services.cup.lookup('ordinary')).length === 0)
      const late = await net.add()
      await until('both are found', async () => (await stays.discover(late, 'app')).found.length === 2)
      assert.equal((await stays.discover(late, undefined)).found.length, 2)

      await leaves.unregister(late, 'app')
      await everywhere(net, leaves, 'app', `${stays.id}:1`)
      await late.stop()
      const again = await net.add(withPoint({}, own))
      assert.equal(await until('it answers', () => leaves.sees(again, 'app')), `${stays.id}:1`)
      await everywhere(net, leaves, 'app', `${stays.id}:1`)
    })
  }

  test("a shorter renewal ends a dead point's longer registration, whose clock was ahead", async (t) => {
    const net = await points(t, 2)
    const peer = await stranger(t)
    const dead = await net.add({ libp2p: { services: {} } })
    const times = { at: Date.now() + 100_000, until: Date.now() + 7_200_000, keep: Date.now() + 7_200_000 }
    const records = [{ envelope: await sealed(peer.key, ['/ip4/127.0.0.1/tcp/1']) }]
    const value = encodeReport({ namespace: 'app', peer: peer.id, ...times, records })
    await dead.services.cup.provide(keyOf('app'), { instance: peer.id, value })
    await dead.stop()
    await everywhere(net, peer, 'app', `${peer.id}:1`)
    await peer.register(net.nodes[0], 'app', { port: 2, ttl: 1 })
    await everywhere(net, peer, 'app', '')
    const own = (await reportsOf(net.nodes[1], 'app')).find(({ id }) => id.equals(net.nodes[0].peerId))
    assert.ok(own.expires >= times.keep - 1000, 'the renewal stays in the index for as long as what it replaces')
  })

  test('what lets readers find a registration lasts as long as it does', async (t) => {
    const { nodes } = await points(t, 1)
    const [point] = nodes
    await (await stranger(t)).register(point, 'app', { ttl: 86_400 })
    await sleep(2500)
    await (await stranger(t)).register(point, 'app', { ttl: 86_400 })
    const end = Math.max(...(await point.services.rendezvous.discover('app')).map(({ expires }) => expires))
    const { listings } = point.services.cup.runtime.node.directory
    const lastEnds = [...listings.values()].map((listing) => Math.max(...[...listing.entries()].map((e) => e.expires)))
    assert.equal(lastEnds.length, 3, 'the key, its instances and the catalog')
    for (const expires of lastEnds) assert.ok(expires - performance.now() + Date.now() > end - 1500)
  })

  test('a lone point has its registrations at its first answer after a restart', async (t) => {
    const own = await lasting()
    const net = await points(t, 1, {}, withPoint({}, own))
    const [peer, brief] = [await stranger(t), await stranger(t)]
    await peer.register(net.nodes[0], 'app')
    await net.crash(net.nodes[0])
    const again = await net.add()
    assert.equal((await again.services.rendezvous.discover('app')).length, 1)

    const stored = () => Array.fromAsync(own.datastore.queryKeys({ prefix: '/cup/637570/rendezvous/' }))
    await brief.register(again, 'app', { ttl: 1 })
    await until('the one that has expired is forgotten', async () => (await stored()).length === 1)
    await net.crash(again)
    await own.datastore.put((await stored())[0], Buffer.from('damaged'))
    await assert.rejects(net.add(), { name: 'StorageError', message: /rendezvous\/.* is damaged/ })
  })

  test('a point that comes back without its datastore takes up its earlier reports', async (t) => {
    const net = await points(t, 2)
    const { privateKey } = await lasting()
    const [peer, brief] = [await stranger(t), await stranger(t)]
    const point = await net.add(withPoint({}, { privateKey }))
    await peer.register(point, 'app')
    await point.stop()
    const again = await net.add(withPoint({}, { privateKey }))
    await brief.register(again, 'app', { ttl: 1 })
    const instances = async () => (await reportsOf(net.nodes[0], 'app')).map(({ instance }) => instance)
    await until('the brief one is withdrawn', async () => (await instances()).join() === peer.id)
    await everywhere(net, peer, 'app', `${peer.id}:1`)
  })

  test('a point that is cut off says so, and carries an unregistration out when it is back', async (t) => {
    const net = await points(t, 2)
    const cut = await net.add({
      can: { mode: 'client' },
      ...withPoint({}, { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] } })
    })
    const peer = await stranger(t)
    await peer.register(net.nodes[0], 'app')
    await everywhere(net, peer, 'app', `${peer.id}:1`)
    net.partition(net.nodes.slice(0, 2))
    await until('it has noticed', () => !cut.services.can.stats().ready)
    const [known, unknown, register] = await Promise.all([
      peer.discover(cut, 'app'),
      peer.discover(cut, 'unknown'),
      peer.register(cut, 'another'),
      peer.unregister(cut, 'app'),
      assert.rejects(cut.services.rendezvous.discover('app'), { name: 'UnavailableError' })
    ])
    assert.deepEqual([known.status, unknown.status, register.status], Array(3).fill(STATUS.unavailable))
    net.heal()
    await everywhere(net, peer, 'app', '')
  })

  test('an application registers, renews and watches in the same namespaces', async (t) => {
    const net = await points(t, 2)
    const app = await net.add(withPoint({ point: false }))
    const { rendezvous } = app.services
    const peer = await stranger(t)
    const sets = rendezvous.watch('app')
    const next = async () => (await sets.next()).value.map(({ id }) => `${id}`)
    assert.ok(!app.getProtocols().includes('/rendezvous/1.0.0'))
    assert.deepEqual(await next(), [])
    await rendezvous.register('app')
    assert.deepEqual(await next(), [`${app.peerId}`])
    const [{ multiaddrs }] = await net.nodes[0].services.rendezvous.discover('app')
    assert.deepEqual(multiaddrs.map(String), app.getMultiaddrs().map(String))

    await peer.register(net.nodes[1], 'app')
    assert.deepEqual(await next(), [`${app.peerId}`, peer.id])
    await peer.register(net.nodes[1], 'app', { ttl: 1 })
    assert.deepEqual(await next(), [`${app.peerId}`])
    await rendezvous.register('brief', { ttl: 2000 })
    const end = Date.now() + 2000
    await until('it is renewed', async () => (await rendezvous.discover('brief'))[0]?.expires > end)
    await rendezvous.unregister('app')
    assert.deepEqual(await next(), [])

    const [left, stopped] = [sets.next(), rendezvous.watch('app')]
    await sets.return()
    await stopped.next()
    const last = stopped.next()
    await app.stop()
    assert.deepEqual([(await left).done, (await last).done], [true, true])
  })
})

test('whichever points live to reconcile their reports, an earlier one never counts again', () => {
  const report = fc.record({ until: fc.nat(5), more: fc.integer({ min: 1, max: 5 }), alive: fc.boolean() })
  fc.assert(
    fc.property(fc.array(report, { minLength: 1, maxLength: 5 }), (drawn) => {
      const unit = 10 * SETTLING
      let reports = drawn.map(({ until, more, alive }, at) => ({
        at,
        until: until * unit,
        keep: (until + more) * unit,
        alive
      }))
      const latest = reports.at(-1)
      // A dead point's report is covered by one that was made after it, if that point had seen it or lives to see it.
      if (!latest.alive) latest.keep = Math.max(...reports.map(({ keep }) => keep))
      for (let now = 0; now < 11 * unit; now += unit / 2) {
        for (const own of reports.filter(({ alive }) => alive)) {
          const others = reports.filter((other) => other !== own)
          reports = [...others, reconcile(own, others, now) ?? []].flat()
        }
        reports = reports.filter(({ keep }) => keep > now).sort((a, b) => b.at - a.at)
        assert.equal(reports[0]?.until > now ? reports[0].at : undefined, latest.until > now ? latest.at : undefined)
      }
    })
  )
})
