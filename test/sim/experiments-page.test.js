import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { it } from 'node:test'
import { FOLDER, readAll, redraw } from '../../scripts/redraw.js'
import { conclusions } from '../../src/sim/experiments/conclusions.ts'
import { FULL, plan, SERIES } from '../../src/sim/experiments/plan.ts'

const files = redraw()

it('the plots and the page in the manual are what their CSV files give', () => {
  for (const [name, text] of Object.entries(files)) {
    assert.ok(readFileSync(new URL(name, FOLDER), 'utf8') === text, `${name} differs. Run \`npm run redraw\``)
  }
})

it('a plot names libp2p-cup if it draws its curve, and only then', () => {
  const plots = Object.keys(files).filter((name) => name.endsWith('.svg'))
  const those = (pattern) => plots.filter((name) => pattern.test(files[name]))
  const drawing = those(/stroke="#009e73"[^>]* aria-label="line"/)
  assert.deepEqual(drawing, ['policies.svg', 'network-size.svg', 'replicas.svg'])
  assert.deepEqual(those(/>CUP \(libp2p-cup\)</), drawing)
  assert.deepEqual(those(/libp2p-cup|default/), drawing)
})

it('a conclusion is stated only if the runs bear it out', () => {
  assert.equal(files['results.md'].match(/^- \*\*/gm).length, 9)
  // Here nothing is cheaper than anything else, and answers leave providers out.
  const runs = [
    { result: { totalCost: 1, messages: 1, bytes: 1, lookupLatency: 1, overlayMessages: 0, incomplete: 1 } }
  ]
  const level = Object.entries(plan(FULL)).map(([name, trials]) => [name, trials.map((trial) => ({ ...trial, runs }))])
  assert.equal(conclusions(Object.fromEntries(level), FULL).match(/^- Not seen in these runs/gm).length, 9)
})

it("no conclusion about CUP's defaults would hold for standard caching on the same overlay", () => {
  const outcomes = readAll()
  for (const name of ['policies', 'replicas']) {
    const standard = outcomes[name].filter(({ series }) => series === SERIES.productStandard)
    const inItsPlace = (trial) => ({ ...trial, runs: standard.find(({ x }) => x === trial.x).runs })
    outcomes[name] = outcomes[name].map((trial) => (trial.series === SERIES.product ? inItsPlace(trial) : trial))
  }
  const held = conclusions(outcomes, FULL).match(/^- \*\*.*/gm)
  assert.deepEqual(
    held.filter((claim) => !/paper|overlay's|cut-off|Nodes that push/.test(claim)),
    []
  )
})
