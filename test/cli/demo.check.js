import assert from 'node:assert/strict'
import { test } from 'node:test'
import { assertFails, BIN, cup } from './command.js'

test("the demo's figures show what CUP promises", async () => {
  const run = await cup(['demo', '--nodes', 8, '--json'])
  assert.equal(run.code, 0, run.stderr)
  const steps = Object.fromEntries(run.json().map(({ step, ms: _, ...figures }) => [step, figures]))
  assert.deepEqual(steps.start, { nodes: 8 })
  assert.ok(steps.cold.hops >= 1)
  assert.deepEqual(steps.warm, { hops: 0, messages: 0 })
  assert.deepEqual(steps.burst, { lookups: 1000, queries: 1, coalesced: 999 })
  // Usually all seven, but a node whose route has just changed drops its cache.
  for (const step of ['append', 'withdraw', 'kill'])
    assert.ok(steps[step].caches >= 4 && steps[step].updates >= 4, step)
  for (const step of ['join', 'leave', 'crash']) assert.ok(steps[step].keys >= 1, step)
})

for (const [fault, lastStep] of [
  ['empty', 'start'],
  ['stale', 'append']
]) {
  test(`the demo fails at the first ${fault} answer`, async () => {
    const command = [process.execPath, '--import', import.meta.resolve('./faulty-index.js'), BIN]
    const run = await cup(['demo', '--nodes', 3, '--json'], { command, env: { FAULT: fault } })
    assertFails(run, 1, /wrong answer for "printer" at node \d: got \[.*\], expected \[.*"second floor"\]/)
    assert.equal(run.json().at(-1).step, lastStep)
  })
}
