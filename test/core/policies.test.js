// Cut-off policies (sections 3.3 and 3.4), many replicas (3.6) and justified updates (3.1).
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { chain, names } from '../support/world.js'

const PERIOD = 270_000

/** How many refreshes reach the leaf, out of eight, with so many lookups before each. */
function refreshesReceived(cutoff, lookups = 0) {
  const { world, key, leaf, state } = chain({ cup: { cutoff } })
  world.lookup(leaf, key)
  for (let round = 0; round < 8 && state(leaf) !== undefined; round++) {
    for (let count = 0; count < lookups; count++) leaf.cup.lookup(key, () => {})
    world.clock.advance(PERIOD)
  }
  return leaf.cup.counters.updatesReceived.refresh
}

describe('cut-off policies', () => {
  const cases = [
    ['second-chance', 0, 2],
    [{ policy: 'last-n', n: 2 }, 0, 1],
    [{ policy: 'last-n', n: 6 }, 0, 5],
    ['all-out', 0, 8],
    ['none', 5, 0],
    // The leaf is three hops out.
    [{ policy: 'linear', alpha: 2 }, 6, 8],
    [{ policy: 'linear', alpha: 2 }, 5, 1],
    [{ policy: 'logarithmic', alpha: 2 }, 4, 8],
    [{ policy: 'logarithmic', alpha: 2 }, 3, 1],
    [{ policy: 'push-level', level: 3 }, 0, 8],
    [{ policy: 'push-level', level: 2 }, 5, 0]
  ]
  for (const [cutoff, lookups, expected] of cases) {
    it(`${JSON.stringify(cutoff)} with ${lookups} queries between updates receives ${expected}`, () => {
      assert.equal(refreshesReceived(cutoff, lookups), expected)
    })
  }

  it("a user's own policy is told the popularity, and is obeyed", () => {
    const seen = []
    const cutoff = (popularity) => {
      if (popularity.distance === 3) seen.push(popularity)
      return seen.length < 3
    }
    assert.equal(refreshesReceived(cutoff, 2), 3)
    assert.deepEqual(seen, Array(3).fill({ queries: 2, idleUpdates: 0, distance: 3 }))
  })

  it('a push level stops updates at that distance, without a clear-bit', () => {
    const { world, key, leaf, down } = chain({ cup: { cutoff: { policy: 'push-level', level: 2 } } })
    world.lookup(leaf, key)
    world.clock.advance(PERIOD + 5000)
    assert.deepEqual(world.hops('refresh'), down.slice(0, 2))
    assert.deepEqual(world.hops('clear-bit'), [])
  })

  it('a watch is supplied through caches that ask for no updates themselves', () => {
    const { world, key, leaf, provider } = chain({ cup: { cutoff: 'none' } })
    world.lookup(leaf, key)
    const { sets } = world.watch(leaf, key)
    world.clock.advance(1000)
    world.withdraw(provider, key)
    world.clock.advance(1000)
    assert.deepEqual(sets, [['p'], []])
  })

  it('a watch begun while a plain query is pending is supplied too', () => {
    const { world, key, leaf, provider } = chain({ cup: { cutoff: 'none' } })
    leaf.cup.lookup(key, () => {})
    const { sets } = world.watch(leaf, key)
    world.clock.advance(1000)
    world.withdraw(provider, key)
    world.clock.advance(1000)
    assert.deepEqual(sets, [['p'], []])
  })

  it('the baseline that does not coalesce answers every query, also when it has to ask again', () => {
    const { world, key, leaf, middle } = chain({ cup: { cutoff: 'none', coalesce: false } })
    const answers = []
    for (let count = 0; count < 3; count++) leaf.cup.lookup(key, (set) => answers.push(names(set)))
    assert.equal(world.hops('query').length, 3)
    world.clock.advance(15)
    world.network.reset(leaf.outgoing.query.get(middle.id))
    world.clock.advance(1000)
    assert.deepEqual(answers, [['p'], ['p'], ['p']])
  })

  it('a key without updates is swept from the whole path', () => {
    const { world, key, leaf, state } = chain({ provide: false })
    world.lookup(leaf, key)
    world.clock.advance(665_000)
    assert.deepEqual(world.members.filter(state), [])
  })
})

