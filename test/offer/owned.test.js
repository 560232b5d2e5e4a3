import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { MemoryDatastore } from 'datastore-core'
import { createGrant, ownedKey, revokeGrant } from '../../src/index.ts'
import { toGrant } from '../../src/libp2p/offer/arguments.ts'
import { catalogKey, instancesKey } from '../../src/offer/keys.ts'
import { signGrant } from '../../src/wire/grants.ts'
import { CLIENT, ids, network, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { changesAt, listsAt } from './support.js'

const HOUR = 3_600_000
const rejected = (message) => ({ name: 'RejectedError', message })

async function owned(t, members = 3, type = 'Ed25519') {
  const net = await network(t, members)
  const privateKey = await generateKeyPair(type, 2048)
  const keyOf = (name) => ownedKey(peerIdFromPrivateKey(privateKey), name)
  const grantTo = ({ peerId }, name, ttl = HOUR) => createGrant(privateKey, { name, to: peerId, ttl })
  return { net, privateKey, keyOf, grantTo, worker: await net.add(CLIENT), index: net.nodes[0].services.cup }
}

/** Publishes as a program would that has no check of its own. Its node's directory takes whatever it signs. */
function force({ services }, key, instance, grant) {
  const id = instance === undefined ? key : `${key}\u0100${instance}`
  const offer = { ttl: HOUR, value: undefined, grant: grant && toGrant(grant) }
  return new Promise((resolve) => services.cup.runtime.node.provider.provide(id, offer, resolve))
}

for (const type of ['Ed25519', 'secp256k1', 'RSA']) {
  test(`only an ${type} owner and its grantees provide its keys`, async (t) => {
    const { net, privateKey, keyOf, grantTo, worker, index } = await owned(t, 2, type)
    const owner = await net.add({ ...CLIENT, libp2p: { privateKey } })
    const { cup } = worker.services
    const key = keyOf('models/llama')
    await owner.services.cup.provide(key)
    await assert.rejects(cup.provide(key), rejected(RegExp(`takes a grant from ${owner.peerId}`)))
    await cup.withdraw(key)
    for (const [grant, message] of [
      [await grantTo(owner, 'models/'), /the grant is for \w{40}/],
      [await grantTo(worker, 'models'), /for another key/],
      [await grantTo(worker, 'models/llama2'), /for another key/]
    ]) {
      await assert.rejects(cup.provide(key, { grant }), rejected(message))
    }
    for (const name of ['models/llama', 'models/', '']) {
      await cup.provide(key, { grant: await grantTo(worker, name), instance: `by ${name}`, catalog: true })
    }
    assert.deepEqual(ids(await index.lookup(key)), ids([owner, worker, worker, worker]))
    assert.deepEqual(await index.list(keyOf('models/')), [key])
    await worker.stop()
    await until('it is withdrawn', async () => (await index.lookup(key)).length === 1)
  })
}

test("an authority takes nothing from a stranger, and so keeps an owned key's places", async (t) => {
  const { net, keyOf, grantTo, worker } = await owned(t, 1)
  const key = keyOf('billing')
  const terms = { scope: key, to: `${worker.peerId}`, serial: 1, expires: Date.now() + HOUR }
  const forged = Buffer.from(await signGrant(terms, await generateKeyPair('Ed25519'))).toString('base64url')
  await assert.rejects(worker.services.cup.provide(key, { grant: forged }), rejected(/not signed by the key's owner/))
  const places = [[key], [instancesKey(key), 'a'], [catalogKey(keyOf('')), 'billing']]
  for (const grant of [undefined, forged, await grantTo(worker, 'other')]) {
    for (const [place, instance] of places) assert.equal((await force(worker, place, instance, grant)).fault, 'invalid')
  }
  // Not even as a revocation, with a grant for every name.
  assert.equal((await force(worker, keyOf('').slice(0, -1), undefined, await grantTo(worker, ''))).fault, 'invalid')
  assert.equal(net.nodes[0].services.cup.runtime.node.directory.listings.size, 0)
})

test('readers leave out a stranger that the authority lists', async (t) => {
  const { net, keyOf, grantTo, worker } = await owned(t, 1)
  const [authority] = net.nodes
  const { cup } = (await net.add(CLIENT)).services
  const key = keyOf('billing')
  await force(authority, key)
  await force(authority, catalogKey(keyOf('')), 'billing')
  assert.deepEqual([await cup.lookup(key), await cup.list(keyOf(''))], [[], []])
  await worker.services.cup.provide(key, { grant: await grantTo(worker, 'billing'), instance: 'a' })
  await force(authority, instancesKey(key), 'a')
  await force(authority, key)
  assert.deepEqual(ids(await worker.services.cup.lookup(key)), ids([worker]))
  assert.equal(cup.stats().queriesSent, 2)
})

test('an entry ends with its grant, whether its provider lives or not, unless a new grant replaces it', async (t) => {
  const { net, keyOf, grantTo, worker } = await owned(t)
  const [killed, renewed] = [await net.add(CLIENT), await net.add(CLIENT)]
  const key = keyOf('billing')
  const errors = record(worker.services.cup, 'refresh:error')
  const short = await grantTo(worker, 'billing', 3000)
  await worker.services.cup.provide(key, { grant: short, value: 'lives' })
  await killed.services.cup.provide(key, { grant: await grantTo(killed, 'billing', 3000), value: 'killed' })
  for (const ttl of [3000, HOUR]) {
    await renewed.services.cup.provide(key, { grant: await grantTo(renewed, 'billing', ttl), value: 'renewed' })
  }
  await net.crash(killed)
  const changes = changesAt(net.nodes[0], key)
  await until('two have gone', () => changes.items.filter((item) => item.startsWith('removed')).length === 2)
  assert.deepEqual(ids(await net.nodes[1].services.cup.lookup(key)), ids([renewed]))
  await until('the provider is told', () => errors.length > 0)
  assert.match(errors[0].error.message, /the grant has ended/)
  assert.deepEqual(worker.services.cup.provided(), [])
  await assert.rejects(worker.services.cup.provide(key, { grant: short }), rejected(/has ended/))
})

test("a revocation ends a dead provider's entries and a live one's, and outlasts the node that published it", async (t) => {
  const { net, privateKey, keyOf, grantTo, worker, index } = await owned(t, 4)
  const [dead, reader, revoker] = [await net.add(CLIENT), await net.add(CLIENT), await net.add(CLIENT)]
  const key = keyOf('llama')
  const grants = [await grantTo(dead, ''), await grantTo(worker, '')]
  await dead.services.cup.provide(key, { grant: grants[0], catalog: true, value: 'dead' })
  await worker.services.cup.provide(key, { grant: grants[1], catalog: true, instance: 'live' })
  await net.crash(dead)
  const [changes, lists] = [changesAt(reader, key), listsAt(reader, keyOf(''))]
  await Promise.all([changes.endsWith('live'), lists.endsWith([key])])

  await revokeGrant(privateKey, grants[0], { cup: revoker.services.cup })
  assert.deepEqual(await revoker.services.cup.list(keyOf('')), [key])
  await changes.endsWith('removed -=dead')
  await revokeGrant(privateKey, grants[1], { cup: revoker.services.cup })
  assert.deepEqual([await revoker.services.cup.lookup(key), revoker.services.cup.provided()], [[], []])
  await lists.endsWith([])
  assert.deepEqual(lists.items, [[key], []])
  await until('the provider has given up', () => worker.services.cup.provided().length === 0)

  await revoker.stop()
  await assert.rejects(worker.services.cup.provide(key, { grant: grants[1] }), rejected(/revoked/))
  assert.match((await force(worker, key, undefined, grants[1])).detail, /revoked/)
  await worker.services.cup.provide(key, { grant: await grantTo(worker, '') })
  await until('a new grant counts', async () => (await index.lookup(key)).length === 1)
})

test('a node keeps its revocations across restarts, with or without a datastore, up to a named limit', async (t) => {
  const { net, privateKey, keyOf, grantTo } = await owned(t, 1)
  const workerKey = await generateKeyPair('Ed25519')
  const grants = await Promise.all(range(257).map(() => grantTo({ peerId: peerIdFromPrivateKey(workerKey) }, '')))
  const identity = await generateKeyPair('Ed25519')
  const revoke = ({ services: { cup } }, grant) => revokeGrant(privateKey, grant, { cup })
  const first = await net.add({ ...CLIENT, libp2p: { privateKey: identity } })
  await Promise.all(grants.slice(0, 255).map((grant) => revoke(first, grant)))
  await first.stop()
  const libp2p = { privateKey: identity, datastore: new MemoryDatastore() }
  const second = await net.add({ ...CLIENT, libp2p })
  await revoke(second, grants[255])
  await assert.rejects(revoke(second, grants[256]), { name: 'LimitError', message: /holds 256/ })

  await second.stop()
  const anew = await network(t, 1)
  await anew.add({ ...CLIENT, libp2p })
  const { cup } = (await anew.add({ ...CLIENT, libp2p: { privateKey: workerKey } })).services
  await until('it is published again', async () => (await cup.lookup(keyOf('').slice(0, -1))).length === 1)
  for (const grant of [grants[0], grants[255]]) await assert.rejects(cup.provide(keyOf('a'), { grant }), /revoked/)
  await cup.provide(keyOf('a'), { grant: grants[256] })
})

test('a withdrawal does not overtake a provide whose grant is being checked', async (t) => {
  const { keyOf, grantTo, worker, index } = await owned(t, 1)
  const { cup } = worker.services
  await Promise.all([cup.provide(keyOf('a'), { grant: await grantTo(worker, 'a') }), cup.withdraw(keyOf('a'))])
  assert.deepEqual([await index.lookup(keyOf('a')), cup.provided()], [[], []])
})

test('bad arguments are refused by name', async (t) => {
  const { privateKey, grantTo, worker, index } = await owned(t, 1)
  const options = { name: 'a', to: worker.peerId, ttl: HOUR }
  const [grant, other] = [await grantTo(worker, 'a'), await generateKeyPair('Ed25519')]
  for (const [call, message] of [
    [async () => ownedKey('nobody', 'a'), /owner must be a peer id/],
    [async () => ownedKey(worker.peerId, 'é'.repeat(451)), /name must be text of up to 900 bytes/],
    [() => createGrant(worker.peerId, options), /ownerPrivateKey must be/],
    [() => createGrant(privateKey, { ...options, ttl: undefined }), /ttl must be/],
    [() => createGrant(privateKey, { ...options, to: 7 }), /to must be a peer id/],
    [() => revokeGrant(other, grant, { cup: index }), /must be the key of/],
    [() => revokeGrant(privateKey, grant, { cup: worker }), /cup must be/]
  ]) {
    await assert.rejects(call, { name: 'InvalidParametersError', message })
  }
})
