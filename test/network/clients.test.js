/** Which member a client attaches to, on real nodes. `test/core/homes.test.js` has the rules in virtual time. */
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { CLIENT, follow, ids, keyAt, loneNode, network, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { portOf, proxy, silentServer } from './proxy.js'

const homeOf = (client) => ids(client.services.can.neighbours())[0]

describe('a client', { concurrency: true }, () => {
  it('behind a balancer that reloads is back before its will takes effect, whichever member is next', async (t) => {
    const net = await network(t, 3)
    let turn = 0
    const balancer = await proxy(t, () => portOf(net.nodes[turn++ % 3]))
    // To the client, the members' own addresses drop packets.
    const hole = multiaddr((await silentServer(t)).address)
    const resolvers = {
      firewall: {
        canResolve: (address) => net.nodes.some((node) => `${address}`.includes(`/tcp/${portOf(node)}/`)),
        resolve: async () => [hole]
      }
    }
    const can = { mode: 'client', bootstrap: [balancer.address] }
    const client = await loneNode(t, { can, libp2p: { connectionManager: { resolvers } } })
    await client.services.cup.provide('web', { ephemeral: true })
    const watch = follow(net.nodes[0], 'web')
    await watch.shows(client)
    const joins = record(client.services.can, 'ready')
    for (const round of range(3)) {
      // A will that is not refuted takes effect 2.5 s after the link's end.
      const overdue = AbortSignal.timeout(3500)
      turn += round
      balancer.reload()
      await until('it has a member again', () => joins.length > round)
      await until('the will would have taken effect', () => overdue.aborted)
    }
    assert.deepEqual(watch.sets.map(ids), [ids([client])])
  })

  it('that knows only a full member is sent on, and fails at once if all are full', async (t) => {
    const net = await network(t, 3, { can: { maxClients: 1 } })
    const bootstrap = net.nodes[0].getMultiaddrs()
    const homes = []
    for (const _ of range(3)) {
      const client = await loneNode(t, { can: { mode: 'client', bootstrap } })
      await client.services.cup.provide('key')
      homes.push(homeOf(client))
    }
    assert.deepEqual(homes.sort(), ids(net.nodes))
    const last = await loneNode(t, { can: { mode: 'client', bootstrap } })
    await assert.rejects(last.services.can.ready(), { final: true, message: /the limit of 1 clients is reached/ })
  })

  it('that allowPeer no longer admits is put out by recheckPeers, and so is a member', async (t) => {
    const banned = new Set()
    const net = await network(t, 3, { can: { allowPeer: async (peer) => !banned.has(`${peer}`) } })
    const [first, second, member] = net.nodes
    const [client, innocent] = [await net.add(CLIENT), await net.add(CLIENT)]
    for (const { services } of [client, innocent, member]) await services.cup.provide('web')
    const watch = follow(first, 'web')
    await watch.shows(client, innocent, member)
    const recheck = async () => (await Promise.all(net.nodes.map(({ services }) => services.can.recheckPeers()))).flat()
    assert.deepEqual(await recheck(), [])

    for (const { peerId } of [client, member]) banned.add(`${peerId}`)
    const errors = record(client.services.can, 'bootstrap:error')
    assert.deepEqual(new Set((await recheck()).map(String)), banned)
    assert.ok([first, second].every(({ services }) => !ids(services.can.neighbours()).includes(`${member.peerId}`)))
    await watch.shows(innocent)
    assert.deepEqual(ids(await second.services.cup.lookup('web')), ids([innocent]))
    await until('the client is told why', () => errors.some(({ reason }) => reason === 'denied'))
  })

  it('that one member has put out can list nothing there through another, until it is admitted again', async (t) => {
    const banned = new Set()
    const strict = await loneNode(t, { can: { allowPeer: (peer) => !banned.has(`${peer}`) } })
    const lenient = await loneNode(t, { can: { bootstrap: strict.getMultiaddrs() } })
    await lenient.services.can.ready()
    const client = await loneNode(t, { can: { mode: 'client', bootstrap: lenient.getMultiaddrs() } })
    const key = keyAt(strict)
    await client.services.cup.provide(key)
    banned.add(`${client.peerId}`)
    await strict.services.can.recheckPeers()
    assert.deepEqual(await strict.services.cup.lookup(key), [])
    await assert.rejects(client.services.cup.provide(key), /allowPeer does not admit the provider/)
    banned.clear()
    await strict.services.can.recheckPeers()
    await client.services.cup.provide(key)
    assert.deepEqual(ids(await strict.services.cup.lookup(key)), ids([client]))
  })

  it('whose admission was under way at recheckPeers is asked about again', async (t) => {
    const slow = Promise.withResolvers()
    let asked = 0
    const member = await loneNode(t, { can: { allowPeer: () => (asked++ === 0 ? slow.promise : false) } })
    const client = await loneNode(t, { can: { mode: 'client', bootstrap: member.getMultiaddrs() } })
    await until('allowPeer is asked', () => asked > 0)
    await member.services.can.recheckPeers()
    slow.resolve(true)
    await assert.rejects(client.services.can.ready(), /allowPeer does not admit/)
  })
})
