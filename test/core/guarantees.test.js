// What docs/guarantees.md promises, one fault at a time. The soak mixes them.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { checkCopies, checkOverlay, checkTrees } from '../support/invariants.js'
import { chain, names, World } from '../support/world.js'

const HOUR = 3_600_000
const KEYS = Array.from({ length: 40 }, (_, index) => `key-${index}`)

/** Members, and a client `p` that provides every key for so long that no refresh can cover up a loss. */
function populated(size, options) {
  const world = new World(options).grow(size)
  const provider = world.add({ id: 'p', can: { client: true } })
  for (const key of KEYS) world.provide(provider, key, { ttl: HOUR })
  return { world, provider }
}

function split(world, side) {
  const ids = new Set(side.map(({ id }) => id))
  world.network.setCuts((a, b) => ids.has(a) !== ids.has(b))
}

describe('crashes', () => {
  for (const [how, limit] of [
    ['killed', 2000],
    ['vanished', 15_000]
  ]) {
    it(`any two of eight ${how} at once lose no entry and no withdrawal, and every lookup is right within ${limit} ms`, () => {
      for (let first = 0; first < 8; first++) {
        for (let second = first + 1; second < 8; second++) {
          const { world, provider } = populated(8)
          for (const key of KEYS.slice(30)) world.withdraw(provider, key)
          world.nodes[first].crash(how)
          world.nodes[second].crash(how)
          const answers = []
          KEYS.forEach((key, index) => {
            const done = (set) => {
              answers[index] = names(set)
            }
            const hit = world.members[index % 6].cup.lookup(key, done)
            if (hit) done(hit)
          })
          world.clock.advance(limit)
          assert.deepEqual(
            answers,
            KEYS.map((_, index) => (index < 30 ? ['p'] : [])),
            `n${first} and n${second}`
          )
          world.clock.advance(20_000)
          checkOverlay(world)
          checkCopies(world, KEYS)
        }
      }
    })
  }

  it('the copies are restored each time, so the members can die two by two', () => {
    const { world } = populated(13)
    while (world.members.length > 1) {
      for (const node of world.members.slice(0, 2)) node.crash('vanished')
      world.clock.advance(20_000)
    }
    for (const key of KEYS) assert.deepEqual(world.lookup(world.members[0], key), ['p'])
  })

  it('a provide is acknowledged only when both heirs hold it', () => {
    const { world, key, root, provider } = chain({ provide: false })
    world.provide(provider, key)
    const holders = world.members.filter(({ cup }) => cup.directory.get(key, 'p')).map(({ id }) => id)
    assert.deepEqual(holders.sort(), [root.id, ...root.can.announcer.claim.holdings[0].heirs].sort())
  })

  it('a client fails over, and its watch ends on the true set', () => {
    const { world, key, provider } = chain()
    const home = world.members.find((node) => node !== world.nodes[0])
    const client = world.add({ can: { client: true, bootstrap: [home.id] } })
    const { sets } = world.watch(client, key)
    world.clock.advance(1000)
    home.crash('vanished')
    world.provide(provider, key, { value: 'new' })
    world.clock.advance(20_000)
    assert.deepEqual(sets, [['p'], ['p=new']])
  })
})

describe('calls end', () => {
  it('a lookup that gets no answer fails by name, with all its waiters', () => {
    const { world, key, leaf, root } = chain()
    root.cup.queries.onQuery = () => {}
    const faults = []
    for (let count = 0; count < 3; count++) leaf.cup.lookup(key, ({ fault }) => faults.push(fault))
    world.clock.advance(20_001)
    assert.deepEqual(faults, Array(3).fill('unavailable'))
  })

  it('a query that a node on the path swallows is tried by another route', () => {
    const world = new World({ can: { longLinks: false } }).grow(16)
    const [leaf] = world.nodes
    const { key, path } = world.keyAt(leaf, 4)
    world.provide(path[4], key)
    path[1].cup.queries.onQuery = () => {}
    assert.deepEqual(world.lookup(leaf, key), [path[4].id])
  })

  it('a thousand provides that get no answer all fail within about the timeout, and are undone', () => {
    const world = new World().grow(1)
    const provider = world.add({ can: { client: true } })
    world.nodes[0].cup.publishes.onPublish = () => {}
    let failed = 0
    for (let index = 0; index < 1000; index++) {
      provider.cup.provider.provide(`k${index}`, { ttl: 300_000 }, ({ fault }) => (failed += fault === 'unavailable'))
    }
    world.clock.advance(25_000)
    assert.deepEqual([failed, provider.cup.provider.keys()], [1000, []])
  })

  it("a provider's own lookup shows its change at once, even if no update is pushed", () => {
    const { world, key, provider } = chain({ cup: { capacity: 0 } })
    assert.deepEqual(world.lookup(provider, key), ['p'])
    world.provide(provider, key, { value: 'new' })
    assert.deepEqual(world.lookup(provider, key), ['p=new'])
    world.withdraw(provider, key)
    assert.deepEqual(world.lookup(provider, key), [])
  })

  it('a provider that has lost its count catches up with the authority', () => {
    const { world, key, root, provider } = chain()
    provider.cup.environment.nextSequence(1e12)
    world.provide(provider, key, { value: 'old' })
    provider.crash('killed')
    world.provide(world.add({ id: 'p', can: { client: true } }), key, { value: 'new' })
    assert.deepEqual(world.lookup(root, key), ['p=new'])
  })
})

