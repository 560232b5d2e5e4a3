import assert from 'node:assert/strict'
import { it } from 'node:test'
import { CUP_DEFAULTS } from '../../src/cup/terms/config.ts'
import { bytes, World } from '../support/world.js'

const keysUpTo = (count) => Array.from({ length: count }, (_, index) => `k${index}`)

/** A record of about its real size. */
function sign(statement, provider) {
  const size = 200 + (statement.value?.length ?? 0)
  return { ...statement, provider, addresses: [], bytes: new Uint8Array(size), signatureAt: size - 64 }
}

/** Returns each call's failure or `undefined`, in the order in which they ended. */
function provideAll(world, provider, calls) {
  const results = []
  for (const [key, offer] of calls)
    provider.cup.provider.provide(key, { ttl: 300_000, ...offer }, (f) => results.push(f))
  world.until('all calls have ended', () => results.length === calls.length, 200_000)
  return results
}

function withClient(members, options) {
  const world = new World({ sign, ...options }).grow(members)
  return { world, provider: world.add({ id: 'p', can: { client: true } }) }
}

it('of 200 provides of one key in a row, only the first and the last are sent, and all succeed', () => {
  const { world, provider } = withClient(1)
  world.record()
  const calls = keysUpTo(200).map((value) => ['key', { value: bytes(value) }])
  assert.deepEqual(provideAll(world, provider, calls), Array(200).fill(undefined))
  assert.deepEqual(world.hops('publish'), ['p>n0', 'p>n0'])
  assert.deepEqual(world.lookup(world.nodes[0], 'key'), ['p=k199'])
  assert.deepEqual(provider.cup.provider.standing('key').value, bytes('k199'))
})

it('provides that were sent as one fail as one, and the key goes back to what it was', () => {
  const { world, provider } = withClient(1, { cup: { limits: { ...CUP_DEFAULTS.limits, directoryBytes: 4000 } } })
  world.provide(provider, 'key', { value: 'small' })
  const results = provideAll(
    world,
    provider,
    keysUpTo(5).map(() => ['key', { value: new Uint8Array(4000) }])
  )
  assert.deepEqual(
    results.map(({ fault }) => fault),
    Array(5).fill('limit')
  )
  world.clock.advance(1000)
  assert.deepEqual(world.lookup(world.nodes[0], 'key'), ['p=small'])
  assert.deepEqual(provider.cup.provider.latest('key').value, bytes('small'))
})

it('on a slow uplink each entry is sent once, and nothing waits there for much over a second', () => {
  const { world, provider } = withClient(3)
  let longest = 0
  world.network.setUplink('p', 64)
  world.network.onWait = (_peer, wait) => (longest = Math.max(longest, wait))
  world.record()
  const calls = keysUpTo(500).map((key) => [key, { value: new Uint8Array(4096) }])
  assert.deepEqual(provideAll(world, provider, calls), Array(500).fill(undefined))
  assert.equal(world.hops('publish').filter((hop) => hop.startsWith('p>')).length, 500)
  assert.ok(longest < 1500, `a message waited ${longest} ms`)
})

it('a member with a slow uplink hands a zone over, and restores its copies', () => {
  const { world, provider } = withClient(1)
  const keys = keysUpTo(60)
  provideAll(
    world,
    provider,
    keys.map((key) => [key, { value: new Uint8Array(4096) }])
  )
  provider.crash()
  world.network.setUplink('n0', 5)
  const { cup } = world.start({ can: { bootstrap: ['n0'] } })
  world.until('it has all entries', () => cup.directory.listings.size === keys.length, 70_000)
})

it('a burst over a long and fast link takes a few round trips', () => {
  const { world, provider } = withClient(1, { latency: 150 })
  world.provide(provider, 'first')
  const began = world.clock.now()
  provideAll(
    world,
    provider,
    keysUpTo(1000).map((key) => [key])
  )
  assert.ok(world.clock.now() - began < 4 * 300)
})

it('keys that were provided in a rush stay listed although the overlay then slows down', () => {
  const { world, provider } = withClient(1)
  const keys = keysUpTo(12_000)
  provideAll(
    world,
    provider,
    keys.map((key) => [key, { ttl: 60_000 }])
  )
  world.network.latency = () => 900
  for (let second = 0; second < 70; second++) {
    world.clock.advance(1000)
    assert.equal(world.nodes[0].cup.directory.count([''], world.clock.now()), keys.length)
  }
})

it('a will that takes several turns to carry out bears on every answer at once, and so does its refutation', () => {
  const { world, provider } = withClient(1)
  const keys = keysUpTo(3000)
  provideAll(
    world,
    provider,
    keys.map((key) => [key, { ephemeral: true }])
  )
  const { directory } = world.nodes[0].cup
  const { sequence, incarnation } = directory.get('k2999', 'p').record
  const watch = world.watch(world.nodes[0], 'k2999')
  const listed = () => keys.filter((key) => directory.fresh(key, world.clock.now()).length > 0).length
  for (const [step, alive] of [false, true].entries()) {
    directory.carryOut({ provider: 'p', incarnation, sequence: sequence + 1 + step, alive })
    assert.equal(listed(), alive ? keys.length : 0)
    world.clock.advance(100)
    assert.equal(listed(), alive ? keys.length : 0)
  }
  assert.deepEqual(watch.sets, [['p'], [], ['p']])
})
