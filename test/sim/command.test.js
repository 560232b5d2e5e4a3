import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { after, before, describe, it } from 'node:test'
import { fileURLToPath } from 'node:url'
import { DOMParser } from 'linkedom'
import { simCommand } from '../../src/cli/commands/sim.ts'
import { simulate } from '../../src/sim/index.ts'
import { parsePolicy, policyName } from '../../src/sim/policy-names.ts'
import { measureWideArea } from '../../src/sim/wide-area.ts'

const BIN = fileURLToPath(new URL('../../src/cli/bin.ts', import.meta.url))
const EXPERIMENTS = ['capacity', 'network-size', 'policies', 'push-level', 'replicas']

function sim(line, ...more) {
  return new Promise((resolve) => {
    execFile(process.execPath, [BIN, 'sim', ...line.split(' '), ...more], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr })
    )
  })
}

/** Runs the command in this process, for the cases that end before any output. */
function parse(line, ...more) {
  const command = simCommand()
  for (const each of [command, ...command.commands]) each.exitOverride().configureOutput({ writeErr: () => {} })
  return command.parseAsync([...line.split(' '), ...more], { from: 'user' })
}

describe('cup sim', () => {
  it('prints one object, the same as simulate() gives in another process', async () => {
    const flags = [
      '--preset paper --nodes 16 --rate 2 --policy linear:0.1 --replicas 3 --seed 5 --duration 120 --ttl 30 --keys 4',
      '--zipf 0.5 --burst 20 --burst-length 2 --burst-every 40 --churn 2 --crashes 0.25 --no-handover --slowdown 0.5',
      '--slowdown-pattern once-down-always-down --refreshes subset:2 --naive-cutoff --baselines --json'
    ]
    const { code, stdout, stderr } = await sim(flags.join(' '))
    assert.deepEqual({ code, stderr }, { code: 0, stderr: '' })
    const { options, baselines, ...result } = JSON.parse(stdout)
    assert.deepEqual(options, {
      preset: 'paper',
      nodes: 16,
      rate: 2,
      policy: { policy: 'linear', alpha: 0.1 },
      replicas: 3,
      seed: 5,
      duration: 120_000,
      ttl: 30_000,
      keys: 4,
      zipf: 0.5,
      burst: { rate: 20, length: 2000, every: 40_000 },
      churn: 2,
      crashes: 0.25,
      slowdown: { share: 0.5, pattern: 'once-down-always-down' },
      refreshes: { subset: 2 },
      handover: false,
      naiveCutoff: true
    })
    assert.deepEqual(result, simulate(options))
    assert.deepEqual(baselines.standard, simulate({ ...options, policy: 'standard' }))
    assert.deepEqual(baselines.none, simulate({ ...options, policy: 'none' }))
  })

  it('prints a table with both counts', async () => {
    const { stdout } = await sim('--nodes 16')
    const { totalCost, messages } = simulate({ nodes: 16 })
    assert.match(stdout, new RegExp(`^total cost \\(hops\\) +${totalCost.toLocaleString('en')}$`, 'm'))
    assert.match(stdout, new RegExp(`^messages sent +${messages.toLocaleString('en')}$`, 'm'))
    assert.match(stdout, /keep-alives were off/)
  })

  it('puts the wide-area figures before the costs of a run across regions', async () => {
    const { stdout } = await sim('--regions --nodes 4 --duration 10 --ttl 10')
    const { lookupStretch } = measureWideArea({ nodes: 4 })
    assert.match(
      stdout,
      new RegExp(`^cold lookup.*\n +over the direct trip +${lookupStretch.toFixed(2)}\n[^]*^policy`, 'm')
    )
    assert.doesNotMatch(stdout, /keep-alives were off/)
  })

  it('makes a run with churn for each length of session', async () => {
    const [long, short] = JSON.parse((await sim('churn --nodes 8 --sessions 600,1 --duration 30 --json')).stdout)
    assert.deepEqual([long.departures, long.lookups, long.right, long.slow], [0, 600, 600, 0])
    assert.ok(short.sessionMinutes === 1 && short.departures > 0 && short.right > 500)
    assert.equal(short.lookups, short.right + short.failed)
  })

  it('reads each policy as it writes it', () => {
    for (const name of ['standard', 'none', 'all-out', 'last-n:4', 'linear:0.25', 'logarithmic:1', 'push-level:0']) {
      assert.equal(policyName(parsePolicy(name)), name)
    }
  })

  it('ends a usage error with one line and code 2', async () => {
    const { code, stdout, stderr } = await sim('--nodes 0')
    assert.deepEqual({ code, stdout }, { code: 2, stdout: '' })
    assert.match(stderr, /^cup: .*nodes must be a whole number from 1 to \d+, but is 0\n$/)
  })

  const mistakes = [
    ['--nodes many', /--nodes.*Give a number/],
    ['--rate 0x10', /--rate.*Give a number/],
    ['--policy linear', /--policy.*linear:ALPHA/],
    ['--policy last-n:1', /n must be a whole number of at least 2/],
    ['--refreshes subset', /--refreshes.*subset:K/],
    ['--ttl 0.5', /--ttl.*seconds from 1 to 86400/],
    ['--burst-length 5', /need --burst/],
    ['--slowdown-pattern up-and-down', /needs --slowdown/],
    ['wide-area --nodes 1', /nodes must be a whole number from 2/],
    ['wide-area --rate 2', /--rate is for a single run/],
    ['churn --sessions 10,0', /--sessions.*Give minutes/],
    ['churn --nodes 3', /nodes must be a whole number from 6/],
    ['papers', /too many arguments/],
    ['paper', /--out/],
    ['paper --out unused --seeds 0', /seeds must be/],
    ['paper --out unused --jobs 0', /jobs must be/],
    ['paper --out unused --nodes 8', /--nodes/]
  ]
  for (const [line, message] of mistakes) it(`refuses ${line}`, () => assert.rejects(parse(line), { message }))
})