describe('a provider that starts counting anew', () => {
  it('is not told that another statement with the same number was stored', () => {
    const sign = (statement, provider) => ({ ...statement, provider, addresses: [], bytes: statement.value })
    const { world, key, root, provider } = chain({ sign, provide: false })
    world.provide(provider, key, { value: 'old' })
    const { sequence } = root.cup.directory.get(key, 'p').record
    provider.cup.environment.nextSequence = (above) => (above === undefined ? sequence : above + 1)
    world.provide(provider, key, { value: 'new' })
    assert.deepEqual(world.lookup(root, key), ['p=new'])
  })
})

describe('partitions', () => {
  for (const size of [2, 4, 12]) {
    it(`sides of ${size} and ${24 - size} both work, merge by themselves, and bring back no withdrawn entry`, () => {
      const world = new World({ seed: size }).grow(24)
      const sides = [world.nodes.slice(0, size), world.nodes.slice(size)]
      const [a, b] = sides.map(([first]) => first)
      for (const key of KEYS) for (const node of [a, b]) world.provide(node, key, { ttl: HOUR })
      const watches = KEYS.map((key) => world.watch(sides[1].at(-1), key))
      split(world, sides[0])
      world.clock.advance(120_000)
      for (const key of KEYS) {
        world.withdraw(b, key)
        world.provide(a, key, { value: 'apart', ttl: HOUR })
        assert.ok(world.lookup(sides[0].at(-1), key).includes(`${a.id}=apart`))
      }
      world.clock.advance(1000)
      const before = watches.map(({ sets }) => sets.length)
      world.network.setCuts(() => false)
      world.clock.advance(90_000)
      checkOverlay(world)
      checkTrees(world, KEYS)
      for (const key of KEYS)
        for (const node of world.members) assert.deepEqual(world.lookup(node, key), [`${a.id}=apart`])
      watches.forEach(({ sets }, index) => {
        assert.deepEqual(sets.at(-1), [`${a.id}=apart`])
        assert.ok(!sets.slice(before[index]).flat().includes(b.id), `${KEYS[index]} came back`)
      })
    })
  }

  it('a node that wakes with an old claim never answers from it', () => {
    const { world, key, root, provider } = chain()
    root.freeze()
    world.clock.advance(30_000)
    world.withdraw(provider, key)
    root.thaw()
    assert.deepEqual(world.lookup(root, key), [])
    world.clock.advance(30_000)
    checkOverlay(world)
    assert.deepEqual(world.lookup(root, key), [])
  })

  it('one broken link evicts no one, and traffic goes around it', () => {
    const { world, key, leaf, upper, root } = chain()
    const zones = () => world.members.map(({ can }) => can.table.zones)
    const before = zones()
    const cut = [upper.id, root.can.announcer.claim.holdings[0].heirs[0]]
    world.network.setCuts((a, b) => (a === root.id && cut.includes(b)) || (b === root.id && cut.includes(a)))
    for (let minute = 0; minute < 4; minute++) {
      world.clock.advance(60_000)
      assert.deepEqual(zones(), before)
    }
    for (const node of [upper, leaf]) assert.deepEqual(world.lookup(node, key), ['p'])
  })
})

describe("one peer's word", () => {
  const lies = {
    'the whole space': () => [''],
    "a member's zone": (zone) => [zone],
    'a corner of it': (zone) => [`${zone}00`],
    'its inside': (zone) => [`${zone}0011`]
  }
  for (const [what, lie] of Object.entries(lies)) {
    it(`takes nothing by claiming ${what} to everyone`, () => {
      const { world, key, root, leaf } = chain()
      const { members } = world
      const before = members.map(({ can }) => can.table.zones)
      const liar = world.start({ id: 'a-liar', can: { bootstrap: ['nobody'] } })
      liar.receive = (from, protocol, { type }) =>
        type === 'ping' && world.network.send(liar, from, protocol, { type: 'pong' })
      const holdings = lie(root.can.table.zones[0]).map((zone) => ({ zone, heirs: [] }))
      const contacts = [{ peer: liar.id, addresses: [], zones: holdings.map(({ zone }) => zone) }]
      const state = { type: 'state', network: 'cup', dimensions: 2, client: false, leaving: false, addresses: [] }
      for (const { id } of members) {
        world.network.send(liar, id, 'can', {
          ...state,
          holdings,
          need: 'contacts',
          detailed: true,
          arriving: [],
          contacts
        })
        world.network.send(liar, id, 'can', { type: 'grant', zone: root.can.table.zones[0], contacts: [], keepers: [] })
      }
      world.clock.advance(90_000)
      assert.deepEqual(
        members.map(({ can }) => can.table.zones),
        before
      )
      assert.deepEqual(world.lookup(leaf, key), ['p'])
    })
  }
})
