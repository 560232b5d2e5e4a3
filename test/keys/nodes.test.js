import assert from 'node:assert/strict'
import { test } from 'node:test'
import { CID } from 'multiformats/cid'
import { cup } from '../../src/index.ts'
import { CLIENT, follow, network, range } from '../nodes/support.js'
import { until } from '../support/wait.js'

const KEYS = range(1000).map((index) => `key ${index}`)
const listed = (members) =>
  members.reduce((sum, { services }) => sum + services.cup.stats().directory + services.cup.stats().copies, 0)

async function largeProvider(t) {
  const net = await network(t, 2)
  const members = [...net.nodes]
  const provider = await net.add(CLIENT)
  await Promise.all(KEYS.map((key, index) => provider.services.cup.provide(key, { ephemeral: index % 2 === 0 })))
  assert.equal(listed(members), 2 * KEYS.length)
  return { members, provider }
}

test('a stop ends a thousand entries with a few messages, and the next start brings them back', async (t) => {
  const { members, provider } = await largeProvider(t)
  const watches = members.map((member) => follow(member, KEYS[1]))
  for (const watch of watches) await watch.shows(provider)
  const received = () => members.reduce((sum, { services }) => sum + services.cup.stats().messagesReceived, 0)
  const before = received()
  await provider.stop()
  assert.equal(listed(members), 0)
  assert.ok(received() - before < 30, `${received() - before} messages`)
  for (const watch of watches) await watch.shows()

  await provider.start()
  await until('all are listed again', () => listed(members) === 2 * KEYS.length, 60_000)
})

test('if a member does not confirm the farewell, each key is withdrawn', async (t) => {
  const { members, provider } = await largeProvider(t)
  for (const { services } of members) services.cup.runtime.node.repair.onMulticast = () => {}
  await provider.stop()
  assert.equal(listed(members), 0)
})

test('cup({ ttl }) is the lifetime of what contentRouting provides, unless a call gives another', async (t) => {
  const [node] = (await network(t, 1, { cup: { ttl: 86_400_000 } })).nodes
  await node.contentRouting.provide(CID.parse('bafkqaaa'))
  await node.services.cup.provide('brief', { ttl: 5000 })
  assert.deepEqual(
    node.services.cup.provided().map(({ ttl }) => ttl),
    [86_400_000, 5000]
  )
  for (const ttl of [999, 86_400_001, '1h']) assert.throws(() => cup({ ttl }), /ttl/)
})
