import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { simulate } from '../../src/sim/index.ts'

/** The paper's best total cost at 1,024 nodes, by rate. At the highest the product must reach a fifth of it. */
const CEILINGS = [
  [1, 13_916],
  [10, 21_805],
  [100, 44_062],
  [1000, 175_914 / 5]
]

function assertAllAnswered({ lookups, failed, incomplete, stale }) {
  assert.ok(lookups > 2500)
  assert.deepEqual({ failed, incomplete, stale }, { failed: 0, incomplete: 0, stale: 0 })
}

describe("the product's defaults at 1,024 nodes", () => {
  for (const [rate, ceiling] of CEILINGS) {
    it(`cost less than ${Math.floor(ceiling)} hops at ${rate} lookups a second`, () => {
      const result = simulate({ nodes: 1024, rate })
      assert.ok(result.totalCost < ceiling, `${result.totalCost} hops`)
      assert.ok(result.meanPathHops <= 4, `a mean path of ${result.meanPathHops} hops`)
      assertAllAnswered(result)
    })
  }

  it('cost less than 30000 hops with 100 replicas, and name them all', () => {
    const result = simulate({ nodes: 1024, replicas: 100 })
    assert.ok(result.totalCost < 30_000, `${result.totalCost} hops`)
    assert.ok(result.messages < 30_000, `${result.messages} messages, the providers' among them`)
    assertAllAnswered(result)
  })
})
