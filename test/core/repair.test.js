// An answer is true or fails, and providers put back what the overlay loses.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { MAX_TTL } from '../../src/core/limits.ts'
import { NOTICE_MEMORY } from '../../src/core/notice.ts'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { acrossRegions } from '../../src/sim/regions.ts'
import { checkCopies, checkOverlay } from '../support/invariants.js'
import { names, World } from '../support/world.js'

const DAY = 86_400_000
const keys = (count) => Array.from({ length: count }, (_, index) => `key-${index}`)
const KEYS = keys(40)

/** A client `p` provides every key for so long that no refresh can cover up a loss. */
function populated(size, options) {
  const world = new World(options).grow(size)
  const provider = world.add({ id: 'p', can: { client: true, bootstrap: ['n0'] } })
  for (const key of KEYS) world.provide(provider, key, { ttl: DAY })
  world.clock.advance(1000)
  return { world, provider }
}

/** Looks every key up at the nodes, again and again, and gives each kind of outcome that there was. */
function outcomes(world, nodes, duration) {
  const seen = new Set()
  const note = (result) => seen.add(result.fault ?? `[${names(result)}]`)
  for (let step = 0; step < duration / 20; step++) {
    const hit = world.pick(nodes).cup.lookup(KEYS[step % KEYS.length], note)
    if (hit !== undefined) note(hit)
    world.clock.advance(20)
  }
  return seen
}

function assertNeverEmpty(seen) {
  assert.deepEqual(
    [...seen].filter((outcome) => outcome !== 'unavailable' && outcome !== '[p]'),
    []
  )
}

function assertListed(world, node, within) {
  const start = world.clock.now()
  for (const key of KEYS) assert.deepEqual(world.lookup(node, key), ['p'], key)
  assert.ok(world.clock.now() - start <= within, `it took ${world.clock.now() - start} ms`)
}

const isolate = (world, ...nodes) =>
  world.network.setCuts((a, b) => nodes.some(({ id }) => id === a) !== nodes.some(({ id }) => id === b))

describe('a member that is cut off', () => {
  for (const size of [4, 12]) {
    for (const unplugged of [false, true]) {
      it(`of ${size}, whose dials ${unplugged ? 'fail at once' : 'time out'}, says so and then takes and answers nothing`, () => {
        const events = []
        const { world } = populated(size - 1)
        const member = world.add({ onEvent: ({ type }) => events.push(type) })
        const { sets } = world.watch(member, KEYS[0])
        world.clock.advance(5000)
        isolate(world, member)
        if (unplugged) world.network.unplugged.add(member.id)
        assertNeverEmpty(outcomes(world, [member], 12_000))
        const { zones } = member.can.table
        assert.deepEqual([...outcomes(world, [member], 90_000)], ['unavailable'])
        assert.equal(world.tryProvide(member, 'mine').fault, 'unavailable')
        assert.deepEqual([member.can.cutOff, member.can.joined, member.can.table.zones], [true, false, zones])
        assert.equal(events.filter((type) => type === 'cut-off').length, 1)

        world.network.unplugged.clear()
        isolate(world)
        assertNeverEmpty(outcomes(world, world.members, 12_000))
        assert.deepEqual([member.can.cutOff, member.can.joined, sets], [false, true, [['p']]])
        assertListed(world, member, 5000)
      })
    }
  }

  it('keeps its watch on the last set although the entries in it have run out', () => {
    const { world, provider } = populated(8)
    const member = world.members.findLast((node) => node !== world.authority('brief'))
    world.provide(provider, 'brief', { ttl: 5000 })
    const { sets } = world.watch(member, 'brief')
    world.clock.advance(1000)
    isolate(world, member)
    world.clock.advance(120_000)
    assert.deepEqual(sets, [['p']])
  })

  it('misleads no one when it returns, across oceans', () => {
    for (let seed = 1; seed <= 4; seed++) {
      const { world } = populated(30, { seed })
      Object.assign(world.network, { latency: acrossRegions(), handshakes: true })
      isolate(world, world.nodes[9])
      world.clock.advance(8000 * seed)
      isolate(world)
      assertNeverEmpty(outcomes(world, world.members, 30_000))
      checkOverlay(world)
    }
  })

  for (const size of [2, 3]) {
    it(`goes on in an overlay of ${size}, of which it has every entry`, () => {
      const { world } = populated(size)
      const member = world.members.at(-1)
      isolate(world, member)
      assertNeverEmpty(outcomes(world, [member], 20_000))
      assertListed(world, member, 0)
      world.provide(member, 'mine')
    })
  }

  it('goes on as the last survivor when the others are killed', () => {
    const { world } = populated(12)
    for (const node of world.members.slice(1)) node.crash('killed')
    assertNeverEmpty(outcomes(world, world.members, 15_000))
    assertListed(world, world.nodes[0], 0)
  })

  it('goes on as the last survivor when the others vanish, since a client still reaches it', () => {
    const { world } = populated(12)
    for (const node of world.members.slice(1)) node.crash('vanished')
    assertNeverEmpty(outcomes(world, world.members, 45_000))
    assertListed(world, world.nodes[0], 0)
  })
})

