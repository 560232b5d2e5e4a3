// Narrow cases that the soak doesn't reach. Each has been a fault.
import assert from 'node:assert/strict'
import { describe, it, mock } from 'node:test'
import { anyOverlap } from '../../src/core/zone.ts'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { checkOverlay } from '../support/invariants.js'
import { bytes, chain, names, World } from '../support/world.js'

const DAY = 86_400_000
const keys = (count) => Array.from({ length: count }, (_, index) => `key-${index}`)
const limits = (own) => ({ limits: { ...CUP_DEFAULTS.limits, ...own } })
const area = ({ can }) => can.table.zones.reduce((sum, zone) => sum + 2 ** -zone.length, 0)

function populated(members, count, options) {
  const world = new World(options).grow(members)
  const provider = world.add({ id: 'p', can: { client: true } })
  for (const key of keys(count)) world.provide(provider, key, { ttl: DAY })
  const answers = () => keys(count).map((key) => world.lookup(world.members.at(-1), key))
  return { world, provider, answers }
}

describe('handovers', () => {
  for (const [how, pause] of [
    ['killed', 0],
    ['vanished', 3000]
  ]) {
    it(`a founder that is ${how} and founds anew after ${pause} ms gets its entries back`, () => {
      const { world, answers } = populated(6, 60)
      world.nodes[0].crash(how)
      world.clock.advance(pause)
      world.start({ id: 'n0', can: { bootstrap: [] } })
      world.clock.advance(60_000)
      checkOverlay(world)
      assert.deepEqual(answers(), Array(60).fill(['p']))
    })
  }

  it('a giver that is busy for a while is asked again', () => {
    const { world, answers } = populated(1, 40)
    const { cup } = world.nodes[0]
    const until = world.clock.now() + 1500
    const onFetch = cup.handovers.onFetch.bind(cup.handovers)
    cup.handovers.onFetch = (from, fetch) =>
      world.clock.now() < until ? cup.reject(from, fetch, { fault: 'busy', detail: '' }) : onFetch(from, fetch)
    world.add()
    assert.deepEqual(answers(), Array(40).fill(['p']))
  })

  it('a taker without room for its zone fails lookups by name, and the entries are kept', () => {
    const { world, answers } = populated(1, 40)
    world.add({ cup: limits({ directoryBytes: 1200 }) })
    const outcomes = new Set(answers().map((answer) => answer.fault ?? answer.join()))
    assert.deepEqual([...outcomes].sort(), ['limit', 'p'])
    world.clock.advance(200_000)
    world.members.at(-1).crash('killed')
    world.clock.advance(5000)
    assert.deepEqual(answers(), Array(40).fill(['p']))
  })

  it('a transfer whose taker is cut off before it fetches still gets its entries', () => {
    for (let seed = 1; seed <= 8; seed++) {
      const { world, answers } = populated(1, 40, { seed })
      const cut = (pair) => world.network.setCuts((a, b) => pair.includes(a) && pair.includes(b))
      world.network.onSend = (from, to, _protocol, { type }) => {
        if (type !== 'grant') return
        world.network.onSend = undefined
        world.clock.after(15, () => cut([from, to]))
      }
      const first = world.start()
      for (let count = 0; count < 2; count++) world.start({ can: { bootstrap: [first.id, 'n0'] } })
      world.clock.advance(25_000)
      cut([])
      world.clock.advance(45_000)
      assert.deepEqual(answers(), Array(40).fill(['p']), `seed ${seed}`)
    }
  })

  it('a member behind a broken link keeps its zone when its one witness leaves', () => {
    for (const delay of [1000, 15_000]) {
      for (let place = 0; place < 8; place++) {
        const world = new World({ can: { dimensions: 1 } }).grow(8)
        const ring = world.members.toSorted((a, b) => (a.can.table.zones[0] < b.can.table.zones[0] ? -1 : 1))
        const [heir, member, witness] = [0, 1, 2].map((step) => ring[(place + step) % 8])
        world.network.setCuts((a, b) => [a, b].includes(heir.id) && [a, b].includes(member.id))
        world.clock.advance(delay)
        witness.leave()
        const contested = () => anyOverlap(heir.can.table.zones, member.can.table.zones)
        assert.ok(!world.clock.runUntil(contested, 25_000), `place ${place}, after ${delay} ms`)
      }
    }
  })

  it('a zone that a member behind a broken link has shared with a joiner stays with the joiner', () => {
    for (let place = 0; place < 8; place++) {
      const world = new World({ can: { dimensions: 1 } }).grow(8)
      const ring = world.members.toSorted((a, b) => (a.can.table.zones[0] < b.can.table.zones[0] ? -1 : 1))
      const [member, heir] = [0, 1].map((step) => ring[(place + step) % 8])
      world.network.setCuts((a, b) => [a, b].includes(heir.id) && [a, b].includes(member.id))
      world.clock.advance(15_000)
      world.network.latency = (from, to) => (from === 'joiner' && to === heir.id ? 500 : 10)
      const joiner = world.start({ id: 'joiner', can: { bootstrap: [member.id] } })
      const owner = { ...member.can.context.finder.ourselves(0), neighbours: [] }
      mock.method(joiner.can.context.finder, 'find', (_point, done) => world.clock.after(0, () => done(owner)), {
        times: 1
      })
      world.until('it has joined', () => joiner.can.joined)
      world.clock.advance(10_000)
      assert.equal(heir.can.counts().takeovers, 0, `place ${place}`)
    }
  })

  it('an overlap is settled although all who border the zone claim it too', () => {
    const world = new World({ can: { dimensions: 3 } }).grow(16)
    for (const { can } of world.members.slice(0, 4)) {
      const [zone] = can.table.zones
      const rivals = can.neighbours().map(({ peer }) => world.node(peer).can)
      for (const rival of rivals) rival.context.held.found([zone])
      can.context.held.lose([zone])
      world.clock.advance(60_000)
      checkOverlay(world)
    }
  })

  it('ended entries are forgotten although their zones keep changing hands', () => {
    const world = new World().grow(4)
    const provider = world.add({ id: 'p', can: { client: true } })
    for (const key of keys(20)) world.provide(provider, key, { ttl: 30_000 })
    for (const key of keys(10)) world.withdraw(provider, key)
    provider.crash('killed')
    for (let round = 0; round < 40; round++) {
      world.add()
      world.members[0].leave()
      world.clock.advance(10_000)
    }
    assert.deepEqual(
      world.members.map(({ cup }) => cup.directory.listings.size),
      [0, 0, 0, 0]
    )
  })

  for (const [how, end] of [
    ['are killed', (node) => node.crash('killed')],
    ['leave', (node) => node.leave()]
  ]) {
    it(`members that ${how} are forgotten although their zones keep changing hands`, () => {
      const { world, answers } = populated(8, 40)
      const departed = new Map()
      let oldest = 0
      world.network.onSend = (_from, _to, _protocol, { contacts = [] }) => {
        for (const { peer } of contacts) oldest = Math.max(oldest, world.clock.now() - (departed.get(peer) ?? Infinity))
      }
      for (let round = 0; round < 80; round++) {
        const member = world.pick(world.members.slice(1))
        departed.set(member.id, world.clock.now())
        end(member)
        world.add({ can: { bootstrap: ['n0'] } })
        world.clock.advance(2000)
      }
      assert.ok(oldest > 0 && oldest < 100_000, `a member was still named ${oldest} ms after it had gone`)
      assert.deepEqual(answers(), Array(40).fill(['p']))
    })
  }

  it("a taker names the giver's copy holders until its own heirs have their copies, and no longer", () => {
    let distant = 0
    for (let seed = 1; seed <= 6; seed++) {
      const { world } = populated(16, 200, { seed })
      world.network.latency = (_from, _to, message) => (message?.type === 'copy' ? 8000 : 10)
      let [keepers, named] = [[], []]
      const heirs = new Set()
      world.network.onSend = (from, to, _protocol, message) => {
        if (to === 'taker' && message.type === 'grant') keepers = message.keepers
        if (from !== 'taker' || !message.detailed) return
        named = message.contacts.map(({ peer }) => peer)
        for (const heir of message.holdings.flatMap((holding) => holding.heirs)) heirs.add(heir)
      }
      const { can } = world.add({ id: 'taker' })
      world.clock.advance(6000)
      for (const peer of keepers) assert.ok(named.includes(peer), `seed ${seed}: ${peer} is not named`)
      world.clock.advance(6000)
      const neighbours = can.neighbours().map(({ peer }) => peer)
      const unrelated = keepers.filter((peer) => !neighbours.includes(peer) && !heirs.has(peer))
      for (const peer of unrelated) assert.ok(!named.includes(peer), `seed ${seed}: ${peer} is still named`)
      distant += unrelated.length
    }
    assert.ok(distant > 0)
  })

  it('lookups that went round a silent authority are answered once its silence is noticed', () => {
    for (let seed = 1; seed <= 12; seed++) {
      const { world } = populated(24, 300, { seed })
      const silent = world.pick(world.members)
      const own = keys(300).filter((key) => world.authority(key) === silent)
      const others = world.members.filter((node) => node !== silent)
      silent.freeze()
      const answers = []
      for (const key of own)
        for (let count = 0; count < 3; count++) world.pick(others).cup.lookup(key, (result) => answers.push(result))
      world.clock.advance(12_000)
      assert.deepEqual(answers.map(names), Array(3 * own.length).fill(['p']), `seed ${seed}`)
    }
  })

  it('a longer failure timeout lets a node join over very slow links', () => {
    const world = new World({ latency: 2100, can: { failureTimeout: 60_000 } }).grow(3)
    world.clock.advance(60_000)
    checkOverlay(world)
  })
})

