import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { loadIdentity } from '../../src/cli/identity/index.ts'
import { announcedAddresses } from '../../src/cli/provider/announce.ts'
import { network } from '../nodes/support.js'
import { assertFails, cup, scratch, start } from './command.js'

const ID = '12D3KooWLC8TyVjvaC7syU2JztMvJD3QoTCqrVfG2Rn3qv4CTE6d'

test('an entry has the announced addresses, also of transports that the command lacks', async (t) => {
  const net = await network(t, 1)
  const identity = join(scratch(), 'peer.key')
  const id = peerIdFromPrivateKey(await loadIdentity(identity))
  const relayed = `/ip4/127.0.0.1/tcp/2/p2p/${ID}/p2p-circuit`
  const given = `127.0.0.1:1\n/ip4/127.0.0.1/udp/1/quic-v1/webtransport/p2p/${id}\n${relayed}/p2p/${id}\n`
  const run = start(['provide', 'k', '--identity', identity, '--announce', given, '--bootstrap', net.bootstrap[0]])
  await run.wrote('stdout', /provided/)
  const [{ multiaddrs }] = await net.nodes[0].services.cup.lookup('k')
  const expected = ['/ip4/127.0.0.1/tcp/1', '/ip4/127.0.0.1/udp/1/quic-v1/webtransport', relayed]
  assert.deepEqual(
    multiaddrs.map(String),
    expected.map((address) => `${address}/p2p/${id}`)
  )
  await run.stop()
})

test('an address that could not lead to the provider is refused', () => {
  for (const [texts, message] of [
    [['kubo'], /is not a multiaddr/],
    [['/ip4/0.0.0.0/tcp/4001'], /real host and port/],
    [['/ip6/::1/udp/0/quic-v1'], /real host and port/],
    [[`/p2p/${ID}`], /real host and port/],
    [['/ip4/127.0.0.1/tcp/1/p2p/12D3KooWP7ThZCK1UPTjexiiHQpvccjeWcCUsYmCiUEbH9zLXzb9'], /is another peer's/],
    [[`/dns4/${'a'.repeat(260)}/tcp/1`], /over 256 bytes/],
    [Array.from({ length: 17 }, (_, index) => `127.0.0.1:${index + 1}`), /17 addresses, and an entry may have 16/]
  ]) {
    assert.throws(() => announcedAddresses(texts, ID), { name: 'UsageError', message })
  }
})

test('no identity is made for announced addresses', async () => {
  const args = ['provide', 'k', '--announce', '127.0.0.1:1', '--bootstrap', '127.0.0.1:1']
  const mistyped = join(scratch(), 'confg')
  assertFails(await cup(args), 2, /--announce needs --identity/)
  assertFails(await cup([...args, '--identity', mistyped]), 2, /there is no .*confg/)
  assert.equal(existsSync(mistyped), false)
})
