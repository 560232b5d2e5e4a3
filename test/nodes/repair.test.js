// On real nodes: an answer is true or fails, providers put back what is lost, and dead providers leave.
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { MemoryDatastore } from 'datastore-core'
import { ailments } from '../../src/cli/health.ts'
import { keyFromBytes } from '../../src/core/key.ts'
import { Store } from '../../src/libp2p/storage/store.ts'
import { until } from '../support/wait.js'
import { CLIENT, follow, freePorts, ids, keyAt, keysAt, listenOn, loneNode, network, range, record } from './support.js'

/** So long that no refresh can cover up a loss, and no expiry can remove a dead provider. */
const DAY = 86_400_000
const KEYS = range(20).map((index) => `key ${index}`)
const EPHEMERAL = { ephemeral: true, ttl: DAY }

const provideAll = ({ services }, keys) => Promise.all(keys.map((key) => services.cup.provide(key, { ttl: DAY })))
const total = (nodes, name) => nodes.reduce((sum, { services }) => sum + services.cup.stats()[name], 0)
const clientOf = (...members) => ({
  can: { mode: 'client', bootstrap: members.flatMap((node) => node.getMultiaddrs()) }
})
const homeOf = (net, client) => net.nodes.find(({ peerId }) => peerId.equals(client.services.can.neighbours()[0].id))

async function assertListed({ services }, keys, provider) {
  await Promise.all(
    keys.map(async (key) => assert.deepEqual(ids(await services.cup.lookup(key)), ids([provider]), key))
  )
}

/** libp2p's options for a node that comes back at the same address, with its datastore or with none. */
async function restartable(stored) {
  const [port] = await freePorts(1)
  const libp2p = {
    ...listenOn(port),
    connectionManager: { allow: ['/ip4/127.0.0.1'] },
    privateKey: await generateKeyPair('Ed25519')
  }
  return stored ? { ...libp2p, datastore: new MemoryDatastore() } : libp2p
}

describe('repair', { concurrency: true }, () => {
  test('a member that loses its network says so, fails its calls, keeps its watches, and catches up', async (t) => {
    const net = await network(t, 4)
    const [provider] = net.nodes
    let offline = false
    const connectionGater = { denyDialMultiaddr: () => offline, denyInboundConnection: () => offline }
    const member = await net.add({ libp2p: { connectionGater }, cup: { timeout: 3000 } })
    const { can, cup } = member.services
    await net.settled()
    const [withdrawn, added, ...own] = keysAt(member, 5, 'own')
    await provideAll(provider, [...KEYS, ...own, withdrawn])
    const watches = [follow(member, withdrawn), follow(member, keyAt(provider, 'watched')), follow(member, KEYS[0])]
    await Promise.all([watches[0].shows(provider), watches[1].shows(), watches[2].shows(provider)])
    const [cutOffs, returns] = [record(can, 'cut-off'), record(can, 'ready')]
    const zones = can.zones()

    offline = true
    for (const connection of member.getConnections()) connection.abort(new Error('the network is down'))
    await until('it says that it is cut off', () => cutOffs.length > 0)
    const failure = { name: 'UnavailableError', message: /cut off/ }
    await Promise.all([
      ...[...KEYS.slice(1), ...own].map((key) => assert.rejects(cup.lookup(key), failure)),
      assert.rejects(cup.provide(own[0]), failure),
      provider.services.cup.withdraw(withdrawn),
      provideAll(provider, [added])
    ])
    assert.deepEqual([can.stats().cutOff, can.stats().ready, can.zones()], [true, false, zones])
    assert.match(ailments(can).join(), /cut off/)
    assert.deepEqual(
      watches.map(({ sets }) => sets.length),
      [1, 1, 1]
    )

    offline = false
    await until('it is back', () => returns.length > 0)
    await watches[0].shows()
    await net.settled()
    for (const node of net.nodes) await assertListed(node, [...KEYS, ...own, added], provider)
    assert.deepEqual([can.stats().cutOff, cutOffs.length, watches[2].sets.length], [false, 1, 1])
  })

  test('the last survivor of five takes the whole space, and answers for all of it', async (t) => {
    const net = await network(t, 5)
    const [survivor, ...others] = net.nodes
    const provider = await net.add(clientOf(survivor))
    await provideAll(provider, KEYS)
    await Promise.all(others.map(net.crash))
    await assertListed(survivor, KEYS, provider)
    assert.deepEqual(await survivor.services.cup.lookup('nobody has this'), [])
    await net.settled()
    assert.deepEqual([survivor.services.can.zones(), survivor.services.can.stats().cutOff], [[''], false])
  })

  test('entries whose three holders crash together come back from a provider that noticed nothing', async (t) => {
    const net = await network(t, 6)
    const owner = net.nodes.at(-1)
    const keys = keysAt(owner, 20)
    const holds = (node) => total([node], 'directory') + total([node], 'copies') > 0
    await owner.services.cup.provide(keyAt(owner, 'shows the holders'))
    const provider = await net.add(clientOf(net.nodes.find((node) => !holds(node))))
    await provideAll(provider, keys)
    const survivors = net.nodes.filter((node) => node !== provider && !holds(node))
    assert.deepEqual([survivors.length, total(survivors, 'recalls')], [3, 0])
    await Promise.all(net.nodes.filter(holds).map(net.crash))
    await Promise.all(survivors.map((node) => assertListed(node, keys, provider)))
    assert.ok(total(survivors, 'recalls') > 0)
  })

  for (const mode of ['client', 'member']) {
    test(`a crashed ${mode}’s ephemeral entry goes, its other stays, and a restart brings it back ephemeral`, async (t) => {
      const net = await network(t, 3)
      const gateway = await net.add(CLIENT)
      const libp2p = { privateKey: await generateKeyPair('Ed25519'), datastore: new MemoryDatastore() }
      const worker = await net.add({ libp2p, can: { mode }, cup: { ephemeral: true } })
      await worker.services.cup.provide('api', { ttl: DAY })
      await worker.services.cup.provide('archive', { ttl: DAY, ephemeral: false })
      const watch = follow(gateway, 'api')
      await watch.shows(worker)
      await net.crash(worker)
      await watch.shows()

      // This run's default is not ephemeral, so only the datastore can make the entry so.
      const again = await net.add({ libp2p, can: { mode } })
      await watch.shows(again)
      await net.crash(again)
      await watch.shows()
      await assertListed(gateway, ['archive'], again)
    })
  }

  test('a live ephemeral provider stays listed when its member crashes, and a dead one of that member goes', async (t) => {
    const net = await network(t, 4)
    const [reader, home] = net.nodes
    const [live, dead] = [await net.add(clientOf(home)), await net.add(clientOf(home))]
    for (const { services } of [live, dead]) await services.cup.provide('api', EPHEMERAL)
    const watch = follow(reader, 'api')
    await watch.shows(live, dead)
    // Nothing public shows that a will has arrived.
    const wills = ({ services }) => services.cup.runtime.node.repair.executor.deposits.size
    await until('two members have each will', () => net.nodes.reduce((sum, node) => sum + wills(node), 0) === 4)
    assert.deepEqual([homeOf(net, live), homeOf(net, dead)], [home, home])
    await Promise.all([net.crash(home), net.crash(dead)])
    await watch.shows(live)
    await net.settled()
    await live.services.cup.provide('api', { ...EPHEMERAL, value: 'still here' })
    await watch.showsValue('still here')
    assert.deepEqual(watch.sets.map(ids), [ids([live, dead]), ids([live]), ids([live])])
  })
})

