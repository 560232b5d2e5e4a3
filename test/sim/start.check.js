/** Members that all start at once. `node test/sim/start.check.js 1000` gives the figure in docs/simulator.md. */
import assert from 'node:assert/strict'
import { it } from 'node:test'
import { checkOverlay } from '../support/invariants.js'
import { World } from '../support/world.js'

const [size = 150, seed = 1] = process.argv.slice(2).map(Number)
/** The default `joinTimeout`, less the two seconds that each doubling up to a thousand members would take. */
const limit = 30_000 - 2000 * Math.log2(1000 / size)

it(`${size} members with the same three bootstrap peers all join in time, at 100 ms a hop`, (t) => {
  // The bootstrap peers have room for the same share of the crowd at any size.
  const world = new World({ seed, latency: 100, can: { maxLinks: Math.ceil(0.128 * size) } })
  world.network.handshakes = true
  for (let index = 0; index < size; index++) world.start({ id: `m${index}`, can: { bootstrap: ['m0', 'm1', 'm2'] } })
  const late = () => world.nodes.filter(({ can }) => !can.joined).length
  while (late() > 0 && world.clock.now() < limit) world.clock.advance(100)
  t.diagnostic(`${late()} have not joined after ${world.clock.now()} ms`)
  assert.equal(late(), 0)
  world.clock.advance(20_000)
  checkOverlay(world)
})
