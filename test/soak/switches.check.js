import assert from 'node:assert/strict'
import { it } from 'node:test'
import { generate } from './generator.js'
import { run } from './run.js'
import { SCRIPTS } from './scripts/index.js'
import { SWITCHES } from './switches.js'

/** The seeds that CI shows to pass with every mechanism on. */
const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 300) }, (_, seed) => seed)

for (const [name, [{ prototype }, method, replace, script]] of Object.entries(SWITCHES)) {
  it(`the judge misses ${name}`, (t) => {
    const real = prototype[method]
    assert.equal(typeof real, 'function', `There is no method ${method}`)
    prototype[method] = replace(real)
    t.after(() => {
      prototype[method] = real
    })
    // Only the judge counts here, not an exception or the checks of structure.
    const isCaught = (played) => run(SCRIPTS[played] ?? generate(played), { structure: false }).violations.length > 0
    const caught = (script === undefined ? SEEDS : [script]).find(isCaught)
    assert.notEqual(caught, undefined, 'Every run passed without it')
    t.diagnostic(`${name}: ${script ?? `seed ${caught}`}`)
  })
}
