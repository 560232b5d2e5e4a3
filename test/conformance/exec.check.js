/** `cup conformance --exec`, with real processes. */
import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { STEPS } from '../../src/conformance/play.ts'
import { assertFails, BIN, cup, scratch, start } from '../cli/command.js'
import { until } from '../support/wait.js'

const exec = (...command) => cup(['conformance', '--exec', ...command])
const script = (source, ...parameters) => [process.execPath, '-e', source, ...parameters]
const linesOf = (file) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : [])

/** A process that has ended may stay in the table until it is reaped. */
function isRunning(pid) {
  try {
    process.kill(Number(pid), 0)
    return !existsSync('/proc/self') || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

/** A shell whose own child ignores SIGTERM, notes its process id and its `{dir}`, and never joins. */
const stubborn = (file) => ['sh', '-c', `(trap '' TERM; sleep 600 & echo $! {dir} >> ${file}; wait) & wait`]

async function assertGone(file, count) {
  const members = linesOf(file).map((line) => line.split(' '))
  assert.equal(members.length, count)
  await until('all that it started has ended', () => !members.some(([pid]) => isRunning(pid)))
  assert.deepEqual(
    members.filter(([, dir]) => existsSync(dir)),
    []
  )
}

describe('cup conformance --exec', { concurrency: 3 }, () => {
  test('passes cup node at every step', async () => {
    const flags = '--listen {listen} --bootstrap {bootstrap} --network {network} --dimensions {dimensions}'.split(' ')
    const { code, stdout, stderr } = await cup([
      'conformance',
      '--json',
      '--exec',
      process.execPath,
      BIN,
      'node',
      ...flags
    ])
    assert.equal(stderr, '')
    const { results, passed, network, unchecked } = JSON.parse(stdout)
    assert.deepEqual(
      results.filter(({ outcome }) => outcome !== 'pass'),
      []
    )
    assert.deepEqual([code, passed, results[0].scene], [0, STEPS.length, 'joining'])
    assert.match(network, /^conformance-/)
    assert.ok(unchecked.find(({ coveredBy }) => coveredBy === 'address').ids.includes('2.3a'))
  })

  test('names a program that is missing', async () => {
    assertFails(await exec('no-such-member', '{bootstrap}'), 2, /cannot run "no-such-member": there is no such program/)
  })

  test('says how a member has ended, fills in its words, and gives them to no shell', async () => {
    const source = 'console.error(process.argv.slice(1).join(" "), "\\x1b[2J"); process.exit(7)'
    const run = await exec(...script(source, '$HOME;{dimensions}', '{listen}'))
    assertFails(
      run,
      4,
      /did not join: it ended with code 7, after saying: \$HOME;2 \/ip4\/127.0.0.1\/tcp\/0 \ufffd\[2J/
    )
  })

  test('names the network of a member that is in another', async () => {
    const run = await exec(process.execPath, BIN, 'node', '--network', 'lab')
    assertFails(run, 4, /The member is in the network "lab" with 2 dimensions, not in "cup"/)
  })

  test('gives up on a member that never greets, and ends all that it has started', async () => {
    const file = join(scratch(), 'members')
    const run = await cup(['conformance', '--timeout', 2, '--exec', ...stubborn(file)])
    assertFails(run, 4, /did not greet its bootstrap peer in 2 s/)
    await assertGone(file, 1)
  })

  test('ends all that it has started at Ctrl-C', async () => {
    const file = join(scratch(), 'members')
    const run = start(['conformance', '--jobs', 2, '--exec', ...stubborn(file)])
    await until('two members run', () => linesOf(file).length === 2, 60_000)
    assertFails(await run.stop('SIGINT'), 130, /stopped without finishing/)
    await assertGone(file, 2)
  })

  test('says what is wrong with a command line', async () => {
    for (const [words, problem] of [
      [[], /give one address, or --exec/],
      [['--exec'], /--exec needs a command/],
      [['--exec', 'member', '{boot}'], /\{boot\} is no placeholder/],
      [['127.0.0.1:1', '--exec', 'member'], /not both/],
      [['127.0.0.1:1', '--jobs', 2], /need --exec/]
    ]) {
      assertFails(await cup(['conformance', ...words]), 2, problem)
    }
  })
})
