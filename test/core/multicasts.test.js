// Notices that bring back proof: multicasts, the backlogs of large providers, and the wills that hide entries.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { normalise } from '../../src/core/zone.ts'
import { World } from '../support/world.js'

const RECORD = new Uint8Array(300)
const DAY = 86_400_000
const EPHEMERAL = { ttl: DAY, ephemeral: true }

/** The member of that name will not announce multicasts. */
function makeOlder(world, id) {
  const send = world.network.send.bind(world.network)
  world.network.send = (from, to, protocol, message) => {
    const older = from.id === id && message.type === 'state'
    send(from, to, protocol, older ? { ...message, features: ['notices'] } : message)
  }
}

/** Sends an empty notice from the member, and notes who acts on it in which zones. */
function multicast(world, origin, scope) {
  const result = { acted: [], confirmed: undefined }
  const notice = { type: 'backlog', id: 0, provider: origin.id, more: false, settled: [] }
  const errandOf = ({ id }) => ({
    notice: () => notice,
    deliver(zones, done) {
      result.acted.push({ id, zones })
      done({})
    }
  })
  for (const node of world.members) node.cup.repair.backlogs.errand = () => errandOf(node)
  const never = () => false
  origin.cup.repair.multicasts.send(scope, errandOf(origin), never, (confirmed) => {
    result.confirmed = confirmed
  })
  world.until('the multicast has ended', () => result.confirmed !== undefined)
  return result
}

const idsOf = (list) => list.map(({ id }) => id).sort()
const holdersOf = (world, key) => world.members.filter(({ cup }) => cup.directory.get(key, 'p') !== undefined)

describe('a multicast', () => {
  for (const dimensions of [1, 2, 3]) {
    it(`asks each member once, in ${dimensions} dimensions`, () => {
      const world = new World({ seed: dimensions, can: { dimensions } }).grow(24)
      world.record()
      const { acted, confirmed } = multicast(world, world.nodes[5], [''])
      assert.equal(confirmed, true)
      assert.deepEqual(idsOf(acted), idsOf(world.members))
      assert.ok(world.hops('multicast').length < 1.5 * 24, `it took ${world.hops('multicast').length} messages`)
    })
  }

  it('asks only the owners of its scope', () => {
    const world = new World().grow(16)
    const { acted } = multicast(world, world.nodes[0], ['01', '110'])
    assert.deepEqual(normalise(acted.flatMap(({ zones }) => zones)), ['01', '110'])
  })

  for (const how of ['killed', 'vanished']) {
    it(`is confirmed only when the zone of a member that was ${how} has been taken over and asked`, () => {
      const world = new World().grow(12)
      const lost = world.nodes[7]
      const [zone] = lost.can.zones
      lost.crash(how)
      const { acted, confirmed } = multicast(world, world.nodes[0], [''])
      assert.equal(confirmed, true)
      assert.deepEqual(normalise(acted.flatMap(({ zones }) => zones)), [''])
      assert.ok(acted.some(({ id, zones }) => id !== lost.id && zones.some((own) => zone.startsWith(own))))
    })
  }
})

describe('beside an older member', () => {
  /** The provider is the older member's client, so no multicast reaches it. */
  function mixed(options) {
    const world = new World().grow(11)
    makeOlder(world, 'old')
    const old = world.add({ id: 'old' })
    const provider = world.add({ id: 'p', can: { client: true, bootstrap: [old.id] } })
    const keys = Array.from({ length: 24 }, (_, index) => `key-${index}`)
    world.clock.advance(5000)
    for (const key of keys) world.provide(provider, key, options)
    return { world, old, provider, keys }
  }

  it('a multicast is not confirmed, and is never sent to that member', () => {
    const { world } = mixed()
    world.record()
    assert.equal(multicast(world, world.nodes[0], ['']).confirmed, false)
    assert.deepEqual(
      world.hops('multicast').filter((hop) => hop.endsWith('>old')),
      []
    )
  })

  it("a recall is flooded, and gets back the entries of that member's client", () => {
    const { world, old, keys } = mixed({ ttl: DAY })
    const key = keys.find((each) => !holdersOf(world, each).includes(old))
    for (const node of holdersOf(world, key)) node.crash('killed')
    assert.deepEqual(world.lookup(old, key), ['p'])
  })

  it('a will is flooded, and ends the entries in every zone', () => {
    const { world, old, provider, keys } = mixed(EPHEMERAL)
    assert.ok(keys.some((key) => world.authority(key) === old))
    provider.crash('killed')
    world.clock.advance(5000)
    for (const key of keys) assert.deepEqual(world.lookup(world.nodes[0], key), [], key)
  })
})

