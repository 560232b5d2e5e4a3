import assert from 'node:assert/strict'
import { test } from 'node:test'
import { format } from '../../bench/report.js'
import { judge } from '../../bench/targets.js'
import { runNode } from './run-script.js'

const bench = (flags, env) => runNode(['bench/run.js', '--quick', ...flags.split(' ')], env)

test('every system does the work, and is counted', async () => {
  const report = JSON.parse((await bench('--scenarios floor,cold,change --delay 0 --json')).stdout)
  const of = (name) => report.runs.find(({ system }) => system === name).results
  const results = [
    ...['cup', 'kad-dht', 'hyperdht'].flatMap((name) => [of(name).cold.provide, of(name).cold.complete]),
    of('cup').change,
    of('gossipsub').change,
    of('gossipsub-mesh').change,
    of('floor').floor
  ]
  for (const { samples, p50, p95, messages, bytes } of results) {
    assert.ok(samples >= 4 && p50 > 0 && p95 >= p50 && messages > 0 && bytes > messages)
  }
  const [cold, , warm] = report.targets
  assert.equal(cold.results[0].measured, of('kad-dht').cold.complete.p50 / of('cup').cold.complete.p50)
  assert.equal(warm.results[0].met, null)
  assert.match(format(report, false), /^ +Cold lookup, complete answer +100× kad-dht +[\d.,]+×, (met|missed)$/m)
  assert.match(format(report, true), /^\| Cold lookup, complete answer \| kad-dht \| [\d.,]+× \|$/m)
})

test('the delay holds TCP and UDP alike', async () => {
  const { runs } = JSON.parse((await bench('--systems hyperdht,floor --scenarios floor,warm --delay 20 --json')).stdout)
  const delayed = runs.filter(({ delay }) => delay === 20)
  assert.deepEqual(
    delayed.map(({ system, results }) => [system, results.roundTrip.p50 >= 40]),
    [
      ['hyperdht', true],
      ['floor', true]
    ]
  )
})

test('a target is met or missed by its ratio', () => {
  const verdict = (p50) => {
    const run = (system, p50) => ({ system, size: 8, delay: 0, results: { warm: { p50 } } })
    return judge([run('cup', 1), run('hyperdht', p50)], [8]).find(({ work }) => work === 'Warm lookup').results
  }
  assert.deepEqual(verdict(200), [{ size: 8, measured: 200, met: true }])
  assert.deepEqual(verdict(199), [{ size: 8, measured: 199, met: false }])
})

for (const WRONG of ['missing', 'extra']) {
  test(`a wrong answer fails the run: ${WRONG} provider`, async () => {
    const NODE_OPTIONS = `--import=${new URL('wrong-answers.js', import.meta.url)}`
    await assert.rejects(bench('--systems cup --scenarios cold --delay 0', { NODE_OPTIONS, WRONG }), {
      code: 1,
      stderr: /Failed: cup, 8 nodes, 0 ms.*WrongAnswerError: node \d was told/
    })
  })
}
