// Which member a client attaches to.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { World } from '../support/world.js'

const LISTED = ['n0', 'n1', 'n2']

/** Three members and 24 clients that know them all. A message to or from a member takes its ms in `latencies`. */
function crowd(latencies) {
  const world = new World().grow(3)
  world.network.latency = (a, b) => Math.max(...[a, b].map((id) => latencies[LISTED.indexOf(id)] ?? 0))
  const clients = Array.from({ length: 24 }, () => world.add({ can: { client: true, bootstrap: LISTED } }))
  const spread = () => LISTED.map((id) => clients.filter(({ can }) => can.joining.home === id).length)
  const restart = (id, downtime) => {
    world.node(id).leave()
    world.clock.advance(downtime)
    world.add({ id, can: { bootstrap: LISTED } })
  }
  return { world, clients, spread, restart }
}

describe('clients with one list of addresses', () => {
  it('spread over its members, return after a restart, and stay listed throughout', () => {
    const { world, clients, spread, restart } = crowd([1, 2, 3])
    assert.deepEqual(spread(), [24, 0, 0])
    for (const client of clients) world.provide(client, 'web', { ephemeral: true })
    const { sets } = world.watch(clients[0], 'web')
    world.clock.advance(10_000)
    const before = spread()
    assert.ok(Math.min(...before) >= 4, `${before}`)
    for (const id of LISTED) {
      restart(id, 5000)
      world.clock.advance(30_000)
      assert.deepEqual(spread(), before)
    }
    assert.deepEqual(new Set(sets.map((set) => set.length)), new Set([24]))
  })

  it('use a far member only while the near one is down, and are quiet once they have chosen', () => {
    const { world, spread, restart } = crowd([40, 2, 60])
    world.clock.advance(10_000)
    assert.deepEqual(spread(), [0, 24, 0])
    restart('n1', 10_000)
    assert.deepEqual(spread(), [24, 0, 0])
    world.clock.advance(40_000)
    assert.deepEqual(spread(), [0, 24, 0])
    const addressed = new Set()
    world.network.onSend = (from, to) => LISTED.includes(from) || addressed.add(to)
    world.clock.advance(600_000)
    assert.deepEqual([...addressed], ['n1'])
  })

  it('do not move to a member of another overlay', () => {
    const world = new World().grow(1)
    world.add({ id: 'stranger', can: { bootstrap: [] } })
    const can = { client: true, bootstrap: ['n0', 'stranger'] }
    const clients = Array.from({ length: 8 }, () => world.add({ can }))
    world.clock.advance(60_000)
    assert.deepEqual(new Set(clients.map(({ can }) => can.joining.home)), new Set(['n0']))
  })

  it('are sent on by a full member, also beyond its own links, until every place is taken', () => {
    const world = new World({ can: { maxClients: 1, longLinks: false } }).grow(12)
    const clients = Array.from({ length: 13 }, () => world.start({ can: { client: true, bootstrap: ['n0'] } }))
    world.clock.advance(120_000)
    assert.equal(clients.filter(({ can }) => can.joined).length, 12)
  })
})
