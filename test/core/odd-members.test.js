import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { CLOCK_TOLERANCE } from '../../src/core/limits.ts'
import { acrossRegions } from '../../src/sim/regions.ts'
import { checkOverlay } from '../support/invariants.js'
import { World } from '../support/world.js'

const MINUTE = 60_000
const range = (count) => Array.from({ length: count }, (_, index) => index)

/** A world whose nodes keep their warnings. */
class Watched extends World {
  start(options) {
    const warnings = []
    const node = super.start({ ...options, onEvent: (event) => event.type === 'warning' && warnings.push(event) })
    return Object.assign(node, { warnings })
  }
}

function provideMany(world, node, count, prefix = 'key') {
  const keys = range(count).map((index) => `${prefix} ${index}`)
  const results = []
  for (const key of keys) node.cup.provider.provide(key, { ttl: 60 * MINUTE }, (failure) => results.push(failure))
  world.until('all are provided', () => results.length === count)
  assert.deepEqual(results.filter(Boolean), [])
  return keys
}

function assertFound(world, node, keys, provider) {
  for (const key of keys) assert.deepEqual(world.lookup(node, key), [provider.id], key)
}

/** The checks of a whole overlay, on all but these nodes. */
function checkWithout(world, ...odd) {
  const { nodes } = world
  world.nodes = nodes.filter((node) => !odd.includes(node))
  checkOverlay(world)
  world.nodes = nodes
}