describe('calls for one key that overlap', () => {
  const offer = (value) => ({ value: bytes(value), ttl: 300_000 })

  it('aborting a provide leaves an earlier one standing', () => {
    const { world, key, root, provider } = chain({ provide: false })
    const second = offer('b')
    provider.cup.provider.provide(key, offer('a'), () => {})
    provider.cup.provider.provide(key, second, () => {})
    provider.cup.provider.retract(key, second)
    world.clock.advance(900_000)
    assert.deepEqual(world.lookup(root, key), ['p=a'])
  })

  it('aborting a provide brings back none that was withdrawn before it', () => {
    const { world, key, root, provider } = chain({ provide: false })
    const last = offer('b')
    provider.cup.provider.provide(key, offer('a'), () => provider.cup.provider.retract(key, last))
    provider.cup.provider.withdraw(key, () => {})
    provider.cup.provider.provide(key, last, () => {})
    world.clock.advance(5000)
    assert.deepEqual(world.lookup(root, key), [])
  })

  it('a refresh does not wait behind a long queue of provides', () => {
    const world = new World({ latency: 100 }).grow(2)
    const provider = world.add({ id: 'p', can: { client: true } })
    world.provide(provider, 'live', { ttl: 4000 })
    const { sets } = world.watch(world.nodes[0], 'live')
    for (const key of keys(4000)) provider.cup.provider.provide(key, offer('v'), () => {})
    world.clock.advance(15_000)
    assert.deepEqual(sets, [['p']])
  })

  it('a lookup that joins an old query, or is made as it fails, has its own time', () => {
    const { world, key, leaf, root } = chain()
    const onQuery = root.cup.queries.onQuery
    root.cup.queries.onQuery = () => {}
    const results = []
    const done = (result) => results.push(result.fault ?? names(result))
    leaf.cup.lookup(key, (result) => {
      done(result)
      leaf.cup.lookup(key, done)
    })
    world.clock.advance(19_900)
    root.cup.queries.onQuery = onQuery
    leaf.cup.lookup(key, done)
    world.clock.advance(15_000)
    assert.deepEqual(results, ['unavailable', ['p'], ['p']])
  })
})

