import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { burstArrivals, steadyArrivals } from '../../src/sim/load/workload.ts'
import { settingsOf } from '../../src/sim/settings.ts'

function until(end, arrivals) {
  const lookups = []
  while (arrivals.at < end) lookups.push({ at: arrivals.at, rank: arrivals.take() })
  return lookups
}

/** Within four standard deviations of a Poisson count. */
function assertAbout(count, expected) {
  assert.ok(Math.abs(count - expected) < 4 * Math.sqrt(expected), `${count} is far from ${expected}`)
}

describe('steady lookups', () => {
  it('are a Poisson process', () => {
    const lookups = until(1_000_000, steadyArrivals(settingsOf({ rate: 50 })))
    assertAbout(lookups.length, 50_000)
    const longGaps = lookups.filter(({ at }, index) => at - (lookups[index - 1]?.at ?? 0) > 20)
    assertAbout(longGaps.length, 50_000 / Math.E)
  })

  for (const zipf of [0, 1, 2]) {
    it(`follow Zipf's law with the exponent ${zipf}`, () => {
      const lookups = until(1_000_000, steadyArrivals(settingsOf({ rate: 50, keys: 10, zipf })))
      const weights = Array.from({ length: 10 }, (_, rank) => 1 / (rank + 1) ** zipf)
      const total = weights.reduce((sum, weight) => sum + weight)
      weights.forEach((weight, rank) => {
        assertAbout(lookups.filter((lookup) => lookup.rank === rank).length, (lookups.length * weight) / total)
      })
    })
  }
})

describe('bursts', () => {
  it('fall at the end of each period, each on one key', () => {
    const burst = { rate: 500, length: 2000, every: 10_000 }
    const lookups = until(50_000, burstArrivals(settingsOf({ keys: 1000, burst })))
    assert.ok(lookups.every(({ at }) => at % 10_000 >= 8000))
    const periods = Object.values(Object.groupBy(lookups, ({ at }) => Math.floor(at / 10_000)))
    assert.equal(periods.length, 5)
    for (const period of periods) {
      assertAbout(period.length, 1000)
      assert.equal(new Set(period.map(({ rank }) => rank)).size, 1)
    }
    assert.ok(new Set(lookups.map(({ rank }) => rank)).size > 1)
  })

  it('are off unless asked for', () => {
    assert.equal(burstArrivals(settingsOf({})).at, Infinity)
  })
})