describe('a wrong clock', () => {
  for (const client of [false, true]) {
    test(`keeps a ${client ? 'client' : 'member'} out until it is put right, and both ends are told`, () => {
      const world = new Watched().grow(4)
      const [first] = world.nodes
      const odd = world.start({ clockOffset: -10 * MINUTE, can: { client, bootstrap: [first.id] } })
      world.clock.advance(2 * MINUTE)
      assert.equal(odd.can.joined, false)
      assert.match(odd.can.obstacles().addresses[0].problem.detail, /this node's clock is 600 s behind/)
      assert.match(first.warnings[0].message, /n4, whose clock is 600 s behind/)
      checkWithout(world, odd)
      odd.clockOffset = 0
      world.until('it has joined', () => odd.can.joined, 10_000)
    })
  }

  for (const [size, stepping] of [
    [2, 1],
    [3, 1],
    [12, 1],
    [5, 3]
  ]) {
    test(`that ${stepping} of ${size} members step to takes them out, and loses no key`, () => {
      for (const seed of range(2)) {
        const world = new Watched({ seed, can: { copies: Math.max(3, stepping + 1) } }).grow(size)
        // The first is the founder, and the others' bootstrap peer.
        const odd = world.nodes.slice(0, stepping)
        const healthy = world.nodes.at(-1)
        const keys = provideMany(world, healthy, 40)
        for (const node of odd) node.clockOffset = 10 * MINUTE
        world.until('they are out', () => odd.every(({ can }) => !can.joined), 5000)
        assertFound(world, healthy, [...keys, ...provideMany(world, healthy, 40, 'new')], healthy)
        assert.equal(
          world.clock.runUntil(() => odd.some(({ can }) => can.table.zones.length > 0), 5 * MINUTE),
          false
        )
        checkWithout(world, ...odd)
        assert.ok(odd[0].warnings.some(({ message }) => /left the overlay: .*clock is 600 s ahead/.test(message)))

        for (const node of odd) node.clockOffset = 0
        world.until('they are back', () => odd.every(({ can }) => can.joined), 10_000)
        assertFound(world, odd[0], keys, healthy)
      }
    })
  }

  test('that drifts takes its member out before anyone rejects an entry', () => {
    const world = new Watched().grow(8)
    const odd = world.nodes[3]
    while (odd.can.joined && odd.clockOffset < 10 * MINUTE) {
      const times = world.nodes.map(({ can }) => can.time())
      assert.ok(Math.max(...times) - Math.min(...times) < CLOCK_TOLERANCE)
      odd.clockOffset += 1000
      world.clock.advance(1000)
    }
    world.clock.advance(20_000)
    checkWithout(world, odd)
  })

  test('is not one that every member steps to, as when their machine has slept', () => {
    const world = new Watched().grow(6)
    const keys = provideMany(world, world.nodes[1], 20)
    for (const node of world.nodes) node.clockOffset = 60 * MINUTE
    world.clock.advance(10_000)
    checkOverlay(world)
    assertFound(world, world.nodes[2], keys, world.nodes[1])
  })

  test('at the first of a shared bootstrap list leaves the overlay to the others', () => {
    const world = new Watched({ can: { bootstrap: ['n0', 'n1', 'n2'] } })
    const odd = world.add({ clockOffset: 10 * MINUTE })
    const second = world.start()
    world.clock.advance(MINUTE)
    assert.equal(second.can.joined, false, 'one against one, nobody can tell who is right')
    world.start()
    world.until('the odd one is out', () => !odd.can.joined && world.nodes.slice(1).every(({ can }) => can.joined))
    world.clock.advance(5000)
    checkWithout(world, odd)
  })

  test("at any number of joiners doesn't unseat a sole member", () => {
    const world = new Watched().grow(1)
    for (const index of range(6)) world.start({ clockOffset: 10 * MINUTE, can: { client: index < 3 } })
    assert.equal(
      world.clock.runUntil(() => !world.nodes[0].can.joined, 2 * MINUTE),
      false
    )
  })

  test('never leaves two admitted peers further apart than an entry may be', () => {
    let widest = 0
    for (const seed of range(8)) {
      const world = new Watched({ seed }).grow(1)
      for (const index of range(16)) {
        world.start({ clockOffset: (world.clock.random() - 0.5) * 7 * MINUTE, can: { client: index % 3 === 2 } })
        world.clock.advance(2000)
        const admitted = world.nodes.filter(({ can }) => can.joined)
        const spread = (values) => Math.max(...values) - Math.min(...values)
        assert.ok(spread(admitted.map(({ can }) => can.time())) < CLOCK_TOLERANCE, `seed ${seed}`)
        widest = Math.max(widest, spread(admitted.map(({ clockOffset }) => clockOffset)))
      }
    }
    assert.ok(widest > CLOCK_TOLERANCE, 'some wall clocks were further apart than that')
  })

  test('is not one within two minutes of all others', () => {
    const world = new Watched()
    for (const index of range(12)) world.add({ clockOffset: index % 3 === 0 ? 2 * MINUTE : 0 })
    world.clock.advance(2 * MINUTE)
    checkOverlay(world)
    assert.deepEqual(
      world.nodes.flatMap(({ warnings }) => warnings),
      []
    )
  })

  test("doesn't make the rest of an answer or an update pass for the whole", () => {
    const world = new Watched().grow(4)
    const [reader, one, other] = world.nodes
    const { key } = world.keyAt(reader, 1)
    world.provide(one, key)
    const watch = world.watch(reader, key)
    world.clock.advance(1000)
    const receive = reader.receive.bind(reader)
    reader.receive = (from, protocol, message, sentAt) => {
      const entries = message.entries?.filter(({ record }) => record.provider !== other.id)
      const cut = message.type === 'update' && entries.length < message.entries.length
      receive(from, protocol, cut ? { ...message, entries, dropped: 1 } : message, sentAt)
    }
    world.provide(other, key)
    world.clock.advance(1000)
    assert.equal(world.lookup(reader, key).fault, 'unavailable')
    reader.receive = receive
    world.until('the watch has both', () => watch.sets.at(-1).length === 2)
  })
})

describe("one member's options", () => {
  function withOdd(options, all = {}) {
    const world = new Watched(all).grow(8)
    const odd = world.add(options)
    world.grow(8)
    world.network.latency = acrossRegions()
    return { world, odd }
  }
  const codes = ({ warnings }) => warnings.map(({ message }) => message.split(' ')[0])

  test('fewer copies lose no entry when it crashes', () => {
    const { world, odd } = withOdd({ can: { copies: 1 } })
    const keys = provideMany(world, world.nodes[0], 200)
    assert.ok(keys.some((key) => world.authority(key) === odd))
    assert.deepEqual(codes(odd), ['copies'])
    assert.equal(odd.can.counts().mismatches, odd.can.table.members().length)
    world.node(odd.can.announcer.claim.holdings[0].heirs[0]).crash('killed')
    odd.crash('killed')
    assertFound(world, world.live[1], keys, world.nodes[0])
  })

  for (const failureTimeout of [500, MINUTE]) {
    test(`a failureTimeout of ${failureTimeout} ms neither breaks links nor holds up a takeover`, () => {
      const { world, odd } = withOdd({ can: { failureTimeout } })
      const links = [...odd.can.table.neighbours()]
      world.clock.advance(MINUTE)
      assert.ok(links.every((link) => odd.can.table.links.get(link.peer) === link))
      assert.deepEqual(codes(odd), ['failureTimeout'])
      const lost = world.node(links.at(-1).peer)
      const point = lost.can.table.zones[0].padEnd(48, '0')
      lost.crash('vanished')
      world.until('the zone is served', () => world.members.some(({ can }) => can.serves(point)), 15_000)
    })
  }

  test('a limit on capacity is reported at both ends', () => {
    const { world, odd } = withOdd({ cup: { capacity: 0 } })
    assert.deepEqual(codes(odd), ['capacity'])
    assert.deepEqual(codes(world.node(odd.can.neighbours()[0].peer)), ['capacity'])
  })

  test('stand when every member has them', () => {
    const { world } = withOdd({}, { can: { copies: 1, failureTimeout: MINUTE }, cup: { capacity: 5 } })
    for (const { can, warnings } of world.nodes) {
      assert.deepEqual([can.announcer.claim.holdings[0].heirs, can.timing.silence, warnings], [[], MINUTE, []])
    }
  })
})

describe('a second use of an identity', () => {
  const isRefused = ({ can }) => can.obstacles().own?.reason === 'duplicate'
  const strangers = (world, node) =>
    world.members.filter((other) => other !== node && !other.can.table.links.has(node.id))

  for (const client of [false, true]) {
    for (const linked of [true, false]) {
      const through = `through a member that has ${linked ? 'a' : 'no'} link with the first`
      test(`by a ${client ? 'client' : 'member'} is refused ${through}, until that stops`, () => {
        for (const seed of range(2)) {
          const world = new Watched({ seed, can: { longLinks: false } }).grow(8)
          const first = world.add({ id: 'same', can: { client } })
          // Zones move, and what is known of the first must move with them.
          world.grow(12)
          const keys = provideMany(world, first, 30)
          const links = first.can.neighbours().map(({ peer }) => first.can.table.links.get(peer))
          const entrance = linked ? links[0].peer : world.pick(strangers(world, first)).id
          const duplicate = world.start({ id: 'same', can: { client, bootstrap: [entrance] } })
          assert.equal(
            world.clock.runUntil(() => duplicate.can.joined || duplicate.can.table.zones.length > 0, MINUTE),
            false
          )
          assert.ok(isRefused(duplicate))
          assert.deepEqual(
            duplicate.warnings.map(({ code }) => code),
            ['duplicate']
          )
          assert.ok(
            links.every((link) => first.can.table.links.get(link.peer) === link),
            'the first keeps its links'
          )
          assertFound(world, world.nodes[0], keys, first)
          checkWithout(world, duplicate)

          first.crash('killed')
          world.network.add(duplicate)
          world.until('the duplicate has joined', () => duplicate.can.joined, 10_000)
        }
      })

      test(`is not a ${client ? 'client' : 'member'}'s quick restart ${through}`, () => {
        for (const how of ['killed', 'vanished']) {
          const world = new Watched({ can: { longLinks: false } }).grow(20)
          const first = world.add({ id: 'same', can: { client } })
          world.clock.advance(5000)
          const entrance = linked ? first.can.neighbours()[0].peer : world.pick(strangers(world, first)).id
          first.crash(how)
          const again = world.start({ id: 'same', can: { client, bootstrap: [entrance] } })
          world.until('it has joined', () => again.can.joined, how === 'killed' ? 2000 : 6000)
          world.clock.advance(MINUTE)
          assert.deepEqual(again.warnings, [])
          checkOverlay(world)
        }
      })
    }

    test(`by two ${client ? 'clients' : 'members'} that start at once leaves one of them in`, () => {
      for (const seed of range(4)) {
        const world = new Watched({ seed }).grow(16)
        const keys = provideMany(world, world.nodes[0], 30)
        const duplicates = range(2).map(() => world.start({ id: 'same', can: { client } }))
        world.clock.advance(10_000)
        const [stays, goes] = duplicates.sort((a, b) => b.can.joined - a.can.joined)
        world.network.hosts.set('same', stays)
        assert.equal(
          world.clock.runUntil(() => !stays.can.joined || goes.can.joined, MINUTE),
          false,
          `seed ${seed}`
        )
        assert.ok(isRefused(goes))
        checkWithout(world, goes)
        assertFound(world, world.nodes[1], keys, world.nodes[0])
      }
    })
  }
})

for (const seed of [1, 2, 6])
  test(`a member whose messages take 2.2 s each way fails no call of the others (seed ${seed})`, () => {
    const world = new World({ seed }).grow(16)
    const slow = world.nodes[7]
    const delay = acrossRegions()
    world.network.latency = (a, b) => delay(a, b) + ([a, b].includes(slow.id) ? 1800 + 800 * world.clock.random() : 0)
    const others = world.nodes.filter((node) => node !== slow)
    for (const provider of others.slice(0, 3)) {
      const keys = provideMany(world, provider, 60, provider.id)
      assert.ok(keys.some((key) => world.authority(key) === slow))
      for (const key of keys) assertFound(world, world.pick(others), [key], provider)
    }
  })

test("members that can't be dialled leave no zone with two owners for good", () => {
  const doubled = ({ members }) => {
    const zones = members.flatMap(({ can }) => can.table.zones).sort()
    return zones.filter((zone, index) => zones[index + 1]?.startsWith(zone))
  }
  let arose = 0
  for (const seed of range(2)) {
    const world = new World({ seed, can: { bootstrap: ['n0'] } }).grow(8)
    world.network.latency = acrossRegions()
    for (const index of range(20)) {
      world.network.undialable.add(world.start().id)
      if (index >= 12) world.pick(world.live.slice(3)).crash('vanished')
      world.clock.advance(index < 12 ? 2000 : 12_000)
      arose += doubled(world).length
    }
    world.clock.advance(2 * MINUTE)
    assert.deepEqual(doubled(world), [], `seed ${seed}`)
  }
  assert.ok(arose > 0, 'the faults made some')
})

test('a greeting that is reset right after it leaves does not echo between the two ends', () => {
  const world = new World({ latency: 50 }).grow(2)
  const [one, other] = world.nodes
  for (const _ of range(2)) {
    one.onStreamEnd(other.id, 'can', 'in')
    world.clock.advance(10)
  }
  world.clock.advance(5000)
  let states = 0
  world.network.onSend = (_from, _to, _protocol, { type }) => {
    if (type === 'state') states++
  }
  world.clock.advance(5000)
  assert.equal(states, 0)
  checkOverlay(world)
})
