import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import fc from 'fast-check'
import { Space } from '../../src/can/index.ts'
import { intersect, normalise, subtract, within } from '../../src/core/zone.ts'
import { checkOverlay } from '../support/invariants.js'
import { runs } from '../support/runs.js'
import { World } from '../support/world.js'

const path = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('0', '1'), minLength, maxLength })

describe('zone arithmetic', () => {
  const cells = Array.from({ length: 64 }, (_, cell) => cell.toString(2).padStart(6, '0'))
  const cellsOf = (zones) => cells.filter((cell) => within(zones, cell))
  const zones = fc.array(path(0, 6), { maxLength: 8 })

  it('agrees with sets of cells', () => {
    const property = (a, b) => {
      assert.deepEqual(cellsOf(normalise(a)), cellsOf(a))
      assert.deepEqual(normalise(cellsOf(a)), normalise(a))
      assert.deepEqual(
        cellsOf(subtract(a, b)),
        cellsOf(a).filter((cell) => !within(b, cell))
      )
      assert.deepEqual(
        cellsOf(intersect(a, b)),
        cellsOf(a).filter((cell) => within(b, cell))
      )
    }
    fc.assert(fc.property(zones, zones, property), runs(500))
  })

  it('a point is at distance zero from exactly the zones that hold it', () => {
    const property = (dimensions, bits, zone) => {
      const space = Space.of(dimensions)
      const point = bits.slice(0, space.depth)
      assert.equal(space.pointAt(space.coordinates(point)), point)
      assert.equal(space.distance([zone], space.coordinates(point)) === 0, point.startsWith(zone))
      assert.ok(space.nearestPoint(zone, point.slice(0, 5)).startsWith(zone))
    }
    fc.assert(fc.property(fc.integer({ min: 1, max: 8 }), path(192, 192), path(0, 4), property), runs(500))
  })
})

describe('after any sequence of joins and leaves', () => {
  it('the zones tile the space, neighbourhood is mutual, each route ends at the owner, and no entry is lost', () => {
    const step = fc.record({ leave: fc.boolean(), who: fc.nat(), pause: fc.constantFrom(0, 0, 15, 200, 3000) })
    const property = (seed, dimensions, longLinks, steps) => {
      const world = new World({ seed, can: { dimensions, longLinks } }).grow(4)
      const keys = Array.from({ length: 20 }, (_, index) => `key-${index}`)
      for (const key of keys) world.provide(world.nodes[0], key)
      for (const { leave, who, pause } of steps) {
        const others = world.members.filter(({ id, can }) => id !== 'n0' && !can.leaving)
        if (leave) others[who % others.length]?.leave()
        else world.start({ can: { bootstrap: [others[who % others.length]?.id ?? 'n0', 'n0'] } })
        world.clock.advance(pause)
      }
      world.clock.advance(45_000)
      checkOverlay(world, keys)
      for (const key of keys) assert.deepEqual(world.lookup(world.members.at(-1), key), ['n0'])
    }
    const allButOneLeave = [
      { leave: false, who: 0, pause: 200 },
      { leave: true, who: 3, pause: 15 },
      ...Array(3).fill({ leave: true, who: 0, pause: 0 })
    ]
    const steps = fc.array(step, { maxLength: 40, size: 'max' })
    fc.assert(
      fc.property(fc.nat(), fc.integer({ min: 1, max: 4 }), fc.boolean(), steps, property),
      runs(100, {
        examples: [[0, 1, false, allButOneLeave]]
      })
    )
  })
})

