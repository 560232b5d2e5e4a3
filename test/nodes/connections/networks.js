import assert from 'node:assert/strict'
import { after, before, describe, it } from 'node:test'
import { createTestnet } from '../../../src/testnet.ts'
import { until } from '../../support/wait.js'
import { follow, ids, keyAt, overTcp, owns, range, text } from '../support.js'

/** Without the testnet's allowance, each node takes five connections a second from this host. */
const DEFAULT_LIBP2P = { libp2p: { connectionManager: {} } }
/** All the nodes share one event loop, so on a busy machine each of them is slow by their number. */
const PATIENT = { can: { joinTimeout: 240_000, failureTimeout: 30_000 }, cup: { timeout: 90_000 } }

/** What a network of any size must do. */
export function describeNetwork(size) {
  describe(`a network of ${size} with libp2p's default settings`, () => {
    let net
    const cups = () => net.nodes.map(({ services }) => services.cup)
    const total = (name) => cups().reduce((sum, cup) => sum + cup.stats()[name], 0)

    before(async () => {
      net = await createTestnet({ nodes: 1, ...DEFAULT_LIBP2P, ...PATIENT })
      await Promise.all(range(size - 1).map(() => net.add()))
      await net.settled()
    })
    after(() => net?.stop())

    it('forms when all join at once, with one zone each and mutual neighbours', () => {
      assert.equal(net.nodes.length, size)
      for (const node of net.nodes) {
        assert.equal(node.services.can.zones().length, 1)
        for (const { id } of node.services.can.neighbours()) {
          const other = net.nodes.find(({ peerId }) => peerId.equals(id))
          assert.ok(ids(other.services.can.neighbours()).includes(node.peerId.toString()))
        }
      }
    })

    it('lets every node find every key', async () => {
      await Promise.all(cups().map((cup, index) => cup.provide(`of ${index}`, { value: `value ${index}` })))
      for (const [index, provider] of net.nodes.entries()) {
        for (const entries of await Promise.all(cups().map((cup) => cup.lookup(`of ${index}`)))) {
          assert.deepEqual(ids(entries), ids([provider]))
          assert.equal(text(entries[0].value), `value ${index}`)
        }
      }
    })

    it('gives [] for a key with no provider on the first query', async () => {
      const cup = cups().at(-1)
      const key = keyAt(net.nodes[0], 'nobody')
      const { queriesSent } = cup.stats()
      assert.deepEqual(await cup.lookup(key), [])
      assert.equal(cup.stats().queriesSent - queriesSent, size === 1 ? 0 : 1)
    })

    it('shows the first provide to a watch begun before it', async () => {
      const watch = follow(net.nodes.at(-1), 'awaited')
      await watch.shows()
      await cups()[0].provide('awaited')
      await watch.shows(net.nodes[0])
    })

    it('answers a warm lookup without a message', async () => {
      await cups()[0].provide('warm')
      await Promise.all(cups().map((cup) => cup.lookup('warm')))
      const [messages, hits] = [total('messagesSent'), total('hits')]
      for (const cup of cups()) assert.equal((await cup.lookup('warm')).length, 1)
      assert.equal(total('messagesSent'), messages)
      assert.equal(total('hits'), hits + size)
    })

    it('clears all warm caches at a withdrawal, with no query', async () => {
      await cups()[0].provide('withdrawn')
      await Promise.all(cups().map((cup) => cup.lookup('withdrawn')))
      const queries = total('queriesSent')
      await cups()[0].withdraw('withdrawn')
      assert.deepEqual(await cups()[0].lookup('withdrawn'), [])
      await until('every cache is empty', () => cups().every((cup) => cup.inspect('withdrawn').entries?.length === 0))
      assert.equal(total('queriesSent'), queries)
    })

    if (size > 1) {
      it('sends one query for 1,000 concurrent lookups', async () => {
        await cups()[0].provide('crowd')
        const { cup } = net.nodes.find((node) => !owns(node, 'crowd')).services
        const before = cup.stats()
        const answers = await Promise.all(range(1000).map(() => cup.lookup('crowd')))
        assert.ok(answers.every((entries) => entries.length === 1))
        assert.equal(cup.stats().queriesSent - before.queriesSent, 1)
        assert.equal(cup.stats().coalesced - before.coalesced, 999)
      })
    }

    it('lets a node that never met the provider dial it from the entry', async () => {
      const provider = await net.add({ can: { mode: 'client' }, libp2p: overTcp() })
      const stranger = await net.add({ can: { mode: 'client' } })
      await provider.services.cup.provide('dial me')
      const [entry] = await stranger.services.cup.lookup('dial me')
      assert.equal(await stranger.peerStore.has(provider.peerId), false)
      assert.ok((await stranger.dial(entry.multiaddrs)).remotePeer.equals(provider.peerId))
      await Promise.all([provider.stop(), stranger.stop()])
    })

    it('takes 1,000 concurrent provides', async () => {
      const listed = total('directory')
      const cup = cups().at(-1)
      await Promise.all(range(1000).map((index) => cup.provide(`many ${index}`)))
      assert.equal(total('directory') - listed, 1000)
    })

    if (size > 2) {
      it('stops when all its nodes stop at the same moment', async () => {
        const { nodes } = net
        await Promise.all(nodes.map((node) => node.stop()))
        for (const node of nodes) assert.deepEqual([node.status, node.getConnections()], ['stopped', []])
      })
    }
  })
}
