// Where the usual route is gone, the way round must lead to the same authority.
import assert from 'node:assert/strict'
import { it } from 'node:test'
import { checkOverlay, checkTrees } from '../support/invariants.js'
import { chain, World } from '../support/world.js'

it('a member that goes round through one of its own subscribers closes no loop', () => {
  const world = new World({ can: { longLinks: false } }).grow(16)
  const { key, path } = world.keyAt(world.nodes[0], 3)
  const [leaf, middle, upper, root] = path
  world.provide(root, key, { value: 'old' })
  const { sets } = world.watch(leaf, key)
  world.clock.advance(1000)

  // The leaf's updates come from `upper`, which links with it and for a moment takes it for the way to the authority.
  const nextHop = upper.can.nextHop
  for (let step = 0; step < 50; step++) {
    upper.can.context.links.want({ peer: leaf.id, addresses: [] })
    upper.can.reconcileSoon()
    world.clock.advance(10)
  }
  upper.can.nextHop = () => leaf.id
  upper.cup.keys.onDistrust(upper.cup.cache.states.get(key))
  upper.can.nextHop = nextHop
  world.clock.advance(15_000)

  world.provide(root, key, { value: 'new' })
  world.until('the change arrives', () => sets.at(-1).join() === `${root.id}=new`, 1000)
  checkTrees(world, [key])
  assert.equal(world.lookup(middle, key).join(), `${root.id}=new`)
})

it('in a ring, two crashes side by side cost no third member its zone', () => {
  for (const first of [0, 7]) {
    const world = new World({ can: { dimensions: 1, longLinks: false } }).grow(30)
    // Former heirs are forgotten by then.
    world.clock.advance(40_000)
    const ring = world.members.toSorted((a, b) => (a.can.table.zones[0] < b.can.table.zones[0] ? -1 : 1))
    ring[first + 1].crash('killed')
    ring[first + 2].crash('vanished')
    const disputed = () => world.members.some(({ can }) => can.counts().yields > 0)
    world.clock.advance(40_000)
    assert.equal(disputed(), false, `after place ${first}`)
    checkOverlay(world)
  }
})

it('a member passes its spare zone on although the link with one of its neighbours stays broken', () => {
  const world = new World().grow(12)
  const isSpare = (zone, other) => zone.slice(0, -1) !== other.slice(0, -1)
  const heirOf = ({ can }) => world.node(can.announcer.claim.holdings[0].heirs[0])
  const lost = world.members.find((node) => isSpare(node.can.table.zones[0], heirOf(node).can.table.zones[0]))
  const heir = heirOf(lost)
  lost.crash('killed')
  world.until('the heir has two zones', () => heir.can.table.zones.length === 2 && heir.can.counts().arriving === 0)
  const shared = ({ zones: [zone] }) => heir.can.table.zones.some((own) => zone.startsWith(own.slice(0, -1)))
  const ends = [heir.id, heir.can.neighbours().find((neighbour) => !shared(neighbour)).peer]
  world.network.setCuts((a, b) => ends.includes(a) && ends.includes(b))
  world.network.reset(heir.outgoing.can.get(ends[1]))
  world.clock.advance(30_000)
  assert.equal(heir.can.table.zones.length, 1)
})

it('a split behind a broken link moves no other zone, though the only witness no longer borders the giver', () => {
  const world = new World({ can: { dimensions: 1 } })
  const [witness, giver, heir] = ['witness', 'n1', 'n2'].map((id) => world.add({ id }))
  world.clock.advance(5000)
  assert.deepEqual(
    [witness, heir, giver].map(({ can }) => can.table.zones[0]),
    ['00', '01', '1']
  )
  world.network.setCuts((a, b) => a !== 'witness' && b !== 'witness' && ![a, b].includes('taker'))
  world.clock.advance(16_000)
  // The taker's claim gets about well after the giver's.
  const isClaim = (message) => message?.type === 'state' && message.holdings.length > 0
  world.network.latency = (from, to, message) => (from === 'taker' && to !== giver.id && isClaim(message) ? 1000 : 10)
  world.add({ id: 'taker', can: { bootstrap: ['witness'] } })
  world.clock.advance(10_000)
  assert.deepEqual(giver.can.table.zones, ['10'])
  assert.equal(heir.can.counts().takeovers, 0)
})

it('the caches below a member that finds no new route stop answering, all at once', () => {
  const { world, key, leaf, middle, upper } = chain()
  const { sets } = world.watch(leaf, key)
  world.clock.advance(1000)
  upper.can.nextHop = () => undefined
  upper.cup.keys.onDistrust(upper.cup.cache.states.get(key))
  const answering = () => [leaf, middle].filter(({ cup }) => cup.queries.peek(key) !== undefined).length
  world.clock.advance(4000)
  assert.equal(answering(), 2)
  world.clock.advance(1100)
  assert.equal(answering(), 0)

  delete upper.can.nextHop
  assert.deepEqual(world.lookup(leaf, key), ['p'])
  assert.deepEqual(sets, [['p']])
})
