// Checks the wire schema: it passes the linter, the generated code is current, and it breaks nothing in the baseline.
// With --accept, a schema that passes becomes the baseline, so that what it adds is protected too.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const GENERATED = 'src/wire/gen'
const BASELINE = 'protocols/baseline.json'

/** Gives buf's output, and throws its complaints. */
function buf(...parameters) {
  const modules = join(ROOT, 'node_modules')
  const env = { ...process.env, PATH: join(modules, '.bin') + delimiter + process.env.PATH }
  const command = [join(modules, '@bufbuild/buf/bin/buf'), ...parameters]
  const { status, error, stdout, stderr } = spawnSync(process.execPath, command, { cwd: ROOT, env, encoding: 'utf8' })
  if (status !== 0) throw error ?? new Error((stdout + stderr).trim())
  return stdout
}

function filesIn(folder) {
  const names = existsSync(folder) ? readdirSync(folder) : []
  return new Map(names.map((name) => [name, readFileSync(join(folder, name), 'utf8').replaceAll('\r\n', '\n')]))
}

function checkGenerated() {
  const scratch = mkdtempSync(join(tmpdir(), 'cup-wire-'))
  try {
    buf('generate', '--output', scratch)
    const [fresh, present] = [scratch, ROOT].map((root) => filesIn(join(root, GENERATED)))
    const stale = [...new Set([...fresh.keys(), ...present.keys()])].filter(
      (name) => fresh.get(name) !== present.get(name)
    )
    if (stale.length > 0) throw new Error(`Out of date in ${GENERATED}: ${stale.join(', ')}. Run \`npm run generate\`.`)
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}

const CHECKS = {
  'the schema passes buf lint': () => buf('lint'),
  'the generated code is current': checkGenerated,
  [`the schema breaks nothing in ${BASELINE}`]: () => buf('breaking', '--against', BASELINE)
}

const { accept } = parseArgs({ options: { accept: { type: 'boolean' } } }).values
for (const [name, check] of Object.entries(CHECKS)) {
  try {
    check()
    console.log(`pass  ${name}`)
  } catch (error) {
    console.log(`FAIL  ${name}\n${error.message}`)
    process.exitCode = 1
  }
}
if (accept && process.exitCode === undefined) {
  const image = JSON.parse(buf('build', '--exclude-source-info', '--output', '-#format=json'))
  writeFileSync(join(ROOT, BASELINE), `${JSON.stringify(image, undefined, 2)}\n`)
  console.log(`The schema is now the baseline. Commit ${BASELINE}.`)
}
