/** A point with its tables full, and a split overlay. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { MAX_ENTRIES } from '../../src/core/limits.ts'
import { sealPeerRecords } from '../../src/rendezvous/peer-record.ts'
import { MAX_VIEWS } from '../../src/rendezvous/views.ts'
import { until } from '../support/wait.js'
import { points, STATUS, stranger } from './client.js'

const AT_ONCE = 100

/** Registers a peer without a connection, by handing its record to the point's registry. */
function handIn(point, namespace, key, port) {
  const peer = `${peerIdFromPrivateKey(key)}`
  const records = async () => (await sealPeerRecords(key, peer, [`/ip4/127.0.0.1/tcp/${port}`])).slice(0, 1)
  const { registry } = point.services.rendezvous.running
  return registry.register({ namespace, peer, ttl: 7_200_000, records }, AbortSignal.timeout(60_000))
}

async function fill(point, count) {
  let left = count
  const work = async () => {
    while (left-- > 0) await handIn(point, 'large', await generateKeyPair('Ed25519'), 1)
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work))
}

test('a full namespace is paged through, refuses a newcomer, and lets its peers renew and leave', async (t) => {
  const net = await points(t, 2)
  const [first, second] = net.nodes
  const [moves, leaves, newcomer] = await Promise.all([1, 2, 3].map(() => stranger(t)))
  for (const peer of [moves, leaves]) await peer.register(first, 'large')
  const spent = []
  for (const count of [MAX_ENTRIES / 10 - 2, MAX_ENTRIES * 0.8, MAX_ENTRIES / 10]) {
    const before = process.cpuUsage()
    await fill(first, count)
    spent.push(process.cpuUsage(before).user / 1000 / count)
  }
  t.diagnostic(
    `CPU ms a registration, in the first and the last thousand: ${spent[0].toFixed(2)}, ${spent[2].toFixed(2)}`
  )
  await first.stop()

  await until('the second point has read it', () => newcomer.sees(second, 'large'), 120_000)
  const sizes = []
  const peers = new Set()
  for (let cookie; sizes.at(-1) !== 0; ) {
    const page = await newcomer.discover(second, 'large', { cookie, limit: 5000 })
    sizes.push(page.found.length)
    for (const { peer } of page.found) peers.add(peer)
    cookie = page.cookie
  }
  assert.deepEqual([peers.size, sizes], [MAX_ENTRIES, [...Array(10).fill(1000), 0]])

  const { status, text } = await newcomer.register(second, 'large')
  assert.deepEqual([status, text], [STATUS.unavailable, 'The namespace has its limit of 10000 peers'])
  assert.equal((await moves.register(second, 'large', { port: 2 })).status, STATUS.ok)
  await leaves.unregister(second, 'large')
  const all = await second.services.rendezvous.discover('large')
  const addressesOf = (peer) => all.filter(({ id }) => `${id}` === peer.id).map(({ multiaddrs }) => `${multiaddrs}`)
  assert.deepEqual(
    [all.length, addressesOf(moves), addressesOf(leaves)],
    [MAX_ENTRIES - 1, [`/ip4/127.0.0.1/tcp/2/p2p/${moves.id}`], []]
  )
})

test('one peer fills its share and all the namespaces that a point follows, and others are served on', async (t) => {
  const { nodes } = await points(t, 2)
  const [point] = nodes
  const [greedy, other] = [await stranger(t), await stranger(t)]
  assert.equal(await greedy.sees(point, 'ns0'), '')
  for (let count = 0; count < MAX_VIEWS; count += 20) {
    const names = Array.from({ length: 20 }, (_, index) => `ns${count + index}`)
    for (const { status, text } of await Promise.all(names.map((name) => greedy.register(point, name)))) {
      assert.equal(status, STATUS.ok, text)
    }
  }
  assert.equal((await greedy.register(point, 'more')).status, STATUS.forbidden)
  await until('all are found', async () => (await other.discover(point, undefined)).found.length === MAX_VIEWS)

  assert.equal((await other.register(point, 'more')).status, STATUS.ok)
  await until('it is one too many', async () => /name one/.test((await other.discover(point, undefined)).text))
  for (let count = 0; count < 50; count++) assert.equal(await other.sees(point, `ns${count}`), `${greedy.id}:1`)
  assert.equal(point.services.rendezvous.running.registry.views.size, MAX_VIEWS)
})

test('what peers did on either side of a partition holds when it has healed', async (t) => {
  const net = await points(t, 4)
  const [left, , right] = net.nodes
  const [leaves, moves, unseen] = await Promise.all([1, 2, 3].map(() => stranger(t)))
  await leaves.register(left, 'app')
  await moves.register(right, 'app')
  await until('both show', async () => (await moves.discover(right, 'app')).found.length === 2)
  net.partition(net.nodes.slice(0, 2))
  await net.settled()
  // The testnet puts all strangers on the right side.
  for (const { key } of [unseen, moves]) await handIn(left, 'app', key, 2)
  for (const peer of [leaves, unseen]) await peer.unregister(right, 'app')
  net.heal()
  await net.settled()
  for (const point of net.nodes) {
    await until('the sides agree', async () => (await moves.sees(point, 'app')) === `${moves.id}:2`, 60_000)
  }
})
