/** Stock clients against `cup node --rendezvous`, each member in a process of its own. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { member, scratch } from '../cli/command.js'
import { until } from '../support/wait.js'
import { points, stranger } from './client.js'
import { buildJs, buildRust, stockClient } from './stock.js'

const CLIENTS = {
  'rust-libp2p': { command: buildRust(), invalidTtl: 'InvalidTtl' },
  "Canvas's JavaScript client": { command: buildJs(), invalidTtl: 'E_INVALID_TTL' }
}

const peersIn = ({ found }) =>
  found
    ?.map(({ id, addresses }) => `${id} ${addresses}`)
    .sort()
    .join()
const shows = (client, point, expected, namespace = 'app') =>
  until(
    `${point} shows ${expected.length} peers`,
    async () => {
      const wanted = expected
        .map(({ id, address }) => `${id} ${address}`)
        .sort()
        .join()
      return peersIn(await client.ask('discover', point, namespace)) === wanted
    },
    60_000
  )

for (const [name, { command, invalidTtl }] of Object.entries(CLIENTS)) {
  test(`${name} finds a peer once at every point, after its own has gone, until it unregisters`, async (t) => {
    const first = await member(['--rendezvous'])
    const join = (...args) => member(['--rendezvous', '--bootstrap', first.multiaddrs[0], ...args])
    const dataDir = ['--data-dir', scratch()]
    const [killed, stopped] = [await join(...dataDir), await join()]
    t.after(() => first.stop('SIGKILL'))
    const [a, b, c] = [first, killed, stopped].map(({ multiaddrs }) => multiaddrs[0])
    const [one, two, seeker] = await Promise.all([1, 2, 3].map((port) => stockClient(t, command, port)))

    assert.deepEqual(await one.ask('register', a, 'app', 60), { error: invalidTtl })
    assert.deepEqual(await one.ask('register', a, 'app'), { ttl: 7200 })
    assert.deepEqual(await one.ask('register', c, 'app', 72 * 3600), { ttl: 86_400 })
    assert.deepEqual(await one.ask('register', b, 'app', 10_000), { ttl: 10_000 })
    assert.deepEqual(await two.ask('register', c, 'app'), { ttl: 7200 })
    for (const point of [a, b, c]) await shows(seeker, point, [one, two])

    await stopped.stop()
    await killed.stop('SIGKILL')
    // A member that has joined since has nothing of the namespace in its cache.
    const late = await join()
    await shows(seeker, late.multiaddrs[0], [one, two])
    await one.ask('unregister', late.multiaddrs[0], 'app')
    await shows(seeker, a, [two])
    await late.stop()
    const back = await join(...dataDir)
    t.after(() => back.stop('SIGKILL'))
    for (const point of [back.multiaddrs[0], a]) await shows(seeker, point, [two])
  })
}

test('a peer registers in many namespaces as it connects, for as briefly as the flag allows', async (t) => {
  const point = await member(['--rendezvous', '--rendezvous-min-ttl', 60])
  t.after(() => point.stop('SIGKILL'))
  const [address] = point.multiaddrs
  const names = Array.from({ length: 50 }, (_, index) => `ns${index}`)
  const [rust, own] = [await stockClient(t, CLIENTS['rust-libp2p'].command, 1), await stranger(t)]
  const replies = await Promise.all([
    ...names.map((name) => rust.ask('register', address, name, 60)),
    ...names.map((name) => own.register({ getMultiaddrs: () => [multiaddr(address)] }, name, { ttl: 60 }))
  ])
  assert.deepEqual(
    replies.map(({ ttl }) => ttl),
    Array(100).fill(60)
  )
})

test('rust-libp2p pages with cookies, and each client reads a namespace that has both forms of record', async (t) => {
  const { nodes } = await points(t, 2)
  const [a, b] = nodes.map((node) => `${node.getMultiaddrs()[0]}`)
  const [rust, js] = Object.values(CLIENTS).map(({ command }) => command)
  const clients = await Promise.all([rust, rust, js, js].map((command, port) => stockClient(t, command, port + 1)))
  const [rustPeer, rustSeeker, jsPeer, jsSeeker] = clients
  const app = { id: nodes[0].peerId, address: a.split('/p2p/')[0] }
  await nodes[0].services.rendezvous.register('app')
  await rustPeer.ask('register', a, 'app')
  await jsPeer.ask('register', a, 'app')
  await shows(rustPeer, b, [app, rustPeer])
  await shows(rustSeeker, b, [app, rustPeer])
  await shows(rustSeeker, b, [app, rustPeer], '*')
  await shows(jsSeeker, b, [app, jsPeer])
  await shows(jsPeer, b, [app])
  assert.equal((await nodes[1].services.rendezvous.discover('app')).length, 3)

  await (await stranger(t)).register(nodes[1], 'app')
  const counts = []
  for (const command of ['discover', 'more', 'more'])
    counts.push((await rustSeeker.ask(command, b, 'app', 1)).found.length)
  assert.deepEqual(counts, [1, 1, 0])
  assert.deepEqual(await rustSeeker.ask('more', b, 'other'), { error: 'InvalidCookie' })
})
