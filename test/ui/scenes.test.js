import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { serveLiveView } from '../../src/ui/server.ts'
import { until } from '../support/wait.js'
import { follow, withRole } from './client.js'

const NODES = 8
const HOUR = 3_600_000
const { url, stop } = await serveLiveView({ nodes: NODES, port: 0 })
after(stop)

const area = (view) => view.nodes.flatMap(({ zones }) => zones).reduce((sum, zone) => sum + zone.width * zone.height, 0)
const holds = ({ x, y, width, height }, point) =>
  point.x >= x && point.x < x + width && point.y >= y && point.y < y + height

const overlap = (a, b, low, size) => a[low] < b[low] + b[size] && b[low] < a[low] + a[size]
const abut = (a, b, low, size) => (a[low] + a[size]) % 1 === b[low] || (b[low] + b[size]) % 1 === a[low]
const touch = (a, b) =>
  (abut(a, b, 'x', 'width') && overlap(a, b, 'y', 'height')) ||
  (abut(a, b, 'y', 'height') && overlap(a, b, 'x', 'width'))

/** Provides the key at a node that is not its authority. */
async function provided(key) {
  const page = await follow(url, key)
  const [authority] = withRole(page.view, 'authority')
  const [provider, other] = withRole(page.view, 'none')
  await page.act({ type: 'provide', node: provider, value: 'here', ttl: HOUR })
  return { page, authority, provider, other }
}

test('the zones tile the space, and the authority’s holds the key', async () => {
  for (const key of ['a', 'b', 'c', 'd']) {
    const { view } = await follow(url, key)
    assert.equal(area(view), 1)
    const owners = view.nodes.filter(({ zones }) => zones.some((zone) => holds(zone, view.point))).map(({ id }) => id)
    assert.deepEqual(owners, withRole(view, 'authority'))
    assert.equal(owners.length, 1)
  }
})

test('a miss goes up and comes down one step a hop, and the next lookup is a hit', async () => {
  const { page, authority, provider, other } = await provided('miss')
  const { outcome, hops, view } = await page.act({ type: 'lookup', node: other })
  assert.deepEqual([outcome.hit, outcome.found], [false, [{ node: provider, value: 'here' }]])
  const up = hops.slice(0, hops.length / 2)
  const path = [other, ...up.map(({ to }) => to)]
  const there = up.map((_, index) => ({ kind: 'query', from: path[index], to: path[index + 1] }))
  const back = there.toReversed().map(({ from, to }) => ({ kind: 'first-time', from: to, to: from }))
  assert.equal(path.at(-1), authority)
  assert.deepEqual(
    hops,
    [...there, ...back].map((hop, step) => ({ ...hop, step }))
  )
  assert.deepEqual(new Set(withRole(view, 'cache')), new Set(path.slice(0, -1)))

  const again = await page.act({ type: 'lookup', node: other })
  assert.deepEqual([again.outcome.hit, again.hops], [true, []])
  const total = (of) => page.samples.reduce((sum, sample) => sum + of(sample), 0)
  await until('both lookups are sampled', () => page.poll().then(() => total(({ lookups }) => lookups) === 2))
  assert.deepEqual([total(({ hits }) => hits), total(({ sent }) => sent.query)], [1, up.length])
  assert.ok((await follow(url, 'late')).samples.some(({ hits }) => hits === 1))
})

test('a crowd builds the tree, and a delete goes down it level by level', async () => {
  const { page, authority, provider } = await provided('crowd')
  const bystander = await follow(url, 'another key')
  const { outcome, hops, view } = await page.act({ type: 'crowd' })
  assert.deepEqual([outcome.lookups, outcome.hits], [10 * NODES, 10 * NODES - (NODES - 1)])
  assert.deepEqual(
    hops.filter(({ kind }) => kind === 'query').map(({ step }) => step),
    Array(NODES - 1).fill(0)
  )
  assert.equal(view.nodes.flatMap(({ interested }) => interested).length, NODES - 1)

  const zoneOf = (id) => view.nodes.find((node) => node.id === id).zones[0]
  for (const { from, to } of hops) assert.ok(touch(zoneOf(from), zoneOf(to)), `${from} and ${to} are no neighbours`)

  const deletes = (await page.act({ type: 'withdraw', node: provider })).hops
  assert.equal(deletes.length, NODES - 1)
  for (const { kind, from, step } of deletes) {
    assert.equal(kind, 'delete')
    assert.equal(step, from === authority ? 0 : deletes.find(({ to }) => to === from).step + 1)
  }
  assert.deepEqual([page.view.directory, page.view.keys.includes('crowd')], [[], false])
  assert.deepEqual((await bystander.poll()).scenes, [])
})

test('without capacity the caches go stale, and catch up when it returns', async () => {
  const { page, authority, other } = await provided('capacity')
  await page.act({ type: 'crowd' })
  await page.act({ type: 'capacity', node: authority, level: 'zero' })
  const { hops, view } = await page.act({ type: 'provide', node: other, value: '', ttl: HOUR })
  const { queued, interested } = view.nodes.find(({ id }) => id === authority)
  assert.deepEqual([hops, queued, withRole(view, 'cache')], [[], interested.length, [other]])
  // Only the new provider knows of its own change.
  assert.equal(withRole(view, 'stale').length, NODES - 2)
  const [behind] = withRole(view, 'stale')
  const lookUp = async (node) => (await page.act({ type: 'lookup', node })).outcome
  assert.partialDeepStrictEqual(await lookUp(behind), { hit: true, stale: true })
  assert.partialDeepStrictEqual(await lookUp(other), { hit: true, stale: false })
  const restored = await page.act({ type: 'capacity', node: authority, level: 'full' })
  assert.equal(withRole(restored.view, 'cache').length, NODES - 1)
  assert.equal((await lookUp(behind)).stale, false)
})

test('refreshes and clear-bits that no action caused make scenes of their own', async () => {
  const { page, provider, other } = await provided('idle')
  await page.act({ type: 'provide', node: provider, value: 'here', ttl: 2000 })
  await page.act({ type: 'lookup', node: other })
  const unprompted = (kind) =>
    page.scenes.some((scene) => scene.hops.some((hop) => hop.kind === kind) && scene.outcome === undefined)
  await until('the tree is cut off', () => page.poll().then(() => unprompted('refresh') && unprompted('clear-bit')))
  await page.act({ type: 'withdraw', node: provider })
})

test('a key is followed in whatever form it was typed', async () => {
  const { page, other } = await provided('\ufeffcafe\u0301 & ?#%')
  assert.equal(page.view.key, '\ufeffcaf\u00e9 & ?#%')
  assert.notEqual((await page.act({ type: 'lookup', node: other })).hops.length, 0)
})

test('nodes join, leave and crash, and the entry outlives its authority', async () => {
  const { page, authority, provider } = await provided('churn')
  const whole = (nodes) =>
    until('the zones tile', () => page.poll().then(({ view }) => view.nodes.length === nodes && area(view) === 1))
  await page.act({ type: 'crash', node: authority })
  await whole(NODES - 1)
  assert.equal((await page.act({ type: 'add' })).outcome.node, NODES + 1)
  await whole(NODES)
  assert.deepEqual((await page.act({ type: 'lookup', node: NODES + 1 })).outcome.found, [
    { node: provider, value: 'here' }
  ])
  await page.act({ type: 'leave', node: provider })
  await whole(NODES - 1)
  await until('the leaver has withdrawn', async () => (await page.poll()).view.directory.length === 0)
})
