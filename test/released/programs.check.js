/** What was written against a release, run unchanged against the current package. */
import assert from 'node:assert/strict'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { scratch, start } from '../cli/command.js'
import { promisesOf } from './promises.js'
import { extractRelease, ROOT } from './releases.js'
import { forEachRelease } from './versions.js'

const PROGRAMS = ['README.md', 'api', 'examples', 'test/examples', 'test/support', 'test/package/consumer.ts']
const TSC = [
  join(ROOT, 'node_modules/typescript/bin/tsc'),
  ...'--noEmit --strict --skipLibCheck --module nodenext --target es2024'.split(' ')
]

/** A folder with the release's programs. They find libp2p-cup in its node_modules, and all else in the folder above. */
function install(release) {
  const outer = scratch()
  const app = join(outer, 'app')
  extractRelease(release, app, ...PROGRAMS)
  writeFileSync(join(app, 'package.json'), JSON.stringify({ type: 'module' }))
  mkdirSync(join(app, 'node_modules'))
  symlinkSync(ROOT, join(app, 'node_modules/libp2p-cup'))
  symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'))
  return app
}

forEachRelease(({ release, folder }) => {
  const app = install(release)

  async function node(...args) {
    const options = { command: [process.execPath], cwd: app, env: { NODE_TEST_CONTEXT: undefined } }
    const { code, stdout, stderr } = await start(args, options).ended
    assert.equal(code, 0, stdout + stderr)
    return stdout
  }

  /** Runs the release's own tests of its examples, of which `count` must pass. */
  async function passes(count, ...args) {
    const report = await node('--test', '--test-reporter=tap', '--test-timeout=120000', ...args)
    assert.match(report, new RegExp(`^# pass ${count}$`, 'm'))
  }

  test('its README example', () => passes(1, '--test-name-pattern=README', 'test/examples/readme.example.js'))

  test('its examples for Node', () => passes(release.examples.node, 'test/examples/applications.example.js'))

  test('its example for browsers', () => passes(release.examples.browser, 'test/examples/page.browser.js'))

  test('its typed consumer', () => node(...TSC, 'test/package/consumer.ts'))

  test('all of its public API is still offered', async () => {
    const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    const files = []
    for (const [entry, paths] of Object.entries(exports)) {
      const name = entry === '.' ? 'index' : entry.slice(2)
      const specifier = `libp2p-cup${entry.slice(1)}`
      const [, declarations] = readFileSync(join(app, `api/${name}.api.md`), 'utf8').match(/```ts\n(.*)```/s)
      writeFileSync(join(app, `${name}.released.d.ts`), declarations)
      writeFileSync(join(app, `${name}.ts`), promisesOf(declarations, `./${name}.released.js`, specifier))
      files.push(`${name}.ts`)
      const [before, now] = await Promise.all([import(join(folder, paths.default)), import(specifier)])
      for (const key of Object.keys(before)) assert.equal(typeof now[key], typeof before[key], `${key} of ${specifier}`)
    }
    await node(...TSC, ...files)
  })
})
