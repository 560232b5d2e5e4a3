// A change to a key costs the same whatever the number of its providers.
import assert from 'node:assert/strict'
import { it, mock } from 'node:test'
import { acrossRegions } from '../../src/sim/regions.ts'
import { World } from '../support/world.js'

/** Members without keep-alives, and clients that each provide `k` in a record of this size. */
function crowded({ members, providers, size, ttl }) {
  const bytes = new Uint8Array(size)
  const sign = (statement, provider) => ({ ...statement, provider, addresses: [], bytes })
  const world = new World({ sign, can: { failureTimeout: Infinity } }).grow(members)
  const clients = Array.from({ length: providers }, () => world.start({ can: { client: true } }))
  world.clock.advance(2000)
  for (const { cup } of clients) cup.provider.provide('k', { value: new Uint8Array(100), ttl }, assert.ifError)
  world.clock.advance(2000)
  return { world, clients }
}

it('a provider that crashes costs each link one delete, and no new answer', () => {
  const { world, clients } = crowded({ members: 20, providers: 30, size: 300, ttl: 60_000 })
  const delay = acrossRegions()
  world.network.latency = (from, to) => delay(from, to) * (1 + world.clock.random() / 5)
  const watches = world.members.map((node) => world.watch(node, 'k'))
  world.clock.advance(5000)
  world.record()
  clients[0].crash('killed')
  world.clock.advance(65_000)
  assert.deepEqual([world.hops('first-time'), world.hops('delete').length], [[], 19])
  for (const { sets } of watches) assert.equal(sets.at(-1).length, 29)
})

it("a round of refreshes builds a watcher's set no more than once, however many updates it takes", () => {
  const { world } = crowded({ members: 3, providers: 100, size: 16_000, ttl: 300_000 })
  const node = world.members.find((member) => member !== world.authority('k'))
  const { sets } = world.watch(node, 'k')
  world.clock.advance(1000)
  world.record()
  const read = mock.method(node.cup.cache, 'read')
  world.clock.advance(280_000)
  assert.ok(world.hops('refresh').length >= 20)
  assert.ok(read.mock.callCount() <= 2, `${read.mock.callCount()} reads`)
  assert.equal(sets.length, 1)
})

it('an answer that takes longer than the timeout to arrive is sent once a link, and is not given up', () => {
  const { world } = crowded({ members: 16, providers: 100, size: 16_000, ttl: 3_600_000 })
  const [asker] = world.members.toSorted((a, b) => world.path(b, 'k').length - world.path(a, 'k').length)
  const hops = world.path(asker, 'k').length - 1
  const start = world.clock.now()
  world.network.bandwidth = 125
  world.record()
  assert.equal(world.lookup(asker, 'k').length, 100)
  assert.ok(world.clock.now() - start > 20_000)
  assert.equal(world.hops('query').length, hops)
})

it('an upstream that only ever reports progress is given up in the end', () => {
  const world = new World().grow(1)
  const client = world.add({ can: { client: true } })
  const [member] = world.nodes
  const report = () => {
    world.network.send(member, client.id, 'update', { type: 'progress', key: 'k' })
    world.clock.after(500, report)
  }
  member.cup.queries.onQuery = report
  let failure
  client.cup.lookup('k', (result) => {
    failure = result.fault
  })
  world.until('it has failed', () => failure === 'unavailable', 135_000)
})
