import assert from 'node:assert/strict'
import { it } from 'node:test'
import { measureChurn } from '../../src/sim/churn.ts'
import { simulate } from '../../src/sim/index.ts'
import { costOfDeath, costOfRecall, delaySpike, overlayOf } from './upkeep.js'

it('a death costs under 150 messages, and a recall under 6 a member', (t) => {
  const overlay = overlayOf(300)
  const [death, recall] = [costOfDeath(overlay), costOfRecall(overlay)]
  t.diagnostic(JSON.stringify({ death, recall }))
  assert.ok(death > 3 && death < 150)
  assert.ok(recall > 1 && recall < 6)
})

it('a spike of delays brings 200 members under 10 recalls, and no wrong answer', (t) => {
  const measured = delaySpike(overlayOf(200))
  t.diagnostic(JSON.stringify(measured))
  assert.ok(measured.recalls < 10)
  assert.ok(measured.right > 500)
  assert.equal(measured.wrong, 0)
})

it("with two-minute sessions, a member's traffic at 400 members is under 1.5 times that at 100", (t) => {
  const [small, large] = [100, 400].map((nodes) => measureChurn({ nodes, session: 120_000, duration: 30_000 }))
  t.diagnostic(JSON.stringify({ small, large }))
  assert.ok(large.messages < 1.5 * small.messages)
  assert.equal(small.wrong + large.wrong, 0)
})

it("subscriptions add under a half to all messages in the manual's workload", (t) => {
  const workload = { nodes: 128, keys: 100, replicas: 3, rate: 50, burst: { rate: 500 }, churn: 2, duration: 900_000 }
  const [subscribed, none] = ['second-chance', 'none'].map((policy) => simulate({ ...workload, policy }))
  const all = ({ messages, overlayMessages }) => messages + overlayMessages
  t.diagnostic(JSON.stringify({ subscribed, none }))
  assert.ok(all(subscribed) < 1.5 * all(none))
  assert.ok(subscribed.lookupLatency < 0.55 * none.lookupLatency)
})