describe('caches', () => {
  for (const withdraw of [true, false]) {
    it(`a queued ${withdraw ? 'delete' : 'short-lived entry'} outlives the entry that the neighbour holds`, () => {
      const { world, key, leaf, upper, root, provider } = chain({ provide: false })
      world.provide(provider, key, { ttl: DAY })
      const { sets } = world.watch(leaf, key)
      world.clock.advance(1000)
      root.congested.add(upper.id)
      world.provide(provider, key, { ttl: 5000 })
      if (withdraw) world.withdraw(provider, key)
      else provider.crash('killed')
      world.clock.advance(60_000)
      root.congested.clear()
      root.cup.outbox.drain()
      world.clock.advance(1000)
      assert.deepEqual(sets, [['p'], []])
    })
  }

  it('the last pages of an answer are never taken for the whole', () => {
    const sign = (statement, provider) => ({ ...statement, provider, addresses: [], bytes: new Uint8Array(16_000) })
    const { world, key, leaf, middle } = chain({ sign, provide: false })
    for (let count = 0; count < 12; count++) world.provide(world.add({ can: { client: true } }), key)
    world.network.latency = (_from, to, message) => (to === leaf.id && message?.more === false ? 200 : 10)
    let answer
    leaf.cup.lookup(key, (entries) => {
      answer = entries
    })
    world.until('a page has arrived', () => leaf.cup.counters.updatesReceived['first-time'] > 0)
    world.network.reset(leaf.outgoing.query.get(middle.id))
    world.clock.advance(2000)
    assert.equal(answer.length, 12)
  })

  it('more watches than upstream has room for cause a trickle, not a storm, and still get their changes', () => {
    const world = new World()
    const hub = world.add({ cup: limits({ cacheKeys: 100 }) })
    const client = world.add({ can: { client: true } })
    const watches = keys(150).map((key) => world.watch(client, key))
    world.clock.advance(120_000)
    world.record()
    world.clock.advance(10_000)
    assert.ok(world.sent.length < 400, `${world.sent.length} messages`)
    for (const key of keys(150)) world.provide(hub, key)
    world.clock.advance(11_000)
    for (const { sets } of watches) assert.deepEqual(sets.at(-1), ['n0'])
  })

  it('subscriptions that move together are renewed at a pace that no one refuses', () => {
    const world = new World().grow(1)
    const client = world.add({ can: { client: true } })
    const watches = keys(24_000).map((key) => world.watch(client, key))
    world.clock.advance(5000)
    world.add()
    world.clock.advance(5000)
    assert.deepEqual(
      world.members.map(({ cup }) => [cup.counters.refused, cup.keys.pending.size]),
      [
        [0, 0],
        [0, 0]
      ]
    )
    assert.ok(world.members[1].cup.interest.bits.total > 11_000)
    assert.ok(watches.every(({ sets }) => sets.length === 1))
  })

  it('watched entries that fill the cache leave no room for another watch', () => {
    const { world, provider } = populated(1, 5)
    const client = world.add({ can: { client: true }, cup: limits({ cacheBytes: 1500 }) })
    const firsts = keys(5).map((key) => {
      const { sets } = world.watch(client, key)
      world.clock.advance(100)
      return sets[0].fault ?? sets[0].join()
    })
    assert.deepEqual(firsts, [provider.id, provider.id, provider.id, 'limit', 'limit'])
  })
})

