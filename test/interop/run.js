// Checks, builds and tests the Go peer: its own rules, the test vectors, conformance, and live TypeScript members.
// Arguments go to `go test`, as in `npm run test:interop -- -run Signatures`.
//
// In `-run Mixed`, four members of each kind join, leave and are killed under load, until each kind has granted,
// inherited and taken over a zone of the other's. An authority must show every acknowledged write, and a cache every one
// that is over 2 s old. Another test freezes a Go member until its zone is taken over.
//
// `go run ./cmd/member --bootstrap MULTIADDR`, in this folder, runs the member by hand, on loopback only.
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

const here = import.meta.dirname
/** Release 0.2. */
const RELEASE = '71a6f8b31f73d917b7f3b252ffc423ca8445317b'

/** Runs a program to its end, and throws unless it succeeds. Its output is shown, or with `stdout: 'pipe'` returned. */
function run(program, args, { cwd = here, stdout = 'inherit' } = {}) {
  const env = { ...process.env, NODE: process.execPath }
  const result = spawnSync(program, args, { cwd, env, encoding: 'utf8', stdio: ['ignore', stdout, 'inherit'] })
  if (result.status !== 0) {
    const cause = result.error?.message ?? result.signal ?? `exit code ${result.status}`
    throw new Error(`\`${program} ${args.join(' ')}\` failed: ${cause}`)
  }
  return result.stdout?.trim()
}

function requireGo() {
  if (spawnSync('go', ['version']).error === undefined) return
  const [, version] = readFileSync(join(here, 'go.mod'), 'utf8').match(/^go (.+)$/m)
  throw new Error(
    `these tests need Go ${version} or later, and there is no \`go\` on the PATH. \`npm test\` needs none.`
  )
}

function checkFormat() {
  // The toolchain's own gofmt, which need not be on the PATH.
  const gofmt = join(run('go', ['env', 'GOROOT'], { stdout: 'pipe' }), 'bin', 'gofmt')
  const files = run(gofmt, ['-l', '.'], { stdout: 'pipe' })
  if (files !== '') throw new Error(`run \`gofmt -w .\` in test/interop, for:\n${files}`)
}

/** The peer stands for those that others have written, so it knows nothing that the wire has gained since. */
function checkUnchanged() {
  const files = run('git', ['diff', '--name-only', RELEASE, '--', '*.go', ':!*_test.go'], { stdout: 'pipe' })
  if (files !== '') throw new Error(`the Go peer must stay as it was released, but these differ:\n${files}`)
}

try {
  requireGo()
  checkFormat()
  checkUnchanged()
  run('go', ['vet', './...'])
  // Go cannot see that the TypeScript has changed, so no result is cached. The parallel tests only wait for timers.
  run('go', ['test', '-count=1', '-parallel=8', './...', ...process.argv.slice(2)])
} catch (error) {
  console.error(`test:interop: ${error.message}`)
  process.exitCode = 1
}
