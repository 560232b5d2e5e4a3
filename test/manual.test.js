import assert from 'node:assert/strict'
import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const read = (file) => readFileSync(join(ROOT, file), 'utf8')
const { scripts } = JSON.parse(read('package.json'))

/** A page without its blocks of code, in which a comment looks like a heading. */
const prose = (page) => read(page).replace(/^```.*?^```/gms, '')

/** The anchors that GitHub gives a page's headings. */
const anchors = (page) =>
  [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w\s-]/g, '')
      .replaceAll(' ', '-')
  )

const links = (page) =>
  [...prose(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].map(([text, file, anchor]) => ({
    text,
    target: file === '' ? page : join(dirname(page), file),
    anchor
  }))

test('every link in the manual leads to a file, and to a heading in it', () => {
  const pages = globSync(['README.md', 'docs/**/*.md', 'protocols/**/*.md'], { cwd: ROOT })
  assert.ok(pages.length > 10)
  const leadsNowhere = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchors(target).includes(anchor))
  const broken = pages.flatMap((page) =>
    links(page)
      .filter(leadsNowhere)
      .map(({ text }) => `${page}: ${text}`)
  )
  assert.deepEqual(broken, [])
})

test('the README links to every page of the manual', () => {
  const linked = new Set(links('README.md').map(({ target }) => target))
  const unlisted = globSync('docs/*.md', { cwd: ROOT }).filter((page) => !linked.has(page))
  assert.deepEqual(unlisted, [])
})

test('the page for contributors names every npm script, and marks those that .ci/run calls', () => {
  const page = read('docs/contributing.md')
  const called = [...read('.ci/run').matchAll(/^npm (?:run )?([\w:]+)/gm)].map(([, name]) => name)
  const marked = [...page.matchAll(/^\| `([\w:]+)` \|.*\| Yes[^|]*\|$/gm)].map(([, name]) => name)
  assert.deepEqual(
    Object.keys(scripts).filter((name) => !page.includes(`\`${name}\``)),
    []
  )
  // The other scripts call `build`.
  assert.deepEqual(marked.sort(), ['build', ...called.filter((name) => name in scripts)].sort())
})

test('an npm script runs every file of tests', () => {
  const patterns = [
    ...Object.values(scripts)
      .join(' ')
      .matchAll(/"(test\/\S+)"/g)
  ].map(([, pattern]) => pattern)
  // Its runner gives each of these files namespaces of its own.
  if (scripts['test:hosts'].includes('test/hosts/run.js')) patterns.push('test/hosts/*.check.js')
  const run = globSync(patterns, { cwd: ROOT })
  const all = globSync('test/**/*.{test,check,example,browser}.js', { cwd: ROOT })
  assert.deepEqual(run.sort(), all.sort())
})
