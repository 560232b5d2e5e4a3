// What instances and catalogs survive, in virtual time.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import fc from 'fast-check'
import { withInstance } from '../../src/core/slots.ts'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { instancesKey } from '../../src/offer/keys.ts'
import { makeOlder } from '../support/older.js'
import { runs } from '../support/runs.js'
import { CATALOG, DAY, OfferWorld, range } from './world.js'

describe('a catalog', () => {
  it("waits for a slow authority to replace the reader's own witness, and so gives no name that may have gone", () => {
    const world = new OfferWorld().grow(1)
    const [reader, other] = [world.client(), world.client()]
    for (const node of [reader, other]) world.offer(node, 'models/llama', { catalog: true })
    assert.deepEqual(world.read(reader, CATALOG), ['llama'])
    const { outbox } = world.nodes[0].cup
    outbox.setCapacity({ share: 0 })
    world.retire(reader, 'models/llama')
    const began = world.clock.now()
    world.clock.after(5000, () => outbox.setCapacity(Infinity))
    assert.deepEqual(world.read(reader, CATALOG), ['llama'])
    assert.ok(world.clock.now() - began >= 5000)
  })

  it('keeps a name until the last of its providers has expired or been killed', () => {
    const world = new OfferWorld().grow(6)
    const sets = world.sets(world.client(), CATALOG)
    const providers = [{ ttl: 30_000 }, { ephemeral: true }, { ephemeral: true }].map((options) => {
      const node = world.client()
      world.offer(node, 'models/llama', { catalog: true, ...options })
      return node
    })
    for (const node of providers.slice(0, 2)) node.crash('killed')
    world.clock.advance(60_000)
    assert.deepEqual(sets, [[], ['llama']])
    providers[2].crash('killed')
    world.until('the name has gone', () => sets.length === 3, 8000)
    assert.deepEqual(sets.at(-1), [])
  })
})

describe('instances and names', () => {
  for (const lost of [2, 3]) {
    it(`are all there after ${lost} of their holders have crashed`, () => {
      for (const [derived, key, expected] of [
        [CATALOG, CATALOG, ['a', 'b']],
        [instancesKey('models/a'), 'models/a', ['1', '2']]
      ]) {
        const world = new OfferWorld().grow(10)
        const holders = () => world.holders(derived)
        const provider = world.client({ can: { bootstrap: world.members.map(({ id }) => id) } })
        for (const name of 'ab')
          for (const instance of '12') world.offer(provider, `models/${name}`, { instance, catalog: true })
        const sets = world.sets(
          world.members.find((node) => !holders().includes(node)),
          key
        )
        const owner = world.authority(derived)
        for (const node of [owner, ...holders().filter((each) => each !== owner)].slice(0, lost)) node.crash('killed')
        for (const node of world.members) assert.deepEqual(world.read(node, key), expected)
        assert.deepEqual(sets, [expected])
      }
    })
  }

  it("go with their provider's will, each by its own kind, and come back with the provider", () => {
    const world = new OfferWorld().grow(4)
    const provider = world.client()
    for (const instance of 'abc') world.offer(provider, 'web', { instance, ephemeral: instance !== 'b' })
    const sets = world.sets(world.nodes[0], 'web')
    provider.freeze()
    world.until('two have gone', () => `${sets.at(-1)}` === 'b', 20_000)
    provider.thaw()
    world.until('they are back', () => `${sets.at(-1)}` === 'a,b,c', 10_000)
  })

  it('are not answered in part by a member that had room for only some of one provider', () => {
    const world = new OfferWorld().grow(1)
    const provider = world.client()
    const keys = range(20).map((index) => `key ${index}`)
    world.offerAll(
      provider,
      keys.flatMap((key) => range(5).map((index) => [key, { instance: `${index}` }]))
    )
    world.grow(1, { cup: { limits: { ...CUP_DEFAULTS.limits, directoryBytes: 6000 } } })
    const results = keys.map((key) => world.read(world.nodes[0], key)).map((result) => result.fault ?? result.length)
    assert.deepEqual(new Set(results), new Set([5, 'limit']))
  })

  it('follow any order of calls, whether or not each waits for the last', () => {
    const call = fc.record({
      node: fc.nat(1),
      instance: fc.constantFrom(undefined, 'a', 'b'),
      offer: fc.option(fc.record({ catalog: fc.boolean(), ephemeral: fc.boolean() }), { freq: 3 }),
      pause: fc.constantFrom(0, 15, 500)
    })
    const property = fc.property(fc.array(call, { maxLength: 12 }), (calls) => {
      const world = new OfferWorld().grow(3)
      const [sets, lists] = ['models/m', CATALOG].map((key) => world.sets(world.nodes[2], key))
      const truth = new Map()
      for (const { node, instance, offer, pause } of calls) {
        const [{ offers }, id] = [world.nodes[node].cup, withInstance('models/m', instance)]
        if (offer === null) offers.withdraw(id, assert.ifError)
        else offers.provide(id, { value: undefined, ttl: DAY, ...offer }, assert.ifError)
        truth.set(`${node} ${instance}`, offer && { instance, ...offer })
        world.clock.advance(pause)
      }
      world.clock.advance(2000)
      const standing = [...truth.values()].filter(Boolean)
      const entries = standing.map(({ instance = '-' }) => instance).sort()
      const names = standing.some(({ catalog }) => catalog) ? ['m'] : []
      assert.deepEqual([sets.at(-1), lists.at(-1)], [entries, names])
      for (const node of world.nodes)
        assert.deepEqual([world.read(node, 'models/m'), world.read(node, CATALOG)], [entries, names])
    })
    fc.assert(property, runs(40))
  })
})

