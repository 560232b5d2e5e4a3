import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { runScenario } from './scenario.js'

const seeds = (count) => Array.from({ length: count }, (_, seed) => seed)

describe('the fault simulation', () => {
  it('passes 20 seeds', () => {
    for (const seed of seeds(20)) assert.doesNotThrow(() => runScenario(seed))
  })

  it('passes the seeds that have once found a fault', () => {
    for (const seed of [174, 765, 798, 3985, 5093, 5317, 8677, 9444, 9633]) assert.doesNotThrow(() => runScenario(seed))
  })

  it('replays a seed exactly', () => {
    assert.equal(runScenario(7), runScenario(7))
    assert.notEqual(runScenario(7), runScenario(9))
  })

  const sabotage = {
    'a handover that brings no entries': [
      /without n\d|withdrawn or replaced|the (lookup|watch) of/,
      ({ cup }) => {
        cup.handovers.fetch = (_zone, _from, _presumed, done) => done('whole')
      }
    ],
    'a handover that leaves subscribers where they were': [
      /subscription|upstreams|without n\d|the (lookup|watch) of/,
      ({ cup }) => {
        cup.keys.onRouteChange = () => {}
      }
    ],
    'heirs that are sent no copy': [
      /holders|without n\d|the (lookup|watch) of/,
      ({ cup }) => {
        cup.copies.write = (_entry, _heirs, done) => done(undefined)
        cup.copies.review = () => {}
      }
    ]
  }
  for (const [what, [complaint, tamper]] of Object.entries(sabotage)) {
    it(`catches ${what}`, () => {
      assert.throws(() => seeds(20).map((seed) => runScenario(seed, { tamper })), complaint)
    })
  }
})
