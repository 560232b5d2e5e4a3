// A member that comes back with its remembered peers, and with other bootstrap addresses.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { checkOverlay } from '../support/invariants.js'
import { World } from '../support/world.js'

/** Gives the codes of the member's warnings. */
function comeBack(world, id, bootstrap, former) {
  const warnings = []
  const onEvent = ({ type, code }) => type === 'warning' && warnings.push(code)
  world.add({ id, can: { bootstrap, former, joinedBefore: true }, onEvent })
  world.clock.advance(120_000)
  return warnings
}

describe('a member with new bootstrap addresses', () => {
  it('keeps two overlays apart, although it crashed and its old neighbours look for it', () => {
    const world = new World().grow(3)
    world.provide(world.add({ id: 'live', can: { bootstrap: [] } }), 'db')
    world.provide(world.node('n0'), 'db')
    const { can } = world.node('n2')
    world.node('n2').crash('killed')
    world.clock.advance(1000)
    assert.deepEqual(comeBack(world, 'n2', ['live'], { peers: can.members(), epoch: can.epoch }), ['moved'])
    assert.deepEqual(
      ['n0', 'n1', 'n2', 'live'].map((id) => world.lookup(world.node(id), 'db')),
      [['n0'], ['n0'], ['live'], ['live']]
    )
  })

  it('heals a split of which it alone remembers the other side', () => {
    const world = new World()
    // Founded at one moment, they have one epoch, like two sides that have long given each other up.
    const [far] = ['far', 'near'].map((id) => world.start({ id, can: { bootstrap: [] } }))
    world.clock.advance(5000)
    const peers = [{ peer: 'far', addresses: [], zones: [] }]
    assert.deepEqual(comeBack(world, 'back', ['near'], { peers, epoch: far.can.epoch }), [])
    checkOverlay(world)
  })
})