describe('providers repair the index', () => {
  for (const how of ['killed', 'vanished']) {
    it(`when all the holders of a key are ${how}, although the provider has noticed nothing`, () => {
      const { world, provider } = populated(24)
      const holdersOf = (key) => world.members.filter(({ cup }) => cup.directory.get(key, 'p'))
      const lost = holdersOf(KEYS.find((key) => !holdersOf(key).includes(world.nodes[0])))
      const link = provider.can.table.links.get('n0')
      for (const node of lost) node.crash(how)
      assertNeverEmpty(outcomes(world, world.members, how === 'killed' ? 10_000 : 25_000))
      assertListed(world, world.nodes[0], 5000)
      assert.equal(provider.can.table.links.get('n0'), link)
      world.clock.advance(20_000)
      checkCopies(world, KEYS)
    })
  }

  for (const size of [1, 3]) {
    for (const joinedBefore of [true, false]) {
      for (const pause of [100, 120_000]) {
        it(`when ${size} of ${size} members restart after ${pause} ms ${joinedBefore ? 'with' : 'without'} a datastore`, () => {
          const { world } = populated(size)
          const reader = world.add({ can: { client: true, bootstrap: ['n0'] } })
          const watches = KEYS.map((key) => world.watch(reader, key))
          world.clock.advance(1000)
          const { members } = world
          for (const node of members) node.crash('killed')
          world.clock.advance(pause)
          for (const { id } of members) world.start({ id, can: { joinedBefore, bootstrap: id === 'n0' ? [] : ['n0'] } })
          assertNeverEmpty(outcomes(world, joinedBefore ? [reader, ...world.members] : [reader], 8000))
          assertListed(world, reader, 2000)
          for (const { sets } of watches) assert.deepEqual(sets, [['p']])
        })
      }
    }
  }

  it('when the provider was away during the loss, for however long', () => {
    for (const absence of [20_000, 600_000]) {
      const { world, provider } = populated(12)
      provider.freeze()
      for (const node of world.members.slice(3)) node.crash('killed')
      world.clock.advance(absence)
      provider.thaw()
      world.clock.advance(3000)
      assertListed(world, world.nodes[1], 2000)
    }
  })

  it('when the provider has slept without its timers noticing, which only its wall clock shows', () => {
    const { world, provider } = populated(4)
    world.record()
    provider.clockOffset = 30_000
    world.clock.advance(3000)
    assert.equal(world.hops('publish').filter((hop) => hop.startsWith('p>')).length, KEYS.length)
  })

  it('when a member that takes no handover joins', () => {
    const { world } = populated(4)
    world.start({ cup: { handover: false } })
    assertNeverEmpty(outcomes(world, world.members, 3000))
    assertListed(world, world.nodes[0], 2000)
  })

  it('and withdrawals too, so that a stale holder brings none back', () => {
    const { world, provider } = populated(12)
    const key = KEYS.find((each) => world.nodes[0].cup.directory.get(each, 'p') === undefined)
    const holders = world.members.filter(({ cup }) => cup.directory.get(key, 'p'))
    const entry = holders[0].cup.directory.get(key, 'p')
    world.withdraw(provider, key)
    for (const node of holders) node.crash('killed')
    world.clock.advance(15_000)
    world.authority(key).cup.copies.absorb({ entries: [entry] })
    assert.deepEqual(world.lookup(world.authority(key), key), [])
  })

  it('at no cost while nothing is lost', () => {
    const { world } = populated(12)
    world.record()
    for (const disturb of [(node) => node.leave(), (node) => node.crash('killed'), (node) => node.crash('vanished')]) {
      disturb(world.node(world.node('p').can.joining.home))
      world.add()
      world.clock.advance(25_000)
    }
    assert.deepEqual(
      world.hops('publish').filter((hop) => hop.startsWith('p>')),
      []
    )
    assert.deepEqual(
      world.members.filter(({ cup }) => cup.repair.recallCount > 0),
      []
    )
  })

  it('and a new link is sent no recall that it has had', () => {
    const { world } = populated(12)
    const lost = world.members.at(-1)
    for (const id of [lost.id, ...lost.can.announcer.claim.holdings[0].heirs]) world.node(id).crash('killed')
    world.clock.advance(20_000)
    const notices = new Set()
    world.network.onSend = (_from, _to, _protocol, { notice }) => notice && notices.add(notice.type)
    world.network.reset([...world.members[0].outgoing.can].find(([peer]) => peer !== 'p')[1])
    world.clock.advance(5000)
    assert.ok(world.members[0].cup.repair.recalls.remembered().length > 0)
    assert.deepEqual([...notices], ['catch-up'])
  })

  for (const [type, age, rest] of [
    ['recall', NOTICE_MEMORY, { id: 1, zones: [''], awaited: false }],
    ['will', MAX_TTL, { will: { provider: 'gone', sequence: 1, alive: false } }]
  ]) {
    it(`and a ${type} that is about to be too old crosses each link once at most`, () => {
      const { world } = populated(12)
      const hops = []
      world.network.onSend = (from, to, _protocol, { notice }) => notice?.type === type && hops.push(`${from}>${to}`)
      const [first] = world.members
      first.can.notify(first.can.table.members()[0].peer, { type, age: age - 1, ...rest })
      for (let step = 0; step < 20; step++) {
        world.clock.advance(5)
        // As a new link or another will would make them.
        for (const { cup } of world.members) cup.repair.executor.released.forgetOld(world.clock.now())
      }
      assert.ok(hops.length > 12)
      assert.ok(new Set(hops.slice(1)).size === hops.length - 1)
    })
  }

  it('but a new overlay says at once that a key has no provider', () => {
    const world = new World()
    world.add()
    world.add()
    assert.deepEqual(world.lookup(world.add({ can: { client: true } }), 'key'), [])
    assert.ok(world.clock.now() < 500)
  })

  it('in the background, so that a new call does not wait behind 20,000 keys', () => {
    const world = new World({ latency: 100 }).grow(1)
    const provider = world.add({ id: 'p', can: { client: true } })
    provider.cup.republishing.restore(keys(20_000).map((key) => [key, { value: undefined, ttl: DAY }]))
    world.clock.advance(300)
    const start = world.clock.now()
    world.provide(provider, 'new')
    assert.ok(world.clock.now() - start < 250, `${world.clock.now() - start} ms`)
    assert.ok(world.nodes[0].cup.directory.listings.size < 2000)
    world.until('all are listed', () => world.nodes[0].cup.directory.listings.size === 20_001)
  })
})