describe('cup sim paper', () => {
  let folder
  let outcome
  const read = (name) => readFile(join(folder, 'out', name), 'utf8')

  before(async () => {
    folder = await mkdtemp(join(tmpdir(), 'cup-sim-'))
    outcome = await sim('paper --quick --jobs 2 --out', join(folder, 'out'))
  })
  after(() => rm(folder, { recursive: true }))

  it('writes a CSV file and a plot for each experiment, and a page that shows them', async () => {
    assert.deepEqual([outcome.code, outcome.stderr], [0, ''])
    const files = EXPERIMENTS.flatMap((name) => [`${name}.csv`, `${name}.svg`])
    assert.deepEqual((await readdir(join(folder, 'out'))).sort(), [...files, 'results.md'].sort())
    const page = await read('results.md')
    for (const file of files) assert.ok(page.includes(`(${file})`), file)
    assert.doesNotMatch(page, /NaN|undefined|∞/)
  })

  for (const name of EXPERIMENTS) {
    it(`draws panels of curves for ${name}`, async () => {
      const text = await read(`${name}.svg`)
      const panels = [...new DOMParser().parseFromString(text, 'image/svg+xml').querySelectorAll('svg svg')]
      assert.equal(panels.length, name === 'push-level' ? 2 : 4)
      for (const panel of panels) assert.ok(panel.querySelectorAll('[aria-label=line] path').length >= 2)
      assert.doesNotMatch(text, /NaN|undefined|Infinity/)
    })

    it(`gives rows that a single run repeats for ${name}`, async () => {
      const lines = (await read(`${name}.csv`)).trim().split('\n')
      const [header, ...rows] = lines.map((line) => line.replace(/^"[^"]*"/, '').split(','))
      for (const cells of [rows[0], rows.at(-1)]) {
        const row = Object.fromEntries(header.map((column, index) => [column, cells[index]]))
        const result = simulate({
          preset: row.preset,
          nodes: Number(row.nodes),
          rate: Number(row.rate),
          duration: row.durationSeconds * 1000,
          policy: parsePolicy(row.policy),
          replicas: Number(row.replicas),
          slowdown: row.slowdown === '' ? undefined : { share: Number(row.slowdown), pattern: row.slowdownPattern },
          seed: Number(row.seed)
        })
        for (const field of ['totalCost', 'messages', 'bytes']) assert.equal(Number(row[field]), result[field], field)
      }
    })
  }

  it('fails before any run if it cannot write', async () => {
    await writeFile(join(folder, 'file'), '')
    await assert.rejects(parse('paper --out', join(folder, 'file', 'out')), /cannot write to/)
  })
})