// Apart from the others, since a recall waits only so long for clients, whose handshakes need the processor.
describe('a restart of all members', { concurrency: true }, () => {
  for (const [size, stored] of [
    [1, true],
    [1, false],
    [3, true],
    [3, false]
  ]) {
    const who = size === 1 ? 'the sole member restarts' : `all ${size} members restart`
    test(`a client is listed again when ${who} ${stored ? 'with' : 'without'} a datastore`, async (t) => {
      const settings = await Promise.all(range(size).map(() => restartable(stored)))
      const bootstrap = settings.flatMap(({ addresses }) => addresses.listen)
      const startAll = () => Promise.all(settings.map((libp2p) => loneNode(t, { libp2p, can: { bootstrap } })))
      const members = await startAll()
      const [provider, reader] = await Promise.all(range(2).map(() => loneNode(t, clientOf(...members))))
      await provideAll(provider, KEYS)
      const watch = follow(reader, KEYS[0])
      await watch.shows(provider)

      await Promise.all(members.map((member) => member.stop()))
      const again = await startAll()
      // Only a datastore tells a member that the overlay is not new, before the first client does.
      if (stored) await Promise.all(again.map((member) => assertListed(member, KEYS, provider)))
      await until('the members have all the entries', () => total(again, 'directory') === KEYS.length)
      await assertListed(reader, KEYS, provider)
      assert.ok(total(again, 'recalls') > 0)
      await provider.services.cup.provide(KEYS[0], { value: 'later' })
      await watch.reaches('the change', ([entry]) => entry?.value !== undefined)
      assert.deepEqual(watch.sets.map(ids), [ids([provider]), ids([provider])])
    })
  }
})

// By itself, since it keeps the process busy for longer than the others' timers would bear.
test('a new provide does not queue behind the keys that a start restores', async (t) => {
  const count = 3000
  const net = await network(t, 1)
  const datastore = new MemoryDatastore()
  const store = new Store(datastore, 'cup')
  const keyOf = (index) => keyFromBytes(new TextEncoder().encode(`stored ${index}`))
  await Promise.all(range(count).map((index) => store.saveOffer(keyOf(index), { ttl: DAY })))
  const provider = await net.add({ ...CLIENT, libp2p: { datastore } })
  await provider.services.cup.provide('new')
  const ahead = total(net.nodes, 'directory')
  assert.ok(ahead < count / 2, `${ahead} of ${count} restored keys went first`)
  await until('all are restored', () => total(net.nodes, 'directory') === count + 1)
})
