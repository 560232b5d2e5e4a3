import assert from 'node:assert/strict'
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { checkPage } from '../../bench/page.js'
import { PARTS } from '../../bench/plan.js'
import { format } from '../../bench/report.js'
import { judge } from '../../bench/targets.js'
import { ROOT, runNode } from './run-script.js'

const bench = (flags, env) => runNode(['bench/run.js', '--quick', ...flags.split(' ')], env)

test('every system does the work, and is counted', async () => {
  const report = JSON.parse((await bench('--parts loopback --scenarios floor,cold,change --json')).stdout)
  const { runs, targets } = report.parts.loopback
  const of = (name) => runs.find(({ system }) => system === name).results
  const results = [
    ...['cup', 'kad-dht', 'hyperdht'].flatMap((name) => [of(name).cold.provide, of(name).cold.complete]),
    of('cup').change,
    of('gossipsub').change,
    of('gossipsub-mesh').change,
    of('floor').floor
  ]
  for (const { samples, p50, p95, cpu, messages, bytes } of results) {
    assert.ok(samples >= 4 && p50 > 0 && p95 >= p50 && cpu > 0 && messages > 0 && bytes > messages)
  }
  const [cold, , warm] = targets
  assert.equal(cold.results[0].measured, of('kad-dht').cold.complete.p50 / of('cup').cold.complete.p50)
  assert.equal(warm.results[0].met, null)
  const row = /^ +Cold lookup, complete answer +kad-dht +at least 100× +[\d.,]+× \([\d.,]+ to [\d.,]+\), (met|missed)$/m
  assert.match(format(report, 'loopback', false), row)
})

test('TCP and UDP alike are held for the delay between their two nodes', async () => {
  const flags = '--parts regions,delay --systems hyperdht,floor,cup --scenarios floor,cold --delay 20 --json'
  const { regions, delay } = JSON.parse((await bench(flags)).stdout).parts
  const roundTrips = ({ runs }) => Object.fromEntries(runs.map(({ system, results }) => [system, results.roundTrip]))
  assert.deepEqual(
    Object.entries(roundTrips(delay)).map(([system, { p50 }]) => [system, p50 >= 40]),
    ['hyperdht', 'floor', 'cup'].map((system) => [system, true])
  )
  // From Dallas to Toronto and back.
  assert.equal(roundTrips(regions).hyperdht.direct, 34)
  for (const { stretch } of Object.values(roundTrips(regions))) assert.ok(stretch >= 1)
  const { mean, direct } = regions.runs.find(({ system }) => system === 'cup').results.cold.complete
  assert.ok(direct > 50 && mean > 0.9 * direct, `${mean} ms for direct round trips of ${direct} ms`)
  assert.ok(Math.abs(regions.targets[0].results[0].measured - mean / direct) < 1e-9)
})

test('a target is met or missed by its ratio, and its spread is that of the rounds', () => {
  const verdict = (p50) => {
    const run = (system, p50, rounds) => ({
      system,
      size: 8,
      results: { warm: { p50, rounds: rounds.map((p50) => ({ p50 })) } }
    })
    const runs = [run('cup', 1, [1, 2, 1, 2]), run('hyperdht', p50, [300, 200, 150, 500])]
    return judge('loopback', runs, [8]).find(({ work }) => work === 'Warm lookup').results
  }
  assert.deepEqual(verdict(200), [{ size: 8, measured: 200, met: true, spread: [100, 250] }])
  assert.equal(verdict(199)[0].met, false)
})

test("a part's results replace its old ones in a page and its data file, and nothing else", async (t) => {
  checkPage(join(ROOT, 'docs/benchmarks.md'), PARTS)
  const folder = await mkdtemp(join(tmpdir(), 'cup-bench-'))
  t.after(() => rm(folder, { recursive: true }))
  const page = join(folder, 'page.md')
  const around = (text) => `Before\n<!-- results: loopback -->\n\n${text}\n\n<!-- end of results: loopback -->\nAfter\n`
  const data = join(folder, 'page.csv')
  const kept = 'part,table,work,nodes,system,figure,value\nregions,Every figure,Warm lookup,32,cup,samples,750\n'
  await writeFile(page, around('Old'))
  await writeFile(data, `${kept}loopback,Old\n`)
  await assert.rejects(bench(`--write ${page}`), { code: 1, stderr: /lacks the lines <!-- results: regions -->/ })
  const { stdout } = await bench(`--parts loopback --systems floor --markdown --write ${page}`)
  assert.match(stdout, /^\| Round trip and signature check \| 2 \| floor \|/m)
  assert.equal(await readFile(page, 'utf8'), around(stdout.split('\n')[0]))
  const written = await readFile(data, 'utf8')
  assert.ok(written.startsWith(kept) && !written.includes('Old'))
  assert.match(written, /^loopback,One at a time,Round trip and signature check,2,floor,p50 ms,[\d.]+$/m)
})

for (const WRONG of ['missing', 'extra']) {
  test(`a wrong answer fails the run: ${WRONG} provider`, async () => {
    const NODE_OPTIONS = `--import=${new URL('wrong-answers.js', import.meta.url)}`
    await assert.rejects(bench('--parts loopback --systems cup --scenarios cold', { NODE_OPTIONS, WRONG }), {
      code: 1,
      stderr: /Failed: cup, 8 nodes, 0 ms.*WrongAnswerError: node \d was told/
    })
  })
}
