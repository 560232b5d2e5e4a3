// An ephemeral entry lives as long as its provider, and no longer.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { acrossRegions } from '../../src/sim/regions.ts'
import { World } from '../support/world.js'

const EPHEMERAL = { ttl: 86_400_000, ephemeral: true }
const KEYS = ['a', 'b', 'c', 'd', 'e', 'f']

/** Twelve members across the world, a provider `p`, and a client that watches each of its keys. */
function watched({ client = true, seed = 1, size = 12 } = {}) {
  const world = new World({ seed }).grow(size)
  const provider = world.add({ id: 'p', can: { client, bootstrap: [world.members.at(-1).id] } })
  const reader = world.add({ can: { client: true, bootstrap: ['n0'] } })
  Object.assign(world.network, { latency: acrossRegions(), handshakes: true })
  for (const key of KEYS) world.provide(provider, key, EPHEMERAL)
  const watches = KEYS.map((key) => world.watch(reader, key))
  world.clock.advance(5000)
  const shows = (expected) => watches.every(({ sets }) => sets.at(-1).join() === expected)
  const neverChanged = () =>
    assert.deepEqual(
      watches.map(({ sets }) => sets),
      Array(KEYS.length).fill([['p']])
    )
  const executors = world.members.filter(({ cup }) => cup.repair.executor.deposits.has('p'))
  return { world, provider, reader, shows, neverChanged, executors }
}

for (const client of [true, false]) {
  describe(`the ephemeral entries of a ${client ? 'client' : 'member'}`, () => {
    for (const [how, limit] of [
      ['killed', 5000],
      ['vanished', 20_000]
    ]) {
      it(`are gone ${limit} ms after it is ${how}`, () => {
        for (let seed = 1; seed <= 4; seed++) {
          const { world, provider, shows } = watched({ client, seed })
          provider.crash(how)
          world.until(`the watches are empty, seed ${seed}`, () => shows(''), limit)
        }
      })
    }

    it('go when it dies together with a member that keeps its will', () => {
      const { world, provider, shows, executors } = watched({ client })
      for (const node of [provider, executors.find(({ id }) => id !== 'n0')]) node.crash('killed')
      world.until('the watches are empty', () => shows(''), 10_000)
    })

    for (const how of ['killed', 'vanished']) {
      it(`stay when both members that keep its will are ${how}, and still go with it later`, () => {
        const { world, provider, shows, neverChanged, executors } = watched({ client })
        assert.equal(executors.length, 2)
        for (const node of executors) node.crash(how)
        world.clock.advance(60_000)
        neverChanged()
        provider.crash('killed')
        world.until('the watches are empty', () => shows(''), 5000)
      })
    }

    it('stay when its link with such a member breaks', () => {
      const { world, neverChanged, executors } = watched({ client })
      const pair = ['p', executors[0].id]
      world.network.setCuts((a, b) => pair.includes(a) && pair.includes(b))
      world.clock.advance(60_000)
      neverChanged()
    })

    it('stay when such a member releases the will for no reason', () => {
      const { world, neverChanged, executors } = watched({ client })
      const { executor } = executors[0].cup.repair
      executor.release(executor.deposits.get('p'))
      world.clock.advance(60_000)
      neverChanged()
    })

    for (const sleep of [25_000, 3_600_000]) {
      it(`are back within 10 s of its waking from a sleep of ${sleep} ms`, () => {
        const { world, provider, shows } = watched({ client, size: 5 })
        provider.freeze()
        world.clock.advance(sleep)
        assert.ok(shows(''))
        provider.thaw()
        world.until('the watches show it', () => shows('p'), 10_000)
      })
    }
  })
}

it("a will ends neither the provider's other entries, nor those of its next incarnation", () => {
  const { world, provider, reader } = watched()
  world.provide(provider, 'b', { ttl: 300_000 })
  provider.crash('killed')
  world.provide(world.add({ id: 'p', can: { client: true } }), 'a', EPHEMERAL)
  world.clock.advance(10_000)
  assert.deepEqual(
    ['a', 'b', 'c'].map((key) => world.lookup(reader, key)),
    [['p'], ['p'], []]
  )
})