describe('a provider with a backlog', () => {
  /** Every holder of the keys is killed, and the provider's uplink then carries 40 publishes a second. */
  function recovering(count) {
    const world = new World().grow(8)
    const [home] = world.nodes
    const sign = (statement, provider) => ({ ...statement, provider, addresses: [], bytes: RECORD, signatureAt: 0 })
    const provider = world.add({ id: 'p', can: { client: true, bootstrap: [home.id] }, sign })
    const owner = world.members.find((node) => node !== home && !node.can.served()[0].heirs.includes(home.id))
    const keys = []
    for (let index = 0; keys.length < count; index++) {
      if (world.authority(`key-${index}`) === owner) keys.push(`key-${index}`)
    }
    let left = count
    for (const key of keys) provider.cup.provider.provide(key, { ttl: DAY }, () => left--)
    world.until('all is provided', () => left === 0)
    world.clock.advance(5000)
    world.network.setUplink('p', 20)
    for (const node of holdersOf(world, keys[0])) node.crash('killed')
    const isRecovering = () => world.members.some(({ cup }) => cup.completeness.recovering().length > 0)
    world.until('the zone is recovering', isRecovering)
    const listed = () => keys.filter((key) => holdersOf(world, key).length > 0)
    return { world, home, provider, keys, isRecovering, listed }
  }

  it('is waited for as long as it makes progress, and sends first what a lookup waits for', () => {
    const { world, home, keys, isRecovering, listed } = recovering(1800)
    for (const at of [3000, 14_000, 14_000]) {
      world.clock.advance(at)
      const back = new Set(listed())
      const since = world.clock.now()
      const missing = keys.findLast((key) => !back.has(key))
      assert.deepEqual(world.lookup(home, missing), ['p'])
      assert.ok(world.clock.now() - since < 5000 && isRecovering())
    }
    world.until('the recovery has ended', () => !isRecovering())
    assert.equal(listed().length, keys.length)
  })

  it('holds the zone no longer once it has stopped reporting', () => {
    const { world, provider, isRecovering } = recovering(400)
    world.clock.advance(5000)
    provider.crash('vanished')
    world.clock.advance(10_000)
    assert.ok(isRecovering())
    world.until('the recovery has ended', () => !isRecovering(), 10_000)
  })

  it('holds a wanted key no longer once it only reports', () => {
    const { world, home, keys, isRecovering, listed } = recovering(400)
    const send = world.network.send.bind(world.network)
    world.network.send = (from, to, protocol, message) =>
      (from.id === 'p' && message.type === 'publish') || send(from, to, protocol, message)
    world.clock.advance(5000)
    const back = listed()
    const missing = keys.find((key) => !back.includes(key))
    assert.equal(world.lookup(home, missing).fault, 'unavailable')
    world.until('the recovery has ended', () => !isRecovering())
  })
})

describe('a hidden entry', () => {
  /** The provider's will is carried out, and it can't object until it is thawed. */
  function hidden() {
    const world = new World().grow(8)
    const provider = world.add({ id: 'p', can: { client: true } })
    const reader = world.add({ can: { client: true } })
    world.provide(provider, 'key', { ttl: DAY, value: 'old' })
    const older = world.authority('key').cup.directory.get('key', 'p')
    world.provide(provider, 'key', EPHEMERAL)
    world.clock.advance(1000)
    provider.freeze()
    world.clock.advance(15_000)
    assert.deepEqual(world.lookup(reader, 'key'), [])
    world.record()
    return { world, provider, reader, older }
  }

  it('is shown again by a refutation, with no publish', () => {
    const { world, provider, reader } = hidden()
    provider.thaw()
    world.clock.advance(5000)
    assert.deepEqual([world.lookup(reader, 'key'), world.hops('publish')], [['p'], []])
  })

  it('keeps an older entry out', () => {
    const { world, reader, older } = hidden()
    world.authority('key').cup.copies.absorb({ entries: [older] })
    world.clock.advance(1000)
    assert.deepEqual(world.lookup(reader, 'key'), [])
  })

  for (const [how, move] of [
    ['leaves', (node) => node.leave()],
    ['is killed', (node) => node.crash('killed')]
  ]) {
    it(`stays hidden when its authority ${how}, and can still be shown`, () => {
      const { world, provider, reader } = hidden()
      move(world.authority('key'))
      world.clock.advance(10_000)
      assert.deepEqual(world.lookup(reader, 'key'), [])
      provider.thaw()
      world.clock.advance(10_000)
      assert.deepEqual(world.lookup(reader, 'key'), ['p'])
    })
  }
})
