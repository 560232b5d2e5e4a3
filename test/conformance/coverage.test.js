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