describe('beside an older member', () => {
  it('a provide or a read that needs it fails by its name, and leaves no entry', () => {
    const world = new OfferWorld().grow(1)
    const older = world.older()
    const [current] = world.nodes
    const key = world.keyOf(older)
    const named = RegExp(`the member ${older.id} runs an older version`)
    assert.match(world.offerAll(current, [[key, { instance: 'a' }]])[0].detail, named)
    assert.deepEqual([world.read(current, key), world.read(older, key)], [[], []])
    assert.match(world.read(current, instancesKey(key)).detail, named)
  })

  it('instances pass through it to a current authority, and it sees their peer once', () => {
    const world = new OfferWorld().grow(1)
    const older = world.older()
    const provider = world.client({ id: 'p', can: { bootstrap: [older.id] } })
    const key = world.keyOf(world.nodes[0])
    for (const instance of 'ab') world.offer(provider, key, { instance })
    assert.deepEqual([world.read(world.nodes[0], key), world.lookup(older, key)], [['a', 'b'], ['p']])
  })

  for (const [how, end] of Object.entries({
    leaves: (node) => node.leave(),
    crashes: (node) => node.crash('killed')
  })) {
    it(`what it has held, one entry for a provider, is recalled when it ${how}`, () => {
      const world = new OfferWorld().grow(1)
      const [current] = world.nodes
      const provider = world.client()
      const keys = range(8).map((index) => `key ${index}`)
      for (const key of keys) for (const instance of 'abc') world.offer(provider, key, { instance })
      const older = world.older()
      const taken = keys.filter((key) => older.can.owns(older.can.locate(instancesKey(key))))
      assert.ok(taken.length > 0)
      // The giver would still hold them all, as the older member's heir.
      const { directory } = current.cup
      for (const key of taken) for (const entry of [...directory.all(instancesKey(key))]) directory.remove(entry)
      older.cup.copies.startOver(current.id)
      world.clock.advance(5000)
      end(older)
      world.until('it has gone', () => current.can.zones.includes(''))
      for (const key of keys) assert.deepEqual(world.read(current, key), ['a', 'b', 'c'])
    })
  }

  it('it is refused a key that it would cut at 1,000 entries', () => {
    const world = new OfferWorld().grow(1)
    const entries = range(1001).map((index) => {
      const record = { key: 'k', provider: `x${index}`, sequence: 1, ttl: DAY, addresses: [], bytes: [] }
      return { record, expires: DAY, forgotten: 0 }
    })
    const reader = makeOlder(world.start({ can: { client: true } }), world.network)
    world.clock.advance(1000)
    world.nodes[0].cup.copies.absorb({ entries })
    assert.match(world.lookup(reader, 'k').detail, /runs an older version, which cuts a key at 1000/)
  })
})
