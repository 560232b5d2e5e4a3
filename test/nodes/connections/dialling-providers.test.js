import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { TypedEventEmitter } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { MAX_BYTES, ProviderAddresses } from '../../../src/libp2p/storage/provider-addresses.ts'
import { MAX_STORED_BYTES, StoredAddresses } from '../../../src/libp2p/storage/stored-addresses.ts'
import { until } from '../../support/wait.js'
import { CLIENT, follow, loneNode, network, plainNode, range } from '../support.js'

/** Two clients of one member, which so know nothing of each other. The provider listens. */
async function strangers(t, askerOptions = {}) {
  const net = await network(t, 1)
  const privateKey = await generateKeyPair('Ed25519')
  const startProvider = async () => {
    const provider = await loneNode(t, { can: { mode: 'client', bootstrap: net.bootstrap }, libp2p: { privateKey } })
    await provider.services.cup.provide('printer')
    return provider
  }
  const provider = await startProvider()
  return { member: net.nodes[0], startProvider, provider, asker: await net.add({ ...CLIENT, libp2p: askerOptions }) }
}

const NOWHERE = '/ip4/127.0.0.1/tcp/1'
const newId = async () => peerIdFromPrivateKey(await generateKeyPair('Ed25519'))

const reaches = async (asker, id, provider) =>
  assert.equal(String((await asker.dial(id)).remoteAddr), String(provider.getMultiaddrs()[0]))

describe('dialling a provider by its id', { concurrency: true }, () => {
  test('works after a lookup, which writes nothing to the peer store', async (t) => {
    const { provider, asker } = await strangers(t)
    await assert.rejects(asker.dial(provider.peerId), { name: 'NoValidAddressesError' })
    const [{ id }] = await asker.services.cup.lookup('printer')
    assert.equal(await asker.peerStore.has(id), false)
    await reaches(asker, id, provider)
  })

  test('works after a watch, also once the provider has moved to another port', async (t) => {
    const { provider, asker, startProvider } = await strangers(t)
    const sets = asker.services.cup.watch('printer')
    const [{ id }] = (await sets.next()).value
    await reaches(asker, id, provider)
    await provider.stop()
    assert.deepEqual((await sets.next()).value, [])
    await asker.hangUp(id)
    const moved = await startProvider()
    await sets.next()
    await reaches(asker, id, moved)
  })

  test('a repeated lookup leaves the peer store alone, also after a change of the value', async (t) => {
    const { provider, asker } = await strangers(t)
    const watch = follow(asker, 'printer')
    await watch.shows(provider)
    const has = t.mock.method(asker.peerStore, 'has')
    await asker.services.cup.lookup('printer')
    await provider.services.cup.provide('printer', { value: 'new' })
    await watch.showsValue('new')
    await asker.services.cup.lookup('printer')
    assert.equal(has.mock.callCount(), 0)
  })

  for (const when of ['before', 'after']) {
    test(`works although the peer store got a wrong address ${when} the first lookup`, async (t) => {
      const { member, provider, asker } = await strangers(t)
      const mislead = () => asker.peerStore.merge(provider.peerId, { multiaddrs: [multiaddr(NOWHERE)] })
      const scan = t.mock.method(asker.peerStore, 'forEach')
      if (when === 'before') await mislead()
      await member.services.cup.provide('first')
      await asker.services.cup.lookup('first')
      await scan.mock.calls[0].result
      if (when === 'after') await mislead()
      const [{ id }] = await asker.services.cup.lookup('printer')
      await reaches(asker, id, provider)
    })
  }

  test('the peer store is asked only about a peer of which it may have other addresses', async (t) => {
    const { peerStore } = await plainNode(t)
    const [known, stranger] = await Promise.all(range(2).map(newId))
    await peerStore.merge(known, { multiaddrs: [multiaddr(NOWHERE)] })
    const events = new TypedEventEmitter()
    const stored = new StoredAddresses({ peerStore, events })
    assert.ok(stored.mayDiffer(String(stranger), [NOWHERE]), 'it cannot know before it has read the store')
    await until('it has read the store', () => !stored.mayDiffer(String(stranger), [NOWHERE]))
    assert.ok(!stored.mayDiffer(String(known), [`${NOWHERE}/p2p/${known}`]))
    assert.ok(stored.mayDiffer(String(known), [NOWHERE, '/ip4/127.0.0.1/tcp/2']))

    const addresses = range(16).map((index) => ({ multiaddr: `/dns4/${'x'.repeat(230)}/tcp/${index}` }))
    for (const id of range(Math.ceil(MAX_STORED_BYTES / (16 * 230))))
      events.safeDispatchEvent('peer:update', { detail: { peer: { id, addresses } } })
    assert.ok(stored.mayDiffer(String(known), ['/ip4/127.0.0.1/tcp/2']), 'a peer that made room counts as unknown')
  })

  for (const [fault, has] of Object.entries({
    fails: () => Promise.reject(new Error()),
    hangs: () => new Promise(() => {})
  })) {
    test(`a lookup is answered although the peer store ${fault}`, async (t) => {
      const { asker } = await strangers(t)
      t.mock.method(asker.peerStore, 'has', has)
      assert.equal((await asker.services.cup.lookup('printer')).length, 1)
    })
  }

  test("the node's other peer routers still find what no lookup has given", async (t) => {
    const other = await plainNode(t)
    const info = { id: other.peerId, multiaddrs: other.getMultiaddrs() }
    const router = {
      findPeer: async () => info,
      async *getClosestPeers() {
        yield info
      }
    }
    const { asker } = await strangers(t, { peerRouters: [() => router] })
    await reaches(asker, other.peerId, other)
    assert.deepEqual(await Array.fromAsync(asker.peerRouting.getClosestPeers(new Uint8Array(32))), [info])
  })

  test("without other routers, libp2p's random walk fails as it does without CUP", async (t) => {
    const node = await loneNode(t)
    await assert.rejects(Array.fromAsync(node.peerRouting.getClosestPeers(new Uint8Array(32))), {
      name: 'NoPeerRoutersError'
    })
    await assert.rejects(node.components.randomWalk.walk().next(), { name: 'NoPeerRoutersError' })
  })

  test('what is remembered has a bound, and the least recently used goes first', async (t) => {
    const node = await plainNode(t)
    const router = new ProviderAddresses(node.components)
    const addresses = range(16).map((index) => `/dns4/${'x'.repeat(230)}/tcp/${index}`)
    const count = Math.ceil(MAX_BYTES / addresses.join('').length)
    const [used, unused] = await Promise.all(range(2).map(newId))
    const see = (provider) => router.remember([{ record: { provider: String(provider), addresses, sequence: 1 } }])
    await see(unused)
    for (const index of range(count)) await Promise.all([see(used), see(`peer ${index}`)])
    assert.equal((await router.findPeer(used)).multiaddrs.length, 16)
    await assert.rejects(router.findPeer(unused), { name: 'NotFoundError' })
  })
})
