// Well-formed messages in any order, from a peer that follows no rule.
import assert from 'node:assert/strict'
import { it } from 'node:test'
import fc from 'fast-check'
import { checkOverlay, checkTrees } from '../support/invariants.js'
import { runs } from '../support/runs.js'
import { World } from '../support/world.js'

const KEYS = ['a', 'b', 'c']
const message = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields }, { noNullPrototype: true })
const few = (item) => fc.array(item, { maxLength: 3 })
const bits = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('0', '1'), minLength, maxLength })
const zone = fc.oneof(bits(0, 4), bits(48, 48))
const peer = fc.constantFrom('n0', 'n1', 'n2', 'n3', 'n4', 'rogue', 'nobody')
const key = fc.constantFrom(...KEYS)
const small = fc.oneof(fc.nat(4), fc.constantFrom(255, 0xffff_ffff))
const time = fc.integer({ min: 0, max: 100_000 })
const contact = fc.record({ peer, addresses: fc.constant([]), zones: few(zone) })
const failure = fc.record({
  fault: fc.constantFrom('unavailable', 'busy', 'limit', 'invalid'),
  detail: fc.constant('')
})
// Signatures keep a peer to entries of its own.
const entry = (of) =>
  fc.record({
    record: fc.record({
      key: of,
      provider: fc.constant('rogue'),
      sequence: small,
      ttl: fc.constantFrom(0, 60_000),
      addresses: fc.constant([]),
      bytes: fc.constant([])
    }),
    expires: time,
    forgotten: time
  })

const will = fc.record({ provider: fc.constant('rogue'), sequence: small, alive: fc.boolean() })

const state = message('state', {
  network: fc.constant('cup'),
  dimensions: fc.constant(2),
  client: fc.constant(false),
  leaving: fc.boolean(),
  addresses: fc.constant([]),
  holdings: few(fc.record({ zone, heirs: few(peer) })),
  need: fc.constantFrom('nothing', 'zones', 'contacts'),
  detailed: fc.boolean(),
  arriving: few(zone),
  contacts: few(contact),
  features: fc.constantFrom([], ['notices']),
  epoch: fc.option(small, { nil: undefined })
})
const update = key.chain((of) =>
  message('update', {
    kind: fc.constantFrom('first-time', 'append', 'refresh', 'delete'),
    key: fc.constant(of),
    entries: few(entry(fc.constant(of))),
    lapses: few(fc.record({ provider: peer, sequence: small })),
    distance: small,
    partial: fc.boolean(),
    supplied: fc.boolean(),
    more: fc.boolean(),
    emptyUntil: time
  })
)
const byProtocol = {
  can: [
    state,
    state,
    message('ping'),
    message('find', { id: small, point: bits(48, 48), trail: few(peer), detours: small }),
    message('found', {
      id: small,
      trail: few(peer),
      owner: fc.option(contact, { nil: undefined }),
      neighbours: few(contact),
      hops: small
    }),
    message('notice', {
      notice: fc.oneof(
        message('recall', { id: small, zones: few(zone), age: small, awaited: fc.boolean() }),
        message('republished', { id: small }),
        message('catch-up', { known: few(small), providers: few(peer) }),
        message('deposit', { will: fc.option(will, { nil: undefined }) }),
        message('will', { will, age: small })
      )
    }),
    message('join', { zone }),
    message('grant', { zone, contacts: few(contact), keepers: few(peer) }),
    message('decline', { reason: fc.constantFrom('busy', 'full'), detail: fc.constant('') })
  ],
  query: [
    message('query', { key, hops: small, reach: small }),
    message('clear-bit', { key }),
    message('publish', { id: small, hops: small, entry: entry(key) }),
    message('copy', { id: small, entries: few(entry(key)) }),
    message('fetch', { id: small, zone, cursor: small })
  ],
  update: [
    update,
    message('refusal', { key, failure }),
    message('progress', { key }),
    message('ack', {
      id: small,
      failure: fc.option(failure, { nil: undefined }),
      refreshIn: small,
      supersededBy: small
    }),
    message('handover', { id: small, entries: few(entry(key)), cursor: small })
  ]
}
const step = fc.record({
  to: fc.nat(4),
  pause: fc.constantFrom(0, 0, 20, 1500),
  sent: fc.oneof(
    ...Object.entries(byProtocol).flatMap(([protocol, all]) => all.map((each) => fc.tuple(fc.constant(protocol), each)))
  )
})

it('no sequence of messages from a member throws, and when it has gone the overlay and the index are whole', () => {
  const property = (seed, steps) => {
    const world = new World({ seed }).grow(5)
    const members = world.members
    const rogue = world.add({ id: 'rogue' })
    for (const key of KEYS) world.provide(members[0], key, { ttl: 60_000 })
    const watches = members.flatMap((node) => KEYS.map((key) => world.watch(node, key)))
    world.clock.advance(1000)
    for (const { to, pause, sent } of steps) {
      world.network.send(rogue, members[to].id, ...sent)
      world.clock.advance(pause)
    }
    rogue.crash('killed')
    world.clock.advance(130_000)
    checkOverlay(world)
    checkTrees(world, KEYS)
    for (const { sets } of watches) assert.deepEqual(sets.at(-1), ['n0'])
  }
  const steps = fc.array(step, { maxLength: 120, size: 'max' })
  fc.assert(fc.property(fc.nat(), steps, property), runs(200))
})
