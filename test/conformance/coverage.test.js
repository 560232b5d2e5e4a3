import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { RULES } from '../../src/conformance/check.ts'
import { COVERED, UNCHECKABLE, uncheckedBy } from '../../src/conformance/coverage.ts'
import { STEPS } from '../../src/conformance/play.ts'
import { load } from '../vectors/load.js'

const spec = readFileSync(new URL('../../protocols/SPEC.md', import.meta.url), 'utf8')
const IDS = [...spec.matchAll(/\[(\d+(?:\.\d+)?[a-z])\]\s/g)].map(([, id]) => id).sort()
const idsOf = (list) => list.flatMap(({ ids }) => ids)
const ran = (rules, outcome, detail) => rules.map(({ ids }) => ({ ids, outcome, detail }))

test('each requirement of the specification is checked, or else listed once with a reason', () => {
  const covered = new Set([...COVERED.address, ...COVERED.exec])
  assert.deepEqual([...covered, ...idsOf(UNCHECKABLE)].sort(), IDS)
})

for (const [mode, other, rules] of [
  ['address', 'exec', RULES],
  ['exec', 'address', STEPS]
]) {
  test(`a run by ${mode} lists just what it has not checked, and what the other mode covers`, () => {
    assert.ok(rules.every(({ ids }) => ids.length > 0))
    const unchecked = uncheckedBy(ran(rules, 'pass'), mode)
    assert.deepEqual([...COVERED[mode], ...idsOf(unchecked)].sort(), IDS)
    assert.deepEqual(
      unchecked.find(({ coveredBy }) => coveredBy === other).ids.toSorted(),
      [...COVERED[other].difference(COVERED[mode])].sort()
    )
  })
}

test('a requirement whose rules were all skipped is listed with their reason', () => {
  const results = [...ran([{ ids: ['3.5a'] }], 'fail'), ...ran([{ ids: ['3.5a', '3.5b'] }], 'skip', 'it is a client')]
  assert.deepEqual(uncheckedBy(results, 'address')[0], { ids: ['3.5b'], why: 'it is a client' })
})

test('each malformed vector has a rule', () => {
  const malformed = load('messages').messages.filter(({ outcome }) => outcome === 'malformed')
  assert.ok(malformed.length >= 32)
  for (const { protocol, name } of malformed) {
    assert.ok(
      RULES.some((rule) => rule.name.includes(protocol) && rule.name.includes(name)),
      name
    )
  }
})

test('each section that a rule or the specification cites exists', () => {
  const sections = new Set([...spec.matchAll(/^### (\d+\.\d+) /gm)].map(([, number]) => number))
  const cited = [...RULES.map(({ section }) => section), ...spec.match(/(?<![\w./])\d+\.\d+\b(?! s\b)/g)]
  assert.deepEqual(
    cited.filter((section) => !sections.has(section)),
    []
  )
})

test('each time in the table of timers is set in a section that it cites', () => {
  const sections = Object.fromEntries(
    spec.split(/^###? /m).map((text) => [text.split(' ')[0], text.replace(/\s+/g, ' ')])
  )
  const rows = [...spec.slice(spec.indexOf('## 11. ')).matchAll(/^\| .+ \| (\d.+) \| ([\d., ]+) \|$/gm)]
  assert.ok(rows.length > 20)
  for (const [row, value, cited] of rows) {
    for (const section of cited.split(', ')) {
      const isSet = ([time, count]) =>
        new RegExp(`\\b(${time}|${(count * 1000).toLocaleString('en')})\\b`).test(sections[section])
      const times = [...value.matchAll(/([\d.]+) (ms|s|minutes)/g)]
      assert.ok(times.every(isSet), `${row} is not in ${section}`)
    }
  }
})
