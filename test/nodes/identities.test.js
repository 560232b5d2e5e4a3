import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { NodeProcess } from '../faults/node-process.js'
import { until } from '../support/wait.js'
import { CLIENT, follow, ids, keyAt, network } from './support.js'

test('Ed25519, secp256k1 and RSA identities provide, withdraw, hold and hand over each other’s entries', async (t) => {
  const net = await network(t, 1)
  for (const type of ['secp256k1', 'RSA']) await net.add({ libp2p: { privateKey: await generateKeyPair(type) } })
  await net.settled()
  const members = net.nodes
  const client = await net.add(CLIENT)
  const keys = members.map((member) => keyAt(member))
  for (const key of keys) {
    await Promise.all(members.map(({ services }) => services.cup.provide(key)))
    for (const { services } of net.nodes) assert.deepEqual(ids(await services.cup.lookup(key)), ids(members))
  }
  const watches = keys.map((key) => follow(client, key))
  await members[1].stop()
  await net.add()
  await Promise.all(watches.map((watch) => watch.shows(members[0], members[2])))
  await members[2].stop()
  await Promise.all(watches.map((watch) => watch.shows(members[0])))
})

async function withClockOff(t, net, skew, mode) {
  const other = new NodeProcess({ skew, can: { mode, bootstrap: net.bootstrap.map(String) } })
  t.after(() => other.kill())
  await other.started
  await other.call('ready')
  return other
}

test('members whose clocks are two minutes apart take each other’s entries, at their own lifetimes', async (t) => {
  const net = await network(t, 1)
  const [behind] = net.nodes
  const { cup, can } = behind.services
  const ahead = await withClockOff(t, net, 120_000, 'member')
  const keys = ['0', '1'].map((half) => [...'abcdefghijklmnop'].find((key) => can.locate(key).startsWith(half)))
  for (const key of keys) {
    await cup.provide(key, { ttl: 30_000 })
    await ahead.call('provide', key, { ttl: 30_000 })
    const entries = await cup.lookup(key)
    assert.deepEqual(ids(entries), ids([behind, ahead]))
    assert.ok(entries.every(({ expires }) => expires > Date.now() && expires <= Date.now() + 31_000))
    assert.deepEqual(await ahead.call('lookup', key), ids([behind, ahead]))
    await cup.withdraw(key)
    await until('the withdrawal is seen', async () => (await ahead.call('lookup', key)).length === 1)
  }
})
