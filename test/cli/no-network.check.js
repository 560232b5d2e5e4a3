import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { createTestnet } from '../../src/testnet.ts'
import { assertFails, cup, member, portOf, silentServer, start, withoutId } from './command.js'

async function overlay(t, can) {
  const net = await createTestnet({ nodes: 1, can })
  t.after(() => net.stop())
  return net
}

async function deadAddress(t) {
  const net = await overlay(t)
  const [address] = net.bootstrap
  await net.stop()
  return address
}

test('a dead bootstrap peer is reported without waiting for the timeout, unless another is alive', async (t) => {
  const [live] = (await overlay(t)).bootstrap
  const dead = await deadAddress(t)
  const run = await cup(['provide', 'printer', '--bootstrap', dead])
  assertFails(run, 4, /Cannot join the overlay.*ECONNREFUSED.*that `cup node` is running there/)
  assert.equal(run.stdout, '')
  assertFails(await cup(['lookup', 'printer', '--bootstrap', `${dead}\n${live}`]), 3, /no provider/)
})

test('a peer that says nothing is given up after --timeout', async (t) => {
  const address = `/ip4/127.0.0.1/tcp/${await silentServer(t)}/ws`
  assertFails(await cup(['watch', 'printer', '--bootstrap', address, '--timeout', 0.3]), 4, /Not joined after 300 ms/)
})

test('an address with an old peer id says so', async (t) => {
  const [live] = (await overlay(t)).bootstrap
  const stale = `${withoutId(live)}/p2p/12D3KooWLC8TyVjvaC7syU2JztMvJD3QoTCqrVfG2Rn3qv4CTE6d`
  assertFails(await cup(['lookup', 'printer', '--bootstrap', stale]), 4, /Another peer is there now/)
})

test('--network and --dimensions must be those of the overlay', async (t) => {
  const through = ['--bootstrap', (await overlay(t, { network: 'office', dimensions: 3 })).bootstrap[0]]
  assertFails(await cup(['node', ...through]), 4, /"office".*Give the same --network/)
  assertFails(await cup(['lookup', 'printer', '--network', 'office', '--dimensions', 3, ...through]), 3, /no provider/)
})

test('a member says that its bootstrap peer is dead, and joins when it comes up', async (t) => {
  const address = withoutId(await deadAddress(t))
  const waiting = await start(['node', '--bootstrap', address]).wrote('stderr', /\n/)
  assert.match(waiting.stderr, /^cup: .*ECONNREFUSED.*Still trying\n$/)
  const net = await createTestnet({ nodes: 1, libp2p: { addresses: { listen: [address] } } })
  t.after(() => net.stop())
  await waiting.wrote('stderr', /joined the overlay/)
  assert.equal(portOf(net.bootstrap[0]), portOf(address))
  assert.match(waiting.lines()[0], RegExp(`/p2p/${net.nodes[0].services.can.neighbours()[0].id}$`))
  assert.equal((await waiting.stop()).code, 0)
})

test('a provider that has lost the overlay says so, and that it could not withdraw', async (t) => {
  const net = await overlay(t)
  const args = ['provide', 'printer', '--timeout', 4, '--bootstrap', net.bootstrap[0]]
  const provider = await start(args).wrote('stdout', /provided 1 key/)
  await net.stop()
  await provider.wrote('stderr', /lost the overlay/)
  assert.equal((await provider.stop()).code, 4)
  assert.match(provider.stderr, /could not withdraw 1 key, which will lapse within 300 s/)
})

test('a second Ctrl-C ends a goodbye that hangs', async () => {
  const frozen = await member()
  const args = ['provide', 'printer', '--timeout', 100, '--bootstrap', frozen.multiaddrs[0]]
  const provider = await start(args).wrote('stdout', /provided/)
  frozen.child.kill('SIGSTOP')
  provider.stop()
  await provider.wrote('stderr', /press Ctrl-C again/)
  // Presses that follow too closely count as one.
  while (provider.code === undefined) await Promise.race([provider.stop(), sleep(200)])
  assert.equal(provider.code, 130)
})
