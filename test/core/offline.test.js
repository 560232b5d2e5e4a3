import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { checkOverlay } from '../support/invariants.js'
import { World } from '../support/world.js'

const SEEDS = [1, 2, 3, 4, 5, 6]
const cutOff = (world, ...nodes) => world.network.setCuts((a, b) => nodes.some(({ id }) => (a === id) !== (b === id)))
const heal = (world) => world.network.setCuts(() => false)

function keyOf(world, owner) {
  for (let index = 0; ; index++) if (world.authority(`key ${index}`) === owner) return `key ${index}`
}

describe('a member that has lost its network and has not noticed', () => {
  it('has stopped answering for its zone before another takes it over', () => {
    for (const seed of SEEDS) {
      const world = new World({ seed }).grow(6)
      const member = world.nodes[3]
      const [zone] = member.can.table.zones
      // What it sends is lost some seconds before what it receives, so it is the last to notice.
      const sendsUntil = world.clock.now() + 700 * seed
      world.network.latency = (from) => (from === member.id && world.clock.now() > sendsUntil ? 60_000 : 10)
      world.clock.at(sendsUntil + 4000, () => cutOff(world, member))
      world.until('the zone is taken over', () => world.members.some((node) => node !== member && node.can.owns(zone)))
      assert.equal(member.can.serves(zone), false, `seed ${seed}`)
    }
  })

  it('serves again at once if its neighbours have not given it up', () => {
    const world = new World().grow(6)
    const member = world.nodes[3]
    const [zone] = member.can.table.zones
    // The others still hear it, but its Pings get their answers late.
    world.network.latency = (_from, to) => (to === member.id ? 4600 : 10)
    world.until('its lease has ended', () => !member.can.serves(zone), 20_000)
    world.network.latency = () => 10
    world.until('it serves again', () => member.can.serves(zone), 5000)
    assert.equal(member.cup.repair.recallCount, 0)
    checkOverlay(world)
  })

  it('ends no ephemeral entry of a provider that it has lost', () => {
    for (const seed of SEEDS) {
      const world = new World({ seed }).grow(5)
      const provider = world.nodes[1]
      world.provide(provider, 'first', { ephemeral: true })
      world.clock.advance(1000)
      const member = world.members.find(({ cup }) => cup.repair.executor.deposits.has(provider.id))
      const key = keyOf(world, member)
      world.provide(provider, key, { ephemeral: true })
      world.clock.advance(1000 + 600 * seed)
      const isKept = () => member.cup.directory.get(key, provider.id) !== undefined
      cutOff(world, member)
      member.onStreamEnd(provider.id, 'can', 'in')
      assert.equal(
        world.clock.runUntil(() => !isKept(), 15_000),
        false,
        `seed ${seed}`
      )
      heal(world)
      world.until('it is back', () => member.can.joined)
      assert.deepEqual(world.lookup(member, key), [provider.id])
    }
  })
})

describe('a member that has lost its zone, and then its network', () => {
  function excluded() {
    const world = new World().grow(5)
    const member = world.nodes[2]
    member.clockOffset = 600_000
    world.until('it has left', () => member.can.table.zones.length === 0)
    cutOff(world, member)
    member.clockOffset = 0
    return { world, member }
  }

  it('founds no overlay of its own', () => {
    const { world, member } = excluded()
    assert.equal(
      world.clock.runUntil(() => member.can.table.zones.length > 0, 90_000),
      false
    )
    heal(world)
    world.until('it is back', () => member.can.joined)
  })

  it('does not count a refusal that came just before it lost the network', () => {
    const { world, member } = excluded()
    member.can.ownership.isolation.onFailure({ refused: 'afar' })
    world.network.unplugged.add(member.id)
    for (const peer of [...member.can.table.links.keys()]) member.run(() => member.onStreamEnd(peer, 'can', 'out'))
    assert.equal(
      world.clock.runUntil(() => member.can.table.zones.length > 0, 90_000),
      false
    )
  })

  it('founds the overlay again once its dials show that the others are gone', () => {
    const { world, member } = excluded()
    for (const node of world.nodes) if (node !== member) node.crash('killed')
    heal(world)
    world.until('it serves everything', () => member.can.serves(''), 90_000)
  })
})

it('a member that is cut off from three others stays so, however many copies it keeps', () => {
  const world = new World({ can: { copies: 5 } }).grow(4)
  const member = world.nodes[2]
  cutOff(world, member)
  world.clock.advance(30_000)
  assert.equal(member.can.cutOff, true)
})

it('a refusal by our own machine does not show that the members elsewhere are gone', () => {
  const world = new World().grow(5)
  const member = world.nodes[2]
  cutOff(world, member)
  world.until('it is cut off', () => member.can.cutOff)
  const refuse = (refused) => {
    world.until('it greets someone', () => member.can.table.links.size > 0)
    member.can.broken([...member.can.table.links.keys()][0], { reason: 'unreachable', detail: 'refused', refused })
    world.clock.advance(100)
    return member.can.cutOff
  }
  assert.deepEqual([refuse('here'), refuse('afar')], [true, false])
})

it('a reset stream at the only witness moves no zone across a broken link', () => {
  for (const seed of SEEDS) {
    const world = new World({ seed, latency: 200 }).grow(3)
    const [first, second, witness] = world.nodes
    world.network.setCuts((a, b) => a !== witness.id && b !== witness.id)
    world.clock.advance(15_000)
    for (const { id } of [first, second]) {
      world.network.reset(witness.outgoing.can.get(id))
      world.clock.advance(10_000)
    }
    assert.deepEqual(
      world.nodes.map(({ can }) => can.counts().takeovers),
      [0, 0, 0],
      `seed ${seed}`
    )
  }
})

it('a member that gets its zone at once begins with a lease', () => {
  const world = new World().grow(2)
  const { can } = world.add()
  assert.equal(
    world.clock.runUntil(() => can.context.held.withheld().length > 0, 10_000),
    false
  )
})

describe('after the whole network has been down for 12 s', () => {
  function outage(meanwhile) {
    const world = new World().grow(12)
    const [member] = world.members
    world.network.setCuts(() => true)
    world.clock.advance(12_000)
    assert.ok(member.can.cutOff)
    meanwhile(world.node(member.can.context.ownership.describe().contacts[0].peer))
    world.network.setCuts(() => false)
    world.clock.advance(40_000)
    assert.ok(member.can.zones.every((zone) => member.can.serves(zone)))
    return member.cup.repair.recallCount
  }

  it('a member that finds its neighbours as they were recalls nothing', () => {
    assert.equal(
      outage(() => {}),
      0
    )
  })

  it('one that misses a neighbour recalls its zone, since that may have held writes', () => {
    assert.ok(outage((neighbour) => neighbour.crash('killed')) > 0)
  })
})
