// Adaptive control of update push (section 2.8).
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { chain, World } from '../support/world.js'

/** One member with the given options, a providing client and a watching one. */
function star(cup) {
  const world = new World()
  const hub = world.add({ cup })
  const [provider, reader] = ['p', 'r'].map((id) => world.add({ id, can: { client: true } }))
  const pushed = () => world.sent.filter(({ name, message }) => message.type === 'update' && name !== 'first-time')
  const watchAll = (keys, node = reader) => {
    const watches = keys.map((key) => world.watch(node, key))
    world.clock.advance(100)
    world.record()
    return watches
  }
  return { world, hub, provider, reader, pushed, watchAll }
}

const keys = (count, prefix = 'k') => Array.from({ length: count }, (_, index) => prefix + index)

describe('capacity', () => {
  it('limits the rate of pushes, and can be changed while running', () => {
    const { world, hub, provider, pushed, watchAll } = star({ capacity: 0 })
    watchAll(keys(100))
    for (const key of keys(100)) world.provide(provider, key)
    assert.equal(pushed().length, 0)
    hub.cup.outbox.setCapacity(10)
    world.clock.advance(3050)
    assert.equal(pushed().length, 30)
    hub.cup.outbox.setCapacity(Infinity)
    assert.equal(pushed().length, 100)
  })

  it('as a share, pushes that part of the updates', () => {
    const { world, provider, pushed, watchAll } = star({ capacity: { share: 0.25 } })
    watchAll(keys(100))
    for (const key of keys(100)) world.provide(provider, key)
    assert.equal(pushed().length, 25)
  })

  it('is shared among channels in proportion to their queues', () => {
    const { world, hub, provider, pushed, watchAll } = star({ capacity: 0 })
    watchAll(keys(90))
    watchAll(keys(30, 'other'), world.add({ id: 's', can: { client: true } }))
    for (const key of [...keys(90), ...keys(30, 'other')]) world.provide(provider, key)
    hub.cup.outbox.setCapacity(40)
    world.clock.advance(1010)
    assert.deepEqual(
      ['r', 's'].map((id) => pushed().filter(({ to }) => to === id).length),
      [30, 10]
    )
  })

  it('follows backpressure: a stalled channel queues, and holds up no other', () => {
    const { world, hub, provider, watchAll } = star({})
    const [stalled] = watchAll(['k'])
    const [flowing] = watchAll(['k'], world.add({ can: { client: true } }))
    hub.congested.add('r')
    for (const value of keys(50, 'v')) world.provide(provider, 'k', { value })
    world.clock.advance(100)
    assert.deepEqual([stalled.sets.length, flowing.sets.length], [1, 51])
    // Each newer update has replaced the one that it outdates.
    assert.equal(hub.cup.outbox.size(), 1)
    hub.congested.clear()
    hub.cup.outbox.drain()
    world.clock.advance(100)
    assert.deepEqual(stalled.sets, [[], ['p=v49']])
  })

  it('queues are bounded by expiry', () => {
    const { world, hub, provider, watchAll } = star({ capacity: 0 })
    watchAll(keys(10))
    for (const key of keys(10)) world.provide(provider, key, { ttl: 5000 })
    assert.equal(hub.cup.outbox.size(), 10)
    provider.crash('killed')
    world.clock.advance(65_000)
    assert.equal(hub.cup.outbox.size(), 0)
  })

  it('queues are bounded by size, and the neighbour that would miss an update asks again', () => {
    const { world, hub, provider, watchAll } = star({
      capacity: 0,
      limits: { ...CUP_DEFAULTS.limits, queuedUpdates: 20 }
    })
    const watches = watchAll(keys(12))
    for (const key of keys(12)) world.provide(provider, key)
    world.clock.advance(1000)
    assert.equal(hub.cup.outbox.size(), 5)
    assert.equal(watches.filter(({ sets }) => sets.at(-1).length === 1).length, 7)
  })

  const orders = [
    ['latency', ['gone', 'kept', 'soon', 'late']],
    ['flash-crowd', ['soon', 'late', 'gone', 'kept']],
    ['nearest-expiry', ['soon', 'kept', 'late', 'gone']],
    [({ key }) => -key[0], ['soon', 'late', 'kept', 'gone']]
  ]
  for (const [order, expected] of orders) {
    it(`pushes in the order ${typeof order === 'string' ? order : "of a user's own"}`, () => {
      const { world, hub, provider, pushed, watchAll } = star({ capacity: 0, order })
      world.provide(provider, 'gone', { ttl: 400_000 })
      world.provide(provider, 'kept', { ttl: 200_000 })
      watchAll(expected)
      world.provide(provider, 'late', { ttl: 300_000 })
      world.provide(provider, 'kept', { ttl: 200_000 })
      world.withdraw(provider, 'gone')
      world.provide(provider, 'soon', { ttl: 100_000 })
      hub.cup.outbox.setCapacity(Infinity)
      assert.deepEqual(
        pushed().map(({ message }) => message.key),
        expected
      )
    })
  }

  it('at zero, lookups cost and give what they do with standard caching', () => {
    const [throttled, standard] = [{ capacity: 0 }, { cutoff: 'none' }].map((cup) => {
      const { world, key, leaf, provider } = chain({ cup })
      const answers = []
      for (let minute = 0; minute < 20; minute++) {
        if (minute === 7) world.provide(provider, key, { value: 'new' })
        answers.push(world.lookup(leaf, key))
        world.clock.advance(60_000)
      }
      return { answers, messages: world.sent.map(({ name, from, to }) => `${name} ${from}>${to}`) }
    })
    assert.deepEqual(throttled, standard)
    assert.deepEqual(standard.answers.at(-1), ['p=new'])
  })
})
