// The fault simulation with instances, a catalog, streams of changes and older members, under the judge.
import assert from 'node:assert/strict'
import { it } from 'node:test'
import { LifeCycle } from '../../src/cup/life-cycle.ts'
import { Catalog } from '../../src/cup/state/catalog.ts'
import { Watches } from '../../src/cup/watches.ts'
import { Doubts } from '../../src/directory/doubts.ts'
import { judge } from '../judge/judge.js'
import { addTally, summarise } from '../judge/report.js'
import { generateOffers } from '../soak/offers.js'
import { run } from '../soak/run.js'
import { range } from './world.js'

it('30 seeds pass, and most false answers about instances and names would have been caught', (t) => {
  const total = {}
  for (const seed of range(30)) {
    const { failure, history } = run(generateOffers(seed))
    assert.equal(failure, undefined, `Seed ${seed}: ${failure}`)
    for (const reads of ['lookups', 'watches'])
      history[reads] = history[reads].filter(({ key }) => key.includes('models/'))
    addTally(total, judge(history).tally)
  }
  const { decisive, excused } = summarise(total)
  t.diagnostic(excused)
  assert.ok(decisive, excused)
  assert.ok(total.older > 0)
})

const { put } = Catalog.prototype
function keepNames(entry, now) {
  const change = put.call(this, entry, now)
  return change?.kind === 'delete' ? undefined : change
}

for (const [defect, { prototype }, method, replacement, oddSeeds] of [
  ['a stream never says stale', Watches, 'onStale', () => {}],
  ["a name's end is not pushed", Catalog, 'put', keepNames],
  ["an older member's copy is taken for whole", Doubts, 'note', () => {}, true],
  ['an older member is asked for instances', LifeCycle, 'understands', () => true, true]
]) {
  it(`the judge finds a wrong answer if ${defect}`, (t) => {
    t.mock.method(prototype, method, replacement)
    const isWrong = (seed) => run(generateOffers(seed)).violations.some(({ kind }) => kind === 'answer')
    assert.ok(range(40).some((index) => isWrong(oddSeeds ? 2 * index + 1 : index)))
  })
}