describe('many replicas', () => {
  /** Twenty providers that start at different times, all past their first refresh. */
  function crowd(cup) {
    const scene = chain({ cup, provide: false })
    const { world, key } = scene
    scene.providers = Array.from({ length: 20 }, () => {
      const provider = world.add({ can: { client: true } })
      world.provide(provider, key)
      world.clock.advance(13_000)
      return provider
    })
    world.clock.advance(2 * PERIOD)
    world.record()
    return scene
  }

  function secondsSupplied(cup) {
    const { world, key, leaf, state } = crowd(cup)
    world.lookup(leaf, key)
    const start = world.clock.now()
    world.until('the leaf has cut off', () => state(leaf) === undefined, 4 * PERIOD)
    return (world.clock.now() - start) / 1000
  }

  it('the cut-off takes a whole refresh period whatever their number, unlike the naive one', () => {
    assert.ok(secondsSupplied({ refreshes: 'each' }) >= 269)
    assert.ok(secondsSupplied({ refreshes: 'each', naiveCutoff: true }) < 60)
  })

  for (const [refreshes, updates] of [
    ['each', 60],
    ['aggregate', 3],
    [{ subset: 4 }, 12]
  ]) {
    it(`refreshes: ${JSON.stringify(refreshes)} pushes ${updates} updates in three periods`, () => {
      const { world, key, leaf } = crowd({ refreshes, cutoff: 'all-out' })
      assert.equal(world.lookup(leaf, key).length, 20)
      world.clock.advance(3 * PERIOD)
      assert.equal(leaf.cup.counters.updatesReceived.refresh, updates)
      assert.equal(leaf.cup.queries.peek(key).length, refreshes.subset ?? 20)
      assert.equal(world.hops('query').length, 3)
    })
  }

  it('a withdrawal is not held back by aggregation, nor undone by it', () => {
    const { world, key, leaf, root, providers } = crowd({})
    const { sets } = world.watch(leaf, key)
    const sequence = () => root.cup.directory.get(key, providers[0].id).record.sequence
    const before = sequence()
    world.until('a refresh is being gathered', () => sequence() > before, 2 * PERIOD)
    world.withdraw(providers[0], key)
    world.clock.advance(100)
    assert.equal(sets.at(-1).length, 19)
    world.clock.advance(10_000)
    assert.deepEqual(
      sets.map(({ length }) => length),
      [20, 19]
    )
  })

  it('a lone provider is not held back for one that has withdrawn', () => {
    const { world, key, leaf, root, provider } = chain()
    world.provide(root, key)
    world.withdraw(root, key)
    world.lookup(leaf, key)
    world.provide(provider, key)
    world.clock.advance(100)
    assert.equal(leaf.cup.counters.updatesReceived.refresh, 1)
  })

  it('a cache that has missed one refresh asks again, and leaves no provider out', () => {
    const { world, key, leaf } = crowd({ refreshes: 'each', capacity: 0 })
    for (let round = 0; round < 20; round++) {
      assert.equal(world.lookup(leaf, key).length, 20)
      world.clock.advance(20_000)
    }
  })

  it('an answer larger than a frame arrives whole', () => {
    const sign = (statement, provider) => ({ ...statement, provider, addresses: [], bytes: new Uint8Array(16_000) })
    const { world, key, leaf } = chain({ sign, provide: false })
    for (let count = 0; count < 12; count++) world.provide(world.add({ can: { client: true } }), key)
    assert.equal(world.lookup(leaf, key).length, 12)
    assert.equal(leaf.cup.counters.updatesReceived['first-time'], 3)
  })
})

describe('justified updates', () => {
  const justified = ({ cup }) => cup.counters.justifiedUpdates

  it('a refresh is justified only by a query after the old expiry, and only once', () => {
    const { world, key, leaf } = chain()
    world.lookup(leaf, key)
    world.clock.advance(PERIOD + 5000)
    world.lookup(leaf, key)
    assert.equal(justified(leaf), 0)
    world.clock.advance(40_000)
    world.lookup(leaf, key)
    world.lookup(leaf, key)
    assert.equal(justified(leaf), 1)
  })

  it('a delete is justified by a query before the entry would have expired', () => {
    for (const [wait, expected] of [
      [10_000, 1],
      [310_000, 0]
    ]) {
      const { world, key, leaf, provider } = chain()
      world.lookup(leaf, key)
      world.withdraw(provider, key)
      world.clock.advance(wait)
      assert.deepEqual(names(leaf.cup.lookup(key, () => {}) ?? []), [])
      assert.equal(justified(leaf), expected)
    }
  })
})
