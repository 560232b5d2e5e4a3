import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { subtreesBeside } from '../../src/can/routing/near-links.ts'
import { nextHop } from '../../src/can/routing/next-hop.ts'
import { normalise } from '../../src/core/zone.ts'
import { acrossRegions } from '../../src/sim/regions.ts'
import { measureWideArea } from '../../src/sim/wide-area.ts'
import { checkOverlay, checkTrees } from '../support/invariants.js'
import { names, World } from '../support/world.js'

const keys = (count) => Array.from({ length: count }, (_, index) => `key-${index}`)
const linksOf = ({ id, can }) => [...can.table.links.keys()].map((peer) => `${id}>${peer}`)

/** An overlay that has grown by joins over the ten regions, with each message up to `jitter` ms late. */
function worldwide(count, { jitter = 0, ...options } = {}) {
  const world = new World(options)
  world.delay = acrossRegions()
  world.network.latency = (from, to) => world.delay(from, to) + jitter * world.clock.random()
  world.grow(count).clock.advance(40_000)
  return world
}

describe('across ten regions', () => {
  it('32 members meet the targets for cold lookups and for changes', () => {
    const { lookupStretch, changeStretch } = measureWideArea({ nodes: 32 })
    assert.ok(lookupStretch >= 1 && lookupStretch <= 1.35, `lookups take ${lookupStretch} round trips`)
    assert.ok(changeStretch >= 1 && changeStretch <= 2.2, `changes take ${changeStretch} one-way delays`)
  })

  it('jitter moves no subscription, and hardly a link', () => {
    const world = worldwide(24, { jitter: 30 })
    for (const node of world.members) for (const key of keys(4)) world.watch(node, key)
    for (const key of keys(4)) world.provide(world.nodes[0], key, { ttl: 3_600_000 })
    world.clock.advance(60_000)
    const before = world.members.flatMap(linksOf)
    world.record()
    world.clock.advance(240_000)
    assert.deepEqual(world.sent, [])
    const after = world.members.flatMap(linksOf)
    const kept = after.filter((link) => before.includes(link))
    assert.ok(kept.length > 0.97 * Math.max(before.length, after.length), `${kept.length} of ${before.length} are left`)
    checkTrees(world, keys(4))
  })

  it('without long links the overlay is the plain CAN', () => {
    const world = worldwide(16, { can: { longLinks: false } })
    for (const { can } of world.members) {
      assert.equal(can.table.links.size, can.neighbours().length)
      for (const point of keys(20).map((key) => can.locate(key))) {
        assert.equal(can.nextHop(point), nextHop(can.table, can.context.space.coordinates(point)))
      }
    }
  })
})

describe('an overlay that has grown across ten regions', () => {
  const world = worldwide(32)

  it('keeps the three holders of a zone in more than one region', () => {
    const isSpread = ({ id, can }) => can.served()[0].heirs.some((heir) => world.delay(id, heir) > 1)
    assert.ok(world.members.filter(isSpread).length >= 31)
  })

  it('has no loop beside members that go by distance in the space alone', () => {
    const greedy = ({ can }, point) => nextHop(can.table, can.context.space.coordinates(point))
    let weighed = 0
    for (const key of keys(60)) {
      const released = new Set(world.members.filter(() => world.clock.random() < 0.5))
      const point = world.nodes[0].can.locate(key)
      for (const start of world.members) {
        const path = [start]
        for (let node = start; !node.can.owns(point); path.push(node)) {
          const next = released.has(node) ? greedy(node, point) : node.can.nextHop(point)
          if (next !== greedy(node, point)) weighed++
          node = world.node(next)
          assert.ok(!path.includes(node), `the route for ${key} comes back to ${next}`)
        }
      }
    }
    assert.ok(weighed > 200, `only ${weighed} hops differ between the two rules`)
  })

  it('gives a joiner true answers before it has a zone, and keeps its trees whole afterwards', () => {
    const watched = keys(64)
    for (const key of watched) world.provide(world.nodes[0], key)
    const joiner = world.start()
    const answers = []
    for (const key of watched) joiner.cup.lookup(key, (set) => answers.push({ set, early: !joiner.can.joined }))
    world.until('all are answered', () => answers.length === watched.length)
    assert.ok(answers.every(({ set }) => names(set).join() === 'n0'))
    assert.ok(answers.filter(({ early }) => early).length > watched.length / 2)
    world.clock.advance(10_000)
    checkOverlay(world)
    checkTrees(world, watched)
  })
})

