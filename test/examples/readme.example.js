import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { ROOT } from './run-script.js'

const read = (name) => readFileSync(join(ROOT, name), 'utf8')

test("the README's example prints what its comments say, and exits", async () => {
  const [, code] = read('README.md').match(/```js\n(.*?)```/s)
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', code], { cwd: ROOT })
  assert.equal(stdout, 'second floor\n1\n0\n')
})

test('every link in the manual leads to a file, and to a heading in it', () => {
  const anchor = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\s-]/g, '')
      .replaceAll(' ', '-')
  const pages = globSync(['README.md', 'docs/**/*.md', 'protocols/**/*.md'], { cwd: ROOT })
  assert.ok(pages.length > 10)
  for (const page of pages) {
    for (const [link, file, heading] of read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)) {
      const target = file === '' ? page : join(dirname(page), file)
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`)
      if (heading === undefined) continue
      const headings = [...read(target).matchAll(/^#+ (.*)$/gm)].map(([, text]) => anchor(text))
      assert.ok(headings.includes(heading), `${page}: ${link}`)
    }
  }
})
