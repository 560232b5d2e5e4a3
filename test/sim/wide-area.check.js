import assert from 'node:assert/strict'
import { it } from 'node:test'
import { measureWideArea } from '../../src/sim/wide-area.ts'

it('1,024 members across ten regions meet the targets for lookups, changes and idle messages', (t) => {
  const measured = measureWideArea({ nodes: 1024 })
  t.diagnostic(JSON.stringify(measured))
  assert.ok(measured.lookupStretch >= 1 && measured.lookupStretch <= 1.5)
  assert.ok(measured.changeStretch >= 1 && measured.changeStretch <= 2.8)
  assert.ok(measured.idleMessages > 1 && measured.idleMessages <= 3)
})