it('the only member ends the entries of its client', () => {
  const { world, provider, shows } = watched({ size: 1 })
  provider.crash('killed')
  world.until('the watches are empty', () => shows(''), 5000)
})

it('an idle provider causes as many messages with 500 keys as with one', () => {
  const cost = (count) => {
    const world = new World().grow(8)
    const provider = world.add({ id: 'p', can: { client: true } })
    for (let index = 0; index < count; index++) world.provide(provider, `key-${index}`, EPHEMERAL)
    world.clock.advance(60_000)
    const types = new Set()
    let sent = 0
    world.network.onSend = (from, _to, _protocol, { type }) => {
      if (!['find', 'found', 'state'].includes(type)) types.add(type)
      if (from === 'p') sent++
    }
    world.clock.advance(100_000)
    assert.deepEqual([...types].sort(), ['ping', 'pong'])
    return sent
  }
  assert.ok(cost(500) <= 1.5 * cost(1))
})

it('a provider that has withdrawn its last ephemeral entry takes its will back', () => {
  const { world, provider, executors } = watched()
  for (const key of KEYS) world.withdraw(provider, key)
  world.clock.advance(10_000)
  assert.deepEqual(
    executors.map(({ cup }) => cup.repair.executor.deposits.size),
    [0, 0]
  )
  assert.equal(provider.can.table.links.size, 1)
})

describe('members that were away for minutes', () => {
  const MANY = Array.from({ length: 30 }, (_, i) => `k${i}`)

  /** Counts the listed keys once the absent members, which keep no will, are back. */
  function listedAfter({ how, absent, seed, killed }) {
    const world = new World({ seed }).grow(8)
    const provider = world.add({ id: 'p', can: { client: true, bootstrap: ['n0'] } })
    for (const key of MANY) world.provide(provider, key, EPHEMERAL)
    world.clock.advance(5000)
    const others = world.members.filter(
      ({ id, cup }) => !['n0', 'p'].includes(id) && !cup.repair.executor.deposits.has('p')
    )
    const away = others.slice(0, absent).map(({ id }) => id)
    if (!killed) away.push('p')
    if (how === 'frozen') others[0].freeze()
    else world.network.setCuts((a, b) => away.includes(a) !== away.includes(b))
    world.clock.advance(20_000)
    if (killed) provider.crash('killed')
    world.clock.advance(100_000)
    if (how === 'frozen') others[0].thaw()
    else world.network.setCuts(() => false)
    world.clock.advance(60_000)
    return MANY.filter((key) => world.lookup(world.node('n0'), key).length > 0).length
  }

  for (const [how, absent] of [
    ['frozen', 1],
    ['offline', 1],
    ['split off', 3]
  ]) {
    it(`bring back no entry of a provider that died while they were ${how}`, () => {
      for (let seed = 1; seed <= 3; seed++) assert.equal(listedAfter({ how, absent, seed, killed: true }), 0)
    })
  }

  it('keep the entries of a provider that lived on their side, though its will was carried out on the other', () => {
    for (let seed = 1; seed <= 3; seed++) assert.equal(listedAfter({ how: 'split off', absent: 3, seed }), MANY.length)
  })
})

it('a member that wakes up and is given a zone brings no dead provider back from its old copies', () => {
  const world = new World().grow(2)
  const [awake, sleeper] = world.nodes
  const provider = world.add({ id: 'p', can: { client: true, bootstrap: [awake.id] } })
  for (const key of KEYS) world.provide(provider, key, EPHEMERAL)
  sleeper.freeze()
  provider.crash('killed')
  world.clock.advance(30_000)
  const watches = KEYS.map((key) => world.watch(awake, key))
  sleeper.thaw()
  world.until('the sleeper has heard of the will', () => sleeper.cup.directory.testimonies.of('p').length > 0)
  let fetched = false
  sleeper.can.hooks.fetch('', awake.id, true, () => {
    fetched = true
  })
  world.until('a fetch has ended', () => fetched)
  assert.deepEqual(sleeper.cup.directory.ephemeralProviders(), [])
  world.clock.advance(15_000)
  for (const { sets } of watches) assert.deepEqual(sets, [[]])
})
