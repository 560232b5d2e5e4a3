import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { checkOverlay } from '../support/invariants.js'
import { World } from '../support/world.js'

const RESEND = 200

/** An overlay on one LAN. `lose` has TCP resend what is lost either way between some pairs, ever more slowly. */
function lan(members, seed = 1) {
  const world = new World({ seed, latency: 1 })
  const warned = []
  for (let index = 0; index < members; index++) {
    world.add({ onEvent: ({ type, code }) => type === 'warning' && warned.push(`n${index} ${code}`) })
  }
  world.clock.advance(20_000)
  const lose = (share, isLossy) => {
    world.network.latency = (from, to) => {
      let resent = 0
      while (isLossy(from, to) && world.clock.random() < share) resent++
      return 1 + RESEND * (2 ** resent - 1)
    }
  }
  return { world, warned, lose }
}

/** The longest that any of some provides and lookups between these nodes takes, in ms. */
function slowestCall(world, nodes, name) {
  const times = Array.from({ length: 40 }, (_, index) => {
    const [began, key, provider] = [world.clock.now(), `${name}-${index}`, world.pick(nodes)]
    world.provide(provider, key)
    assert.deepEqual(world.lookup(world.pick(nodes), key), [provider.id])
    return world.clock.now() - began
  })
  return Math.max(...times)
}

/** With a third of the packets lost, about half of all segments lose either themselves or their acknowledgement. */
const HEAVY = 0.5

describe('a member that loses packets', () => {
  for (const members of [3, 4, 12]) {
    it(`is a client until that ends, and slows none of the ${members - 1} others`, () => {
      const { world, warned, lose } = lan(members)
      const [healthy, lossy] = [world.nodes.slice(0, -1), world.nodes.at(-1)]
      world.provide(lossy, 'its own', { ttl: 3_600_000 })
      lose(HEAVY, (from, to) => from === lossy.id || to === lossy.id)
      world.until('it is a client', () => lossy.can.config.client, 120_000)
      world.clock.advance(300_000)
      assert.deepEqual(warned, [`${lossy.id} loss`])
      assert.ok(slowestCall(world, healthy, 'during') < RESEND)
      assert.deepEqual(world.lookup(healthy[0], 'its own'), [lossy.id])
      lossy.can.setRole('member')
      assert.ok(lossy.can.config.client, 'being dialable does not bring it back')

      lose(0, () => false)
      world.until('it has a zone again', () => lossy.can.zones.length > 0, 200_000)
      world.clock.advance(10_000)
      checkOverlay(world)
    })
  }

  it('comes back at once if the others are gone', () => {
    const { world, lose } = lan(3)
    const [lossy, ...others] = world.nodes
    lose(HEAVY, (from, to) => from === lossy.id || to === lossy.id)
    world.until('it is a client', () => lossy.can.config.client && lossy.can.joined, 120_000)
    for (const node of others) node.crash('killed')
    world.until('it holds the whole space', () => lossy.can.zones[0] === '', 60_000)
  })
})

describe('no member gives its zone up', () => {
  const isLast = (from, to) => from === 'n5' || to === 'n5'
  const troubles = {
    'when all lose packets': ({ lose }) => lose(0.4, () => true),
    'when one link loses packets': ({ lose }) =>
      lose(HEAVY, (from, to) => isLast(from, to) && [from, to].includes('n1')),
    'for the loss of a few': ({ lose }) => lose(0.05, isLast),
    'for a queue that lasts': ({ world }) => {
      world.network.latency = (from) => (from === 'n5' ? 900 : 1)
    },
    'for being busy': ({ world }) => {
      const busy = world.nodes[5]
      const work = () => {
        busy.freeze()
        world.clock.after(700, () => busy.thaw())
        world.clock.after(701 + 3 * world.clock.random(), work)
      }
      work()
    }
  }
  for (const [name, begin] of Object.entries(troubles)) {
    it(name, () => {
      const setting = lan(6)
      begin(setting)
      setting.world.clock.advance(300_000)
      assert.deepEqual(setting.warned, [])
    })
  }
})
