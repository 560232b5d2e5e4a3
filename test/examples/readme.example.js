import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { ROOT } from './run-script.js'

const read = (name) => readFileSync(join(ROOT, name), 'utf8')

test("the README's example prints what its comments say, and exits", async () => {
  const [, code] = read('README.md').match(/```js\n(.*?)```/s)
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', code], { cwd: ROOT })
  assert.equal(stdout, 'second floor\n1\n0\n')
})
