/** A namespace at its limit, which is ten times what one reply holds. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { MAX_ENTRIES } from '../../src/core/limits.ts'
import { sealPeerRecords } from '../../src/rendezvous/peer-record.ts'
import { until } from '../support/wait.js'
import { points, STATUS, stranger } from './client.js'

const AT_ONCE = 100

/** So many connections would take minutes, so the point's registry is handed the records. */
async function fill(point, count) {
  const { registry } = point.services.rendezvous.running
  let left = count
  const work = async () => {
    while (left-- > 0) {
      const key = await generateKeyPair('Ed25519')
      const peer = `${peerIdFromPrivateKey(key)}`
      const records = async () => (await sealPeerRecords(key, peer, ['/ip4/127.0.0.1/tcp/1'])).slice(0, 1)
      await registry.register({ namespace: 'large', peer, ttl: 7_200_000, records }, AbortSignal.timeout(60_000))
    }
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