it('members on one network take no lasting queue for distance', () => {
  const world = new World({ latency: 1 }).grow(32)
  world.clock.advance(20_000)
  const routesOf = ({ can }) => keys(20).map((key) => can.nextHop(can.locate(key)))
  const shape = () => ({ links: world.members.flatMap(linksOf), routes: world.members.map(routesOf) })
  const before = shape()
  const busy = new Set(world.members.filter((_, index) => index % 2 === 0).map(({ id }) => id))
  world.network.latency = (_from, to) => (busy.has(to) ? 80 : 1)
  world.clock.advance(120_000)
  assert.deepEqual(shape(), before)
})

it('a zone and the subtrees beside it tile the space', () => {
  assert.deepEqual(subtreesBeside('0110'), ['00', '10', '11', '0100', '0101', '0111'])
  assert.equal(subtreesBeside('01101').length, 3 + 7)
  for (const zone of ['', '1', '10', '0110101']) assert.deepEqual(normalise([zone, ...subtreesBeside(zone)]), [''])
})

describe('spare links', () => {
  /** A member, and another with which it has a link that only shortens routes. */
  function resting() {
    const world = new World().grow(32)
    world.clock.advance(10_000)
    const spare = ({ can }) => can.table.members().filter((link) => !link.neighbour)
    const [member] = world.members.toSorted((a, b) => spare(b).length - spare(a).length)
    const [link] = spare(member)
    world.until('the link has just been heard', () => world.clock.now() - link.heardAt < 100)
    const far = world.node(link.peer)
    const key = keys(1000).find((each) => world.authority(each) === far)
    return { world, member, far, key, isGivenUp: () => member.can.table.links.get(far.id) !== link }
  }

  it('are given up after the failure timeout once a query runs along them', () => {
    const { world, member, far, key, isGivenUp } = resting()
    far.crash('vanished')
    world.clock.advance(4000)
    member.cup.lookup(key, () => {})
    world.until('the link is given up', isGivenUp, 6000)
  })

  it('are given up after the failure timeout while a subscription runs along them', () => {
    const { world, member, far, key, isGivenUp } = resting()
    world.watch(member, key)
    world.clock.advance(30_000)
    far.crash('vanished')
    world.until('the link is given up', isGivenUp, 10_000)
  })

  it('cost under a message in three seconds while a subscription runs along them', () => {
    const { world, member, far, key } = resting()
    world.provide(far, key, { ttl: 3_600_000 })
    world.watch(member, key)
    world.clock.advance(30_000)
    let sent = 0
    world.network.onSend = (from, to) => (sent += [from, to].every((id) => id === member.id || id === far.id))
    world.clock.advance(90_000)
    assert.ok(sent >= 20 && sent < 30, `${sent} messages`)
  })

  it('rest for longer while nothing uses them, and are given up in the end', () => {
    const { world, far, isGivenUp } = resting()
    far.crash('vanished')
    world.clock.advance(11_000)
    assert.ok(!isGivenUp())
    world.until('the link is given up', isGivenUp, 20_000)
  })

  it('do not keep a member from noticing that it is cut off', () => {
    const { world, member } = resting()
    const zones = member.can.table.zones
    world.network.setCuts((a, b) => a === member.id || b === member.id)
    world.until('it is cut off', () => member.can.cutOff, 10_000)
    assert.deepEqual(member.can.table.zones, zones)
  })
})
