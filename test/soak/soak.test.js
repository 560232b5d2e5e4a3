import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { describe, it } from 'node:test'
import { addTally, summarise } from '../judge/report.js'
import { generate } from './generator.js'
import { run } from './run.js'
import { PAST_BUGS, SCRIPTS } from './scripts/index.js'

describe('the fault simulation', () => {
  it('passes 21 seeds, and would have caught most false answers in them', () => {
    const total = {}
    for (let seed = 0; seed < 21; seed++) {
      const { failure, tally } = run(generate(seed))
      assert.equal(failure, undefined, `Seed ${seed}: ${failure}`)
      addTally(total, tally)
    }
    const { decisive, excused } = summarise(total)
    assert.ok(decisive, excused)
  })

  it('replays a seed exactly', () => {
    const digest = (seed) => run(generate(seed)).digest
    assert.equal(digest(7), digest(7))
    assert.notEqual(digest(7), digest(9))
  })
})

describe('the scripts', () => {
  for (const [name, script] of Object.entries(SCRIPTS)) it(name, () => assert.equal(run(script).failure, undefined))

  it('of past bugs are those that the manual lists', () => {
    const page = readFileSync(new URL('../../docs/faults.md', import.meta.url), 'utf8')
    const section = page.split('\n## ').find((text) => text.startsWith('Past bugs'))
    const listed = [...section.matchAll(/^\| `([\w-]+)` \|/gm)].map(([, name]) => name)
    assert.deepEqual(listed.sort(), Object.keys(PAST_BUGS).sort())
  })
})
