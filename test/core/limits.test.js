import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { checkTrees } from '../support/invariants.js'
import { chain, World } from '../support/world.js'

/** One member with these limits, and two clients. */
function hubWith(limits) {
  const world = new World()
  const hub = world.add({ cup: { limits: { ...CUP_DEFAULTS.limits, ...limits } } })
  const [greedy, modest] = ['greedy', 'modest'].map((id) => world.add({ id, can: { client: true } }))
  return { world, hub, greedy, modest }
}

describe('limits', () => {
  it('a key takes 10,000 entries, refuses the next, and has room again after a withdrawal', () => {
    const { world, hub, greedy, modest } = hubWith({})
    for (let index = 1; index < 10_000; index++) {
      const record = { key: 'k', provider: `x${index}`, sequence: 1, ttl: 300_000, addresses: [], bytes: [] }
      hub.cup.copies.absorb({ entries: [{ record, expires: world.clock.now() + 300_000, forgotten: 0 }] })
    }
    world.provide(greedy, 'k')
    world.provide(greedy, 'k', { value: 'changed' })
    assert.match(world.tryProvide(modest, 'k').detail, /10000 entries/)
    world.withdraw(greedy, 'k')
    world.provide(modest, 'k')
    assert.equal(world.lookup(greedy, 'k').length, 10_000)
  })

  it('one provider fills at most half the directory, and can still refresh and withdraw', () => {
    const { world, greedy, modest } = hubWith({ directoryBytes: 12_000 })
    const results = Array.from({ length: 15 }, (_, index) => world.tryProvide(greedy, `k${index}`)?.fault)
    assert.deepEqual(results, [...Array(10).fill(undefined), ...Array(5).fill('limit')])
    world.provide(modest, 'mine')
    world.clock.advance(400_000)
    assert.deepEqual(world.lookup(modest, 'k0'), ['greedy'])
    world.withdraw(greedy, 'k0')
  })

  it('one peer gets a quarter of the interest bits', () => {
    const { world, greedy, modest } = hubWith({ interest: 20 })
    const results = Array.from({ length: 7 }, (_, index) => world.lookup(greedy, `k${index}`).fault)
    assert.deepEqual(results, [...Array(5).fill(undefined), 'limit', 'limit'])
    assert.deepEqual(world.lookup(modest, 'k6'), [])
  })

  it("one peer's pending queries are bounded, and the rest are served when there is room", () => {
    const { world, leaf, provider } = chain({ cup: { limits: { ...CUP_DEFAULTS.limits, pendingRequests: 40 } } })
    const answers = []
    let most = 0
    for (let index = 0; index < 100; index++) provider.cup.lookup(`k${index}`, (set) => answers.push(set))
    world.until('all are answered', () => {
      most = Math.max(most, leaf.cup.requests.owed.query.of('p'))
      return answers.length === 100
    })
    assert.equal(most, 10)
    assert.deepEqual(answers, Array(100).fill([]))
  })

  it('a query that its asker takes back leaves nothing pending', () => {
    const { world, key, leaf, middle, provider } = chain()
    middle.cup.queries.onQuery = () => {}
    world.network.send(provider, leaf.id, 'query', { type: 'query', key, hops: 1, reach: Infinity })
    world.network.send(provider, leaf.id, 'query', { type: 'clear-bit', key })
    world.clock.advance(100)
    assert.deepEqual([leaf.cup.counters.misses, leaf.cup.cache.states.size], [1, 0])
  })

  it('a full cache evicts, and a watcher below the evicted key still gets its changes', () => {
    const { world, key, leaf, middle, provider } = chain({ cup: { limits: { ...CUP_DEFAULTS.limits, cacheKeys: 10 } } })
    const { sets } = world.watch(leaf, key)
    for (let index = 0; index < 50; index++) world.lookup(middle, `other-${index}`)
    assert.ok(world.members.every(({ cup }) => cup.cache.states.size <= 10))
    assert.ok(world.hops('refusal').includes(`${middle.id}>${leaf.id}`))
    world.withdraw(provider, key)
    world.clock.advance(5000)
    assert.deepEqual(sets, [['p'], []])
    checkTrees(world, [key, ...Array.from({ length: 50 }, (_, index) => `other-${index}`)])
  })

  it("a client may not publish another's entry, nor hand over or fetch a zone", () => {
    const { world, hub, greedy, modest } = hubWith({})
    world.provide(modest, 'k')
    const entry = hub.cup.directory.get('k', 'modest')
    for (const request of [
      { type: 'publish', hops: 1, entry },
      { type: 'copy', entries: [entry] },
      { type: 'fetch', zone: '', cursor: 0 }
    ]) {
      assert.equal(
        world.call('the request', (done) => greedy.cup.requests.send(hub.id, request, 1000, done)).failure.fault,
        'invalid'
      )
    }
  })

  it('a replayed entry does not undo its withdrawal', () => {
    const { world, key, root, upper, provider } = chain()
    const entry = root.cup.directory.get(key, 'p')
    world.withdraw(provider, key)
    world.clock.advance(290_000)
    world.call('the replay', (done) =>
      upper.cup.requests.send(root.id, { type: 'publish', hops: 1, entry }, 1000, done)
    )
    assert.deepEqual(world.lookup(root, key), [])
    assert.equal(root.cup.counters.dropped.replayed, 1)
  })
})
