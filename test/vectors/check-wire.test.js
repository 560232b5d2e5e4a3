import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const COPIED = ['package.json', 'buf.yaml', 'buf.gen.yaml', 'protocols', 'scripts', 'src/wire/gen']

/** Runs the check on a copy of the project, without its history, in which one file has been edited. */
function checkWith(t, file, from, to, ...flags) {
  const copy = mkdtempSync(join(tmpdir(), 'cup-check-wire-'))
  t.after(() => rmSync(copy, { recursive: true, force: true }))
  for (const path of COPIED) cpSync(join(ROOT, path), join(copy, path), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction')
  const text = readFileSync(join(copy, file), 'utf8')
  assert.ok(text.includes(from))
  writeFileSync(join(copy, file), text.replace(from, to))
  const { status, stdout } = spawnSync(process.execPath, [join(copy, 'scripts/check-wire.js'), ...flags])
  const baseline = (root) => readFileSync(join(root, 'protocols/baseline.json'), 'utf8')
  assert.equal(baseline(copy), baseline(ROOT))
  return { status, output: `${stdout}`, verdicts: `${stdout}`.match(/^(pass|FAIL)/gm).join(' ') }
}

test('a new field with a bad name fails the linter, and breaks nothing', (t) => {
  const result = checkWith(t, 'protocols/can.proto', 'message Ping {}', 'message Ping { uint32 sentAt = 1; }')
  assert.deepEqual([result.status, result.verdicts], [1, 'FAIL FAIL pass'])
  assert.match(result.output, /"sentAt" should be lower_snake_case/)
})

test('an edit to the generated code is found', (t) => {
  const result = checkWith(t, 'src/wire/gen/cup_pb.ts', 'FIRST_TIME: 1', 'FIRST_TIME: 5')
  assert.deepEqual([result.status, result.verdicts], [1, 'pass FAIL pass'])
  assert.match(result.output, /cup_pb\.ts\. Run `npm run generate`/)
})

test('a changed field number breaks the baseline, and cannot be accepted', (t) => {
  const result = checkWith(t, 'protocols/cup.proto', 'uint32 ttl_ms = 8', 'uint32 ttl_ms = 99', '--accept')
  assert.deepEqual([result.status, result.verdicts], [1, 'pass FAIL FAIL'])
  assert.match(result.output, /field "8" with name "ttl_ms" on message "Record" was deleted/)
})
