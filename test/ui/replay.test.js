import assert from 'node:assert/strict'
import { test } from 'node:test'
import { inCausalOrder } from '../../src/ui/causal-order.ts'
import { History } from '../../src/ui/history.ts'
import { HISTORY_SECONDS } from '../../src/ui/page/contract.ts'
import { arrive, opening } from '../../src/ui/page/map/frames.ts'
import { segments } from '../../src/ui/page/map/geometry.ts'

const sent = (kind, from, to) => ({ kind, from, to })
const steps = (messages, askers) => inCausalOrder(messages, new Set(askers)).map(({ step }) => step)

test('a crowd’s queries go together, and each answer after the one that it passes on', () => {
  const queries = [sent('query', 3, 2), sent('query', 2, 1), sent('query', 4, 1)]
  const answers = [sent('first-time', 1, 2), sent('first-time', 2, 3), sent('first-time', 1, 4)]
  assert.deepEqual(steps([...queries, ...answers], [2, 3, 4]), [0, 0, 0, 1, 2, 1])
  assert.deepEqual(steps([...queries, ...answers], [3, 4]), [0, 1, 0, 2, 3, 1])
})

test('messages on one link keep their order', () => {
  assert.deepEqual(steps([sent('delete', 1, 2), sent('append', 1, 2), sent('delete', 1, 3)], []), [0, 1, 0])
})

test('a cache and its branch appear when the answer arrives, and the branch goes with the clear-bit', () => {
  const node = (id, role, holds, interested) => ({ id, role, holds, interested })
  const before = { nodes: [node(1, 'authority', 1, []), node(2, 'none', 0, []), node(3, 'none', 0, [])] }
  const after = { nodes: [node(1, 'authority', 1, [2]), node(2, 'cache', 1, [3]), node(3, 'cache', 1, [])] }
  const asked = arrive(opening(before, after), sent('query', 3, 2), after)
  assert.deepEqual(asked, before)
  const halfway = arrive(asked, sent('first-time', 1, 2), after)
  assert.deepEqual(halfway.nodes, [after.nodes[0], node(2, 'cache', 1, []), before.nodes[2]])
  assert.deepEqual(arrive(halfway, sent('first-time', 2, 3), after), after)
  assert.deepEqual(arrive(after, sent('clear-bit', 3, 2), before).nodes[1].interested, [])
})

test('a hop across the edge of the torus leaves on one side and comes in on the other', () => {
  const size = { width: 8, height: 8 }
  const across = (from, to) => segments({ x: from, y: 0 }, { x: to, y: 0 }, size).map((way) => [way.from.x, way.to.x])
  assert.deepEqual(across(0.25, 0.75), [[2, 6]])
  assert.deepEqual(across(0.125, 0.875), [
    [1, -1],
    [9, 7]
  ])
})

test('the history keeps only its latest samples', () => {
  const history = new History()
  for (let second = 0; second < HISTORY_SECONDS; second++) history.sample([])
  history.count('delete')
  history.sample([])
  assert.deepEqual([history.samples.length, history.samples.at(-1).sent.delete], [HISTORY_SECONDS, 1])
  const lengths = [0, HISTORY_SECONDS, HISTORY_SECONDS + 1, 1e9].map((count) => history.after(count).length)
  assert.deepEqual(lengths, [HISTORY_SECONDS, 1, 0, 0])
})
