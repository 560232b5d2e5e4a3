import assert from 'node:assert/strict'
import dns from 'node:dns'
import { before, describe, it, mock } from 'node:test'
import { bootstrap } from '@libp2p/bootstrap'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { dns as createDns } from '@multiformats/dns'
import { freePorts, ids, listenOn, loneNode, network, plainNode, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { portOf, proxy, silentServer } from './proxy.js'
import { relayNode, through, withRelays } from './relay.js'

/** The A records of the names under .test. No question leaves the process. */
const hosts = new Map()

function lookup(name, options, done) {
  const addresses = /^[\d.]+$/.test(name) ? [name] : (hosts.get(name) ?? [])
  const all = addresses.map((address) => ({ address, family: 4 }))
  const missing = Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' })
  process.nextTick(() =>
    all.length === 0 ? done(missing) : options.all ? done(null, all) : done(null, addresses[0], 4)
  )
}

const withTxt = (records) => ({
  query: async (name) => ({ Answer: (records[name] ?? []).map((record) => ({ type: 16, data: `dnsaddr=${record}` })) })
})

/** Each node provides a key, and then each must find them all. */
async function oneOverlay(nodes) {
  await Promise.all(nodes.map(({ services, peerId }) => services.cup.provide(`${peerId}`)))
  await until('each node finds the key of each', async () => {
    const lookups = nodes.flatMap(({ services }) => nodes.map(({ peerId }) => services.cup.lookup(`${peerId}`)))
    return (await Promise.all(lookups)).every((entries) => entries.length === 1)
  })
}

/** Linux answers at all of 127.0.0.0/8, and other systems only at 127.0.0.1. */
const MANY_HOSTS = { skip: process.platform !== 'linux' }

describe('finding the overlay', { concurrency: true }, () => {
  before(() => mock.method(dns, 'lookup', lookup))

  describe('a bootstrap name', { concurrency: true }, () => {
    const memberAt = (t, name, host, port) =>
      loneNode(t, {
        can: { bootstrap: [`/dns4/${name}/tcp/${port}`] },
        libp2p: { addresses: { listen: [`/ip4/${host}/tcp/${port}`] } }
      })

    it('joins members that start together, one A record each, beside a record that is dead', MANY_HOSTS, async (t) => {
      const [port] = await freePorts(1)
      const ips = ['127.0.0.2', '127.0.0.3', '127.0.0.4']
      hosts.set('together.test', [...ips, '127.0.0.5'])
      const nodes = await Promise.all(ips.map((ip) => memberAt(t, 'together.test', ip, port)))
      await oneOverlay(nodes)
    })

    it(
      'is looked up again, which merges overlays that were founded while it named only each founder',
      MANY_HOSTS,
      async (t) => {
        const [port] = await freePorts(1)
        const first = await memberAt(t, 'late.test', '127.0.0.2', port)
        const errors = record(first.services.can, 'bootstrap:error')
        await until('the missing name is reported', () => errors.some(({ reason }) => reason === 'unresolved'))
        hosts.set('late.test', ['127.0.0.2'])
        await first.services.can.ready()
        hosts.set('other.test', ['127.0.0.3'])
        const second = await memberAt(t, 'other.test', '127.0.0.3', port)
        await second.services.can.ready()
        assert.deepEqual(
          [first, second].flatMap(({ services }) => services.can.zones()),
          ['', '']
        )
        hosts.set('other.test', ['127.0.0.3', '127.0.0.2'])
        await oneOverlay([first, second])
      }
    )

    it('leads a client to the one live member among 40 records, and on to its successor', MANY_HOSTS, async (t) => {
      const [port] = await freePorts(1)
      const start = (host) => loneNode(t, { libp2p: { addresses: { listen: [`/ip4/${host}/tcp/${port}`] } } })
      const first = await start('127.0.0.2')
      hosts.set('many.test', [...range(39).map((index) => `127.0.1.${index + 1}`), '127.0.0.2'])
      const client = await loneNode(t, { can: { mode: 'client', bootstrap: [`/dns4/many.test/tcp/${port}`] } })
      await client.services.can.ready()
      await first.stop()
      const second = await start('127.0.0.3')
      hosts.set('many.test', ['127.0.0.3'])
      await until('it has the successor', () => `${ids(client.services.can.neighbours())}` === `${second.peerId}`)
    })

    it('with a peer id reaches that peer behind any of its records', MANY_HOSTS, async (t) => {
      const [port] = await freePorts(1)
      const start = (host) => loneNode(t, { libp2p: { addresses: { listen: [`/ip4/${host}/tcp/${port}`] } } })
      const [, wanted] = await Promise.all(['127.0.0.2', '127.0.0.3'].map(start))
      hosts.set('two.test', ['127.0.0.2', '127.0.0.3'])
      const can = { mode: 'client', bootstrap: [`/dns4/two.test/tcp/${port}/p2p/${wanted.peerId}`] }
      const client = await loneNode(t, { can })
      await client.services.can.ready()
      assert.deepEqual(ids(client.services.can.neighbours()), ids([wanted]))
    })

    it('of /dnsaddr starts an overlay, through a nested name and past a damaged record', async (t) => {
      const ports = await freePorts(3)
      const keys = await Promise.all(ports.map(() => generateKeyPair('Ed25519')))
      const [first, ...rest] = keys.map(
        (key, index) => `/ip4/127.0.0.1/tcp/${ports[index]}/p2p/${peerIdFromPrivateKey(key)}`
      )
      const resolver = withTxt({
        '_dnsaddr.cup.test': [
          '/ip4/127.0.0.1/tpc/1',
          first,
          '/dnsaddr/rest.test',
          '/dnsaddr/empty.test',
          '/dnsaddr/bad.test'
        ],
        '_dnsaddr.rest.test': [...rest, '', '/ip4/127.0.0.1/tcp/1/newer', '/ip4/127.0.0.1/tcp/1/p2p/12D3KooW'],
        '_dnsaddr.bad.test': ['nonsense']
      })
      const start = (privateKey, index) =>
        loneNode(t, {
          can: { bootstrap: ['/dnsaddr/cup.test'] },
          libp2p: { ...listenOn(ports[index]), privateKey, dns: resolver }
        })
      await oneOverlay(await Promise.all(keys.map(start)))
    })

    it("of /dnsaddr passes over foreign records, names a mistyped one, and leaves nothing in the resolver's cache", async (t) => {
      const [member] = (await network(t, 1)).nodes
      const texts = ['owner=ops', 'dnsaddr=/ip4/127.0.0.1/tpc/1']
      const answer = async (name) => ({ Answer: texts.map((data) => ({ name, type: 'TXT', TTL: 60, data })) })
      const resolver = createDns({ resolvers: { '.': answer } })
      const can = { mode: 'client', bootstrap: ['/dnsaddr/cup.test'] }
      const client = await loneNode(t, { can, libp2p: { dns: resolver, start: false } })
      const errors = record(client.services.can, 'bootstrap:error')
      await client.start()
      await until('the name is reported', () => errors.length > 0)
      assert.match(errors[0].error.message, /its record "dnsaddr=\/ip4\/127.0.0.1\/tpc\/1" holds no address/)
      texts.push(`dnsaddr=${member.getMultiaddrs()[0]}`)
      await client.services.can.ready()
      assert.deepEqual(resolver.cache.getAnswers('_dnsaddr.cup.test', 'TXT'), [])
      await resolver.query('_dnsaddr.cup.test', { types: [16] })
      assert.equal(resolver.cache.getAnswers('_dnsaddr.cup.test', 'TXT').length, 3, 'the resolver files them there')
    })

    it('of /dnsaddr may name the relay behind which a member is', async (t) => {
      const relay = await relayNode(t)
      const member = await loneNode(t, { libp2p: withRelays([through(relay)]) })
      const bootstrap = [`/dnsaddr/relay.test/p2p/${relay.peerId}/p2p-circuit/p2p/${member.peerId}`]
      const libp2p = {
        ...withRelays(),
        dns: withTxt({ '_dnsaddr.relay.test': ['nonsense', ...relay.getMultiaddrs()] })
      }
      const client = await loneNode(t, { can: { mode: 'client', bootstrap }, libp2p })
      await client.services.can.ready()
      assert.deepEqual(ids(client.services.can.neighbours()), ids([member]))
    })

    it('of a balancer merges two members that it first led to themselves', async (t) => {
      const nodes = []
      let sticky = true
      const balancer = await proxy(t, () => portOf(sticky ? nodes.at(-1) : nodes[0]))
      for (const _ of range(2)) {
        nodes.push(await loneNode(t, { can: { bootstrap: [balancer.address] }, libp2p: { start: false } }))
        await nodes.at(-1).start()
        await nodes.at(-1).services.can.ready()
      }
      sticky = false
      await oneOverlay(nodes)
    })
  })

  describe('bootstrap addresses', { concurrency: true }, () => {
    it('of one peer are all tried', async (t) => {
      const [member] = (await network(t, 1)).nodes
      const hole = await silentServer(t)
      const node = await loneNode(t, {
        can: { bootstrap: [`${hole.address}/p2p/${member.peerId}`, ...member.getMultiaddrs()] }
      })
      const errors = record(node.services.can, 'bootstrap:error')
      await node.services.can.ready()
      assert.deepEqual(errors, [])
    })

    it('have the time that libp2p gives a dial, which is more than a greeting has', async (t) => {
      const [member] = (await network(t, 1)).nodes
      const slow = await proxy(t, () => portOf(member), { delay: 4500 })
      const node = await loneNode(t, { can: { mode: 'client', bootstrap: [`${slow.address}/p2p/${member.peerId}`] } })
      const errors = record(node.services.can, 'bootstrap:error')
      await node.services.can.ready()
      assert.deepEqual([errors, slow.connections], [[], 1])
    })
  })

  describe('discover', { concurrency: true }, () => {
    const finding = (node) => ({ peerDiscovery: [bootstrap({ list: node.getMultiaddrs().map(String), timeout: 0 })] })

    it('joins through a peer that peerDiscovery finds, and founds nothing', async (t) => {
      const [member] = (await network(t, 1)).nodes
      for (const mode of ['member', 'client']) {
        const node = await loneNode(t, { can: { discover: true, mode }, libp2p: finding(member) })
        await node.services.can.ready()
        assert.deepEqual(ids(node.services.can.neighbours()), ids([member]))
      }
      assert.equal(member.services.can.stats().yields, 0)
    })

    it("merges overlays over the application's connection, but not with another network or a denied peer", async (t) => {
      const denied = await loneNode(t)
      const allowPeer = (peer) => !peer.equals(denied.peerId)
      const [node, friend] = await Promise.all([loneNode(t, { can: { discover: true, allowPeer } }), loneNode(t)])
      const foreign = await loneNode(t, { can: { network: 'other', discover: true } })
      const ordinary = await plainNode(t, { services: { identify: identify() } })
      await Promise.all([node, foreign].map(({ services }) => services.can.ready()))
      for (const other of [denied, foreign, ordinary, friend]) await node.dial(other.getMultiaddrs())
      await oneOverlay([node, friend])
      assert.deepEqual(
        [denied, foreign].flatMap(({ services }) => services.can.zones()),
        ['', '']
      )
      assert.equal(ordinary.getConnections().length, 1)
    })
  })
})
