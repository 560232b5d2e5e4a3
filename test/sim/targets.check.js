import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { simulate } from '../../src/sim/index.ts'

/**
 * By rate: the paper's best total cost at 1,024 nodes, of which the product must reach a fifth at the highest, and the
 * most that CUP may cost as a share of a baseline on our own overlay. With rare lookups it saves only waiting.
 */
const CEILINGS = [
  [1, 13_916, 1.05],
  [10, 21_805, 0.55],
  [100, 44_062, 0.5],
  [1000, 175_914 / 5, 0.45]
]

function assertAllAnswered({ lookups, failed, incomplete, stale }) {
  assert.ok(lookups > 2500)
  assert.deepEqual({ failed, incomplete, stale }, { failed: 0, incomplete: 0, stale: 0 })
}

/** Of the two baselines, the one that coalesces costs the less and waits the less. */
function assertBeatsBaseline(options, result, share) {
  const baseline = simulate({ ...options, policy: 'none' })
  assert.ok(result.totalCost < share * baseline.totalCost, `${result.totalCost} hops against ${baseline.totalCost}`)
  assert.ok(
    result.lookupLatency < 0.55 * baseline.lookupLatency,
    `a wait of ${result.lookupLatency} hops against ${baseline.lookupLatency}`
  )
}

describe("the product's defaults at 1,024 nodes", () => {
  for (const [rate, ceiling, share] of CEILINGS) {
    it(`beat the paper's best, and caching without updates on the same overlay, at ${rate} lookups a second`, () => {
      const options = { nodes: 1024, rate }
      const result = simulate(options)
      assert.ok(result.totalCost < ceiling, `${result.totalCost} hops`)
      assert.ok(result.meanPathHops <= 4, `a mean path of ${result.meanPathHops} hops`)
      assertAllAnswered(result)
      assertBeatsBaseline(options, result, share)
    })
  }

  it('cost less than 30000 hops with 100 replicas, name them all, and keep their lead', () => {
    const options = { nodes: 1024, replicas: 100 }
    const result = simulate(options)
    assert.ok(result.totalCost < 30_000, `${result.totalCost} hops`)
    assert.ok(result.messages < 30_000, `${result.messages} messages, the providers' among them`)
    assertAllAnswered(result)
    assertBeatsBaseline(options, result, 1.05)
  })
})
