import assert from 'node:assert/strict'
import { test } from 'node:test'
import { SURVEY } from '../../src/can/survey.ts'
import { World } from '../support/world.js'

function survey(world, node) {
  let result
  node.can.survey((visits) => {
    result = { visits }
  })
  world.until('the survey has ended', () => result !== undefined, 2 * SURVEY.timeLimit)
  return result.visits
}

const withStep = (visits, wanted) =>
  visits.flatMap(({ step, contact }) => (step === wanted ? [contact.peer] : [])).sort()
const ids = (nodes) => nodes.map(({ id }) => id).sort()

test("a member and a client each learn every member's zones, heirs and round trip, and then let go", () => {
  for (const [seed, members, dimensions] of [
    [1, 1, 2],
    [2, 2, 2],
    [3, 9, 1],
    [4, 40, 3]
  ]) {
    const world = new World({ seed, latency: 10, can: { dimensions } }).grow(members)
    for (const node of [world.nodes[0], world.add({ can: { client: true } })]) {
      world.clock.advance(10_000)
      const links = [...node.can.table.links.keys()].sort()
      const visits = survey(world, node)
      assert.deepEqual(withStep(visits, 'answered'), ids(world.members))
      for (const { contact, report, roundTrip } of visits) {
        const holdings = (list) => list.map(({ zone, heirs }) => [zone, heirs])
        assert.deepEqual(holdings(report.holdings), holdings(world.node(contact.peer).can.announcer.claim.holdings))
        assert.equal(roundTrip, contact.peer === node.id ? 0 : 20)
      }
      world.clock.advance(10_000)
      assert.deepEqual([...node.can.table.links.keys()].sort(), links)
    }
  }
})

test('members that turn the walker away are found through the others', () => {
  const world = new World().grow(1).grow(15, { can: { maxClients: 0 } })
  const visits = survey(world, world.add({ can: { client: true, bootstrap: ['n0'] } }))
  assert.deepEqual([withStep(visits, 'answered'), withStep(visits, 'found')], [['n0'], ids(world.members.slice(1))])
  for (const { contact } of visits) assert.deepEqual(contact.zones, world.node(contact.peer).can.table.zones)
})

test('a member that has just fallen silent is not taken for alive, though its link still stands', () => {
  const world = new World().grow(8)
  const [walker] = world.nodes
  const silent = world.node(walker.can.neighbours()[0].peer)
  silent.crash('vanished')
  const visits = survey(world, walker)
  assert.deepEqual([withStep(visits, 'silent'), withStep(visits, 'answered')], [[silent.id], ids(world.members)])
})

test('a member says that it is a survivor after crashes, and not after goodbyes', () => {
  const world = new World().grow(3)
  const [last] = world.nodes
  const survivor = () => survey(world, last).find(({ contact }) => contact.peer === last.id).report.survivor === true
  const after = (event) => {
    event(world.members.find((node) => node !== last))
    world.clock.advance(20_000)
    return survivor()
  }
  const crash = (node) => node.crash('killed')
  const events = [crash, crash, () => world.add(), (node) => node.leave()]
  assert.deepEqual(events.map(after), [false, true, false, false])
})

test('a walk of many members keeps few links open, and ends when its last caller leaves', () => {
  const world = new World({ can: { longLinks: false, failureTimeout: Infinity } }).grow(2 * SURVEY.pace)
  const { can } = world.nodes[0]
  const results = []
  const leave = [1, 2].map(() => can.survey((visits) => results.push(visits.length)))
  leave[0]()
  let most = 0
  world.until('the survey has ended', () => {
    most = Math.max(most, can.table.links.size)
    return results.length > 0
  })
  assert.deepEqual(results, [world.members.length])
  assert.ok(most < 1.5 * SURVEY.pace, `${most} links`)

  world.clock.advance(10_000)
  can.survey(assert.fail)()
  world.clock.advance(1000)
  assert.equal(can.table.links.size, can.neighbours().length)
})

test('a walk gives up on more members than its bound', () => {
  const world = new World().grow(2)
  const [walker, other] = world.nodes
  const contacts = Array.from({ length: SURVEY.maxMembers }, (_, n) => ({ peer: `x${n}`, addresses: [], zones: ['0'] }))
  const link = walker.can.table.links.get(other.id)
  walker.can.survey(() => {})
  world.clock.advance(1)
  walker.can.receive(other.id, { ...link.state, contacts })
  walker.can.receive(other.id, { type: 'pong' })
  assert.equal(survey(world, walker), undefined)
})
