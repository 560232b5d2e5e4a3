import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'

const spec = readFileSync(new URL('../../protocols/SPEC.md', import.meta.url), 'utf8')
const ID = /\[(\d+(?:\.\d+)?[a-z])\] /g

test('each requirement of the specification has an id of its own, from its section', () => {
  const ids = []
  for (const section of spec.split(/^#+ /m)) {
    const number = /^\d+(\.\d+)?/.exec(section)?.[0]
    const [lead, ...rules] = section.replace(/\s+/g, ' ').split(ID)
    assert.doesNotMatch(lead, /MUST/, `a requirement in ${number} has no id`)
    for (let index = 0; index < rules.length; index += 2) {
      const [id, text] = rules.slice(index, index + 2)
      assert.equal(id.slice(0, -1), number)
      assert.equal(text.match(/MUST/g)?.length, 1, `${id} is not one requirement`)
      assert.match(text.split('. ')[0], /MUST/, `${id} is not directly before its sentence`)
      ids.push(id)
    }
  }
  assert.ok(ids.length > 0)
  assert.deepEqual(ids, [...new Set(ids)])
})