describe('one identity', () => {
  /** A peer that says what it is told to, and answers pings. */
  function puppet(world) {
    const host = world.start({ id: 'puppet', can: { bootstrap: ['nobody'] } })
    const send = (to, message) => world.network.send(host, to.id, 'can', message)
    host.receive = (from, _protocol, { type }) => type === 'ping' && send({ id: from }, { type: 'pong' })
    const claim = (to, zones, contacts = []) => {
      const holdings = zones.map((zone) => ({ zone, heirs: [] }))
      const fixed = { network: 'cup', dimensions: 2, client: false, leaving: false, addresses: [], arriving: [] }
      send(to, { type: 'state', ...fixed, holdings, need: 'contacts', detailed: true, contacts })
      world.clock.advance(50)
    }
    return { send, claim }
  }

  it('gets one half by joining again and again', () => {
    const world = new World().grow(8)
    const victim = world.nodes[3]
    const before = area(victim)
    const { send, claim } = puppet(world)
    for (let round = 0; round < 5; round++) {
      const [zone] = victim.can.table.zones
      claim(victim, [])
      send(victim, { type: 'join', zone })
      claim(victim, [`${zone}1`])
    }
    assert.equal(area(victim), before / 2)
  })

  it('gets one half from a lone member, whatever it claims', () => {
    const world = new World().grow(1)
    puppet(world).claim(
      world.nodes[0],
      Array.from({ length: 40 }, (_, depth) => `${'1'.repeat(depth)}0`)
    )
    world.clock.advance(60_000)
    assert.equal(area(world.nodes[0]), 0.5)
  })

  it("can't make an honest member claim a distant zone", () => {
    const world = new World({ can: { longLinks: false } }).grow(16)
    const { path } = world.keyAt(world.nodes[0], 3)
    const [dupe] = path
    const zone = `${path[3].can.table.zones[0]}0`
    const { send, claim } = puppet(world)
    claim(dupe, [zone])
    send(dupe, { type: 'grant', zone, contacts: [], keepers: [] })
    world.clock.advance(100)
    assert.equal(dupe.can.table.zones.length, 1)
  })
})