describe('joining', () => {
  it('a hundred at once through one member end in one balanced overlay', () => {
    const world = new World().grow(1)
    for (let count = 0; count < 100; count++) world.start({ can: { bootstrap: ['n0'] } })
    world.clock.advance(60_000)
    checkOverlay(world)
    const depths = world.members.map(({ can }) => can.table.zones[0].length)
    assert.ok(Math.max(...depths) - Math.min(...depths) <= 3, `depths ${depths}`)
  })

  it('members that have all the links that they allow still let a joiner in', () => {
    const world = new World({ can: { maxLinks: 4 } }).grow(12)
    assert.ok(world.node('n0').can.counts().links >= 4)
    for (let count = 0; count < 4; count++) world.add({ can: { bootstrap: ['n0'] } })
    world.clock.advance(30_000)
    checkOverlay(world)
  })

  it('a joiner passes over the holder of the largest zone if that turns it away', () => {
    const world = new World().grow(3)
    const largest = world.members.find(({ can }) => can.zones[0].length === 1)
    largest.can.config.maxLinks = 0
    const joiner = world.start({ can: { bootstrap: [largest.id] } })
    world.until('it has joined', () => joiner.can.joined, 5000)
  })

  it('a joiner and its new neighbours seldom greet each other at once, which would make two connections', () => {
    const world = new World().grow(32)
    const greetings = { all: 0, crossed: 0 }
    world.network.onSend = (from, to, _protocol, { type }) => {
      const unheard = (a, b) => world.node(a).can.table.links.has(b) && !world.node(a).can.isLinked(b)
      if (type !== 'state' || !unheard(from, to)) return
      greetings.all++
      if (unheard(to, from)) greetings.crossed++
    }
    for (let count = 0; count < 16; count++) world.grow(1)
    assert.ok(greetings.all > 80 && greetings.crossed < greetings.all / 5, JSON.stringify(greetings))
  })

  it('one list shared by all, started in any order, ends in one overlay', () => {
    for (let seed = 0; seed < 20; seed++) {
      const world = new World({ seed })
      const ids = ['a', 'b', 'c', 'd', 'e']
      for (const id of ids)
        world.clock.after(world.clock.random() * seed * 20, () => world.start({ id, can: { bootstrap: ids } }))
      world.clock.advance(60_000)
      checkOverlay(world)
    }
  })

  it('a node whose only bootstrap peer has just given its zone away goes on through the members that it names', () => {
    const world = new World().grow(6)
    world.node('n0').leave()
    const joiners = [false, true].map((client) => world.start({ can: { client, bootstrap: ['n0'] } }))
    world.until('both have joined', () => joiners.every(({ can }) => can.joined), 5000)
  })

  it('a node whose bootstrap peer is down says so, founds nothing, and joins when the peer comes up', () => {
    const world = new World()
    const events = []
    const early = world.start({ can: { bootstrap: ['first'] }, onEvent: ({ type }) => events.push(type) })
    world.clock.advance(120_000)
    assert.deepEqual([early.can.table.zones, events], [[], ['bootstrap-failed']])
    world.start({ id: 'first' })
    world.clock.advance(15_000)
    checkOverlay(world)
  })

  for (const other of [{ network: 'other' }, { dimensions: 3 }]) {
    it(`${JSON.stringify(other)} is declined as a mismatch`, () => {
      const world = new World().grow(2)
      const stranger = world.start({ can: other })
      world.clock.advance(30_000)
      assert.equal(stranger.can.obstacles().addresses[0].problem.reason, 'mismatch')
      stranger.crash('killed')
      checkOverlay(world)
    })
  }

  it('a full member declines a client, which attaches to another', () => {
    const world = new World({ can: { maxClients: 1 } }).grow(2)
    const clients = [0, 1, 2].map(() => world.start({ can: { client: true, bootstrap: ['n0', 'n1'] } }))
    world.clock.advance(60_000)
    assert.deepEqual(clients.map(({ can }) => can.joining.home).sort(), ['n0', 'n1', undefined])
  })
})

describe('routing', () => {
  it('long links shorten paths, and no node has a global view', () => {
    const [plain, linked] = [false, true].map((longLinks) => {
      const world = new World({ can: { longLinks, failureTimeout: Infinity } }).grow(256)
      world.clock.advance(40_000)
      const hops = world.members.map((node, index) => world.path(node, `key-${index}`).length - 1)
      return {
        mean: hops.reduce((a, b) => a + b) / hops.length,
        links: Math.max(...world.members.map(({ can }) => can.table.links.size))
      }
    })
    assert.ok(linked.mean < 3.2 && plain.mean > 6, JSON.stringify({ plain, linked }))
    assert.ok(linked.links < 40 && plain.links < 12, JSON.stringify({ plain, linked }))
  })

  it('the links left over from joining close, but not from under a warm cache', () => {
    const world = new World()
    const keys = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h']
    const idle = () =>
      world.members.flatMap(({ can }) => [...can.table.links.values()].filter((link) => link.idleSince))
    // Trees grow along every link, and later joins leave some of those links over.
    for (const size of [32, 40]) {
      while (world.members.length < size) world.add()
      for (const node of world.members) for (const key of keys) node.cup.lookup(key, () => {})
      world.clock.advance(1000)
    }
    world.clock.advance(20_000)
    const kept = idle()
    assert.ok(kept.length > 0)
    for (const node of world.members) for (const key of keys) assert.deepEqual(node.cup.queries.peek(key), [])
    world.clock.advance(720_000)
    assert.ok(!idle().some((link) => kept.includes(link)))
  })

  it('a client finds the owner of a point', () => {
    const world = new World().grow(20)
    const { can } = world.add({ can: { client: true } })
    for (const key of ['a', 'b', 'c', 'd']) {
      assert.equal(
        world.call('the search', (done) => can.context.finder.find(can.locate(key), done)).contact.peer,
        world.authority(key).id
      )
    }
  })
})
