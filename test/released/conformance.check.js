/** The release keeps every requirement of today's specification that does not belong to an addition. */
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { buildRelease } from './release.js'
import { current, released } from './versions.js'

async function assertPasses(...parameters) {
  const { code, stdout, stderr } = await current.start(['conformance', '--json', ...parameters]).ended
  assert.equal(stderr, '')
  const { results, passed } = JSON.parse(stdout)
  const excused = ({ outcome, detail }) => outcome === 'skip' && detail.startsWith('it does not announce')
  assert.deepEqual(
    results.filter((result) => result.outcome !== 'pass' && !excused(result)),
    []
  )
  assert.ok(code === 0 && passed > 0 && passed < results.length)
}

test('a released member passes the check of a running peer', async () => {
  const first = await released.member()
  const second = await released.member('--bootstrap', first.multiaddrs[0])
  await assertPasses(first.multiaddrs[0])
  await Promise.all([first.stop('SIGKILL'), second.stop('SIGKILL')])
})

test('a released member passes in a played overlay', async () => {
  const flags = '--listen {listen} --bootstrap {bootstrap} --network {network}'.split(' ')
  await assertPasses('--exec', process.execPath, join(buildRelease(), 'dist/cli/bin.js'), 'node', ...flags)
})