describe('copies', () => {
  it('an heir that had no room for an entry does not count as having a whole copy', () => {
    const { world } = populated(1)
    const small = world.add({ cup: { limits: { ...CUP_DEFAULTS.limits, directoryBytes: 3000 } } })
    world.clock.advance(5000)
    assert.deepEqual(small.can.table.links.get('n0').state.holdings[0].behind, [small.id])
  })

  it('ended entries make room, so that a key never turns away a provider for their sake', () => {
    const world = new World().grow(1)
    const { cup } = world.nodes[0]
    for (let index = 0; index < 50_000; index++) {
      const record = { key: 'k', provider: `x${index}`, sequence: 1, ttl: 0, addresses: [], bytes: [] }
      cup.copies.absorb({ entries: [{ record, expires: index / 10, forgotten: DAY }] })
    }
    world.provide(world.add({ id: 'p', can: { client: true } }), 'k')
    assert.deepEqual(world.lookup(world.nodes[0], 'k'), ['p'])
    assert.ok(cup.directory.listings.get('k').size <= 40_000)
    assert.deepEqual(
      ['x0', 'x49999'].map((peer) => cup.directory.get('k', peer) !== undefined),
      [false, true]
    )
  })
})

it('a client puts back what it wrote on one side of a split, if that whole side dies before the merge', () => {
  for (const how of ['killed', 'vanished']) {
    const world = new World().grow(6)
    const doomed = world.members.slice(4)
    const provider = world.add({ id: 'p', can: { client: true, bootstrap: [doomed[0].id, 'n0'] } })
    const side = ['p', ...doomed.map(({ id }) => id)]
    world.network.setCuts((a, b) => side.includes(a) !== side.includes(b))
    world.clock.advance(40_000)
    for (const key of KEYS) world.provide(provider, key, { ttl: DAY })
    for (const node of doomed) node.crash(how)
    world.network.setCuts(() => false)
    world.until('it has a new home', () => world.node(provider.can.joining.home)?.alive)
    world.clock.advance(10_000)
    for (const key of KEYS) assert.deepEqual(world.lookup(world.nodes[0], key), ['p'], how)
  }
})

it('a member that was a side of its own, with a wrong clock, signs anew what it wrote there', () => {
  const world = new World().grow(3)
  const member = world.nodes[2]
  world.network.setCuts((a, b) => (a === member.id) !== (b === member.id))
  world.until('it serves everything', () => member.can.serves(''))
  member.clockOffset = 600_000
  world.clock.advance(5000)
  for (const key of KEYS) world.provide(member, key, { ttl: DAY })
  world.network.setCuts(() => false)
  world.until('it has given up its zone', () => member.can.table.zones.length === 0)
  world.clock.advance(60_000)
  const written = Math.max(
    ...KEYS.map((key) => member.cup.provider.registrations.get(key).acknowledged.record.sequence)
  )
  member.clockOffset = 0
  world.until('it is back', () => member.can.joined)
  world.clock.advance(10_000)
  for (const key of KEYS) assert.ok(world.authority(key).cup.directory.get(key, member.id).record.sequence > written)
})
