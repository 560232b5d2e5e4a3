/** Runs `cup` as a user does: in a process of its own. */
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { after } from 'node:test'
import { fileURLToPath } from 'node:url'
import '../support/compile-cache.js'
import { until } from '../support/wait.js'

export const BIN = fileURLToPath(new URL('../../src/cli/bin.ts', import.meta.url))

const PATIENCE = 90_000
const running = new Set()
const directories = []

after(async () => {
  await Promise.all([...running].map((each) => each.stop('SIGKILL')))
  for (const directory of directories) rmSync(directory, { recursive: true, force: true })
})

export function scratch() {
  directories.push(mkdtempSync(join(tmpdir(), 'cup-')))
  return directories.at(-1)
}

/** `command` is what stands for `cup`. Other options are those of `spawn`. */
export function start(args, { command = [process.execPath, BIN], env, input, ...options } = {}) {
  const inherited = {
    ...process.env,
    DEBUG: undefined,
    CUP_BOOTSTRAP: undefined,
    CUP_NETWORK: undefined
  }
  const child = spawn(command[0], [...command.slice(1), ...args.map(String)], {
    env: { ...inherited, ...env },
    ...options
  })
  const run = {
    child,
    stdout: '',
    stderr: '',
    /** The exit code, or the signal that ended it. */
    code: undefined,
    lines: () => run.stdout.split('\n').slice(0, -1),
    json: () => run.lines().map((line) => JSON.parse(line)),
    ended: once(child, 'close').then(([code, signal]) => {
      running.delete(run)
      return Object.assign(run, { code: code ?? signal })
    }),
    /** Waits until it has written something that matches. */
    async wrote(stream, pattern) {
      const settled = () => pattern.test(run[stream]) || run.code !== undefined
      await until(`${stream} matches ${pattern}`, settled, PATIENCE).catch(() => {})
      assert.match(run[stream], pattern, `cup ${args[0]} never wrote ${pattern}:\n${run.stdout}${run.stderr}`)
      return run
    },
    stop(signal = 'SIGINT') {
      child.kill(signal)
      return run.ended
    }
  }
  for (const stream of ['stdout', 'stderr']) {
    child[stream]?.setEncoding('utf8').on('data', (text) => {
      run[stream] += text
    })
  }
  child.stdin.end(input)
  running.add(run)
  return run
}

export function cup(args, options) {
  return start(args, options).ended
}

/** A `cup node` that has joined, with the fields of its first line. */
export async function member(args = [], options = {}) {
  const run = await start(['node', '--json', ...args], options).wrote('stdout', /"joined".*\n/)
  return Object.assign(run, run.json()[0])
}

/** Members of the library in one process, which a test can freeze. `id` and `address` are those of the first. */
export async function testnetProcess(options) {
  const script = `const { createTestnet } = await import('${new URL('../../src/testnet.ts', import.meta.url)}')
    console.log(String((await createTestnet(${JSON.stringify(options)})).bootstrap[0]))`
  const run = await start([], { command: [process.execPath, '--input-type=module', '-e', script] }).wrote(
    'stdout',
    /\n/
  )
  const [address] = run.lines()
  return Object.assign(run, { address, id: address.split('/').at(-1) })
}

/** One line on stderr, and so no stack trace. */
export function assertFails(run, code, pattern) {
  assert.match(run.stderr, /^cup: .*\n$/)
  assert.match(run.stderr, pattern)
  assert.equal(run.code, code, run.stderr)
}

/** A port of ours that takes connections and says nothing. */
export async function silentServer(t, port = 0) {
  const server = createServer((socket) => socket.on('error', () => {}).resume())
  await once(server.listen(port, '127.0.0.1'), 'listening')
  t.after(() => void server.close())
  return server.address().port
}

export const portOf = (address) => Number(String(address).split('/')[4])
export const withoutId = (address) => String(address).split('/p2p/')[0]
