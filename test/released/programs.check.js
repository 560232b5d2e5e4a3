/** What was written against the release, run unchanged against the current package. */
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { scratch } from '../cli/command.js'
import { extractRelease, ROOT } from './release.js'

// The application finds libp2p-cup in its own node_modules, and all else in the folder above.
const outer = scratch()
const app = join(outer, 'app')
extractRelease(app, 'README.md', 'examples', 'test/examples', 'test/support', 'test/package/consumer.ts')
writeFileSync(join(app, 'package.json'), JSON.stringify({ type: 'module' }))
mkdirSync(join(app, 'node_modules'))
symlinkSync(ROOT, join(app, 'node_modules/libp2p-cup'))
symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'))

function node(...args) {
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined }
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: app, env, encoding: 'utf8' })
  assert.equal(status, 0, stdout + stderr)
  return stdout
}

/** Runs the release's own tests of its examples, of which `count` must pass. */
function passes(count, ...args) {
  const report = node('--test', '--test-reporter=tap', '--test-timeout=120000', ...args)
  assert.match(report, new RegExp(`^# pass ${count}$`, 'm'))
}

test("the release's README example", () => passes(1, '--test-name-pattern=README', 'test/examples/readme.example.js'))

test("the release's examples for Node", () => passes(3, 'test/examples/applications.example.js'))

test("the release's example for browsers", () => passes(2, 'test/examples/page.browser.js'))

test("the release's typed consumer", () => {
  const options = '--noEmit --strict --skipLibCheck --module nodenext --target es2024'.split(' ')
  node(join(ROOT, 'node_modules/typescript/bin/tsc'), ...options, 'test/package/consumer.ts')
})
