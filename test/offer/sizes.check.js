// Keys and catalogs at their limits, in virtual time.
import assert from 'node:assert/strict'
import { describe, it, mock } from 'node:test'
import { instancesKey } from '../../src/offer/keys.ts'
import { CATALOG, OfferWorld, range } from './world.js'

describe('a catalog', () => {
  it('holds 10,000 names, refuses the next, and takes more providers of those that it has', () => {
    const world = new OfferWorld().grow(1)
    const [one, two] = [world.client(), world.client()]
    const names = range(10_000).map((index) => [`models/${index}`, { catalog: true }])
    assert.deepEqual(world.offerAll(one, names), [])
    const [{ detail }] = world.offerAll(two, [['models/new', { catalog: true }]])
    assert.match(detail, /the prefix has its limit of 10000/)
    assert.deepEqual(world.read(two, 'models/new'), [], 'a provide that fails leaves no entry')
    world.offer(two, 'models/7', { catalog: true })
    world.retire(one, 'models/8')
    world.offer(two, 'models/new', { catalog: true })
    assert.equal(world.read(world.client(), CATALOG).length, 10_000)
  })

  it("sends its watchers nothing for a name's further providers, whether they come, refresh or go", () => {
    const world = new OfferWorld({ can: { failureTimeout: Infinity, maxClients: 2000 } }).grow(2)
    const sets = world.sets(world.client({ id: 'watcher' }), CATALOG)
    world.offer(world.client(), 'models/llama', { catalog: true })
    const others = range(999).map(() => world.start({ can: { client: true } }))
    world.clock.advance(2000)
    world.record()
    const offer = { value: undefined, ttl: 60_000, catalog: true }
    for (const { cup } of others) cup.offers.provide('models/llama', offer, assert.ifError)
    world.clock.advance(70_000)
    assert.equal(world.authority(CATALOG).cup.directory.fresh(CATALOG, world.clock.now()).length, 1000)
    for (const { cup } of others) cup.offers.withdraw('models/llama', assert.ifError)
    world.clock.advance(5000)
    assert.deepEqual([world.sent.filter(({ to }) => to === 'watcher'), sets], [[], [[], ['llama']]])
  })
})

it('a change to a key of 10,000 entries sends what it does with ten, and no node reads the whole key', () => {
  const [small, large] = [10, 10_000].map((size) => {
    const world = new OfferWorld({ can: { copies: 2 } }).grow(2)
    const provider = world.client({ can: { bootstrap: [world.authority(instancesKey('k')).id] } })
    assert.deepEqual(
      world.offerAll(
        provider,
        range(size).map((index) => ['k', { instance: `${index}` }])
      ),
      []
    )
    const news = []
    world
      .client({ can: { bootstrap: [world.authority(instancesKey('k')).id] } })
      .cup.reads.follow('k', (each) => news.push(each.size))
    world.clock.advance(5000)
    // The first newcomer at the limit makes each holder count its entries, once.
    world.retire(provider, 'k', '9')
    world.offer(provider, 'k', { instance: 'first' })
    world.clock.advance(1000)
    world.record()
    const wholes = world.nodes.flatMap(({ cup }) => [mock.method(cup.cache, 'read'), mock.method(cup.directory, 'all')])
    news.length = 0
    world.offer(provider, 'k', { instance: '5', value: 'changed' })
    world.retire(provider, 'k', '6')
    world.offer(provider, 'k', { instance: 'new' })
    world.clock.advance(1000)
    assert.deepEqual(news, [1, 1, 1])
    if (size > 10) assert.deepEqual(new Set(wholes.map((each) => each.mock.callCount())), new Set([0]))
    return world.sent.map(({ name, message }) => `${name} ${message.entries?.length}`).sort()
  })
  assert.deepEqual(large, small)
})
