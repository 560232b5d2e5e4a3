import assert from 'node:assert/strict'
import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'

const ROOT = fileURLToPath(new URL('..', import.meta.url))

/** A page without its blocks of code, in which a comment looks like a heading. */
const prose = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^```.*?^```/gms, '')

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
