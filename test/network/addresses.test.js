import assert from 'node:assert/strict'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { isConfirmedPublic, ownAddresses } from '../../src/libp2p/reachability/own-addresses.ts'
import { follow, network, range } from '../nodes/support.js'
import { until } from '../support/wait.js'

test('addresses are ranked before they are cut, and one of each kind is kept', () => {
  const tcp = (host) => `/ip4/${host}/tcp/1`
  const relayed = `${tcp('1.2.3.4')}/p2p/12D3KooWLC8TyVjvaC7syU2JztMvJD3QoTCqrVfG2Rn3qv4CTE6d/p2p-circuit`
  const bridges = range(20).map((index) => tcp(`172.17.${index}.1`))
  const name = '/dns4/db.test/tcp/1'
  const all = [tcp('127.0.0.1'), ...bridges, tcp('192.168.1.5'), relayed, tcp('1.2.3.5'), name].map((text) =>
    multiaddr(text)
  )
  const typeOf = (address) => (`${address}` === name ? 'announce' : 'transport')
  const manager = {
    getAddresses: () => all,
    getAddressesWithMetadata: () =>
      all.map((address) => ({ multiaddr: address, type: typeOf(address), verified: true }))
  }
  const kept = [name, tcp('1.2.3.5'), relayed, tcp('192.168.1.5'), ...bridges.slice(0, 11), tcp('127.0.0.1')]
  assert.deepEqual(ownAddresses(manager), kept)
})

test('only a public IP that libp2p has tested, and lately, stands in for a dial-back', () => {
  const confirmed = { multiaddr: multiaddr('/ip4/1.2.3.4/tcp/1'), type: 'observed', verified: true, expires: Infinity }
  const judge = (change) => isConfirmedPublic({ getAddressesWithMetadata: () => [{ ...confirmed, ...change }] })
  const others = ['/ip4/10.0.0.1/tcp/1', '/dns4/db.test/tcp/1', '/ip4/1.2.3.4/tcp/1/p2p-circuit']
  const changes = [
    { verified: false },
    { expires: 0 },
    { type: 'announce' },
    ...others.map((text) => ({ multiaddr: multiaddr(text) }))
  ]
  assert.equal(judge({}), true)
  assert.deepEqual(changes.filter(judge), [])
})

test('an address that changes with no event is announced to neighbours and in entries', async (t) => {
  const net = await network(t, 1)
  let name = 'old.test'
  const announceFilter = (own) => (own.length === 0 ? [] : [...own, multiaddr(`/dns4/${name}/tcp/1`)])
  const mover = await net.add({ libp2p: { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'], announceFilter } } })
  await mover.services.cup.provide('db')
  const watch = follow(net.nodes[0], 'db')
  await watch.reaches('the old name', ([entry]) => `${entry.multiaddrs}`.includes('old.test'))
  await until(
    "libp2p's own late event has passed",
    async () => (await mover.peerStore.get(mover.peerId).catch(() => {}))?.addresses.length
  )
  name = 'new.test'
  await watch.reaches('the new name', ([entry]) => `${entry.multiaddrs}`.includes('new.test'))
  await until('the neighbour knows', () =>
    `${net.nodes[0].services.can.neighbours()[0].multiaddrs}`.includes('new.test')
  )
})
