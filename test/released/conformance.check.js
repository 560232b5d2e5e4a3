/** A release passes today's conformance check, but for additions that it lacks, and today's member passes the release's. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { current, forEachRelease } from './versions.js'

async function assertPasses(judge, ...parameters) {
  const { code, stdout, stderr } = await judge.start(['conformance', '--json', ...parameters]).ended
  assert.equal(stderr, '')
  const { results, passed } = JSON.parse(stdout)
  // Only a released member may lack an addition.
  const excused = ({ outcome, detail }) =>
    judge === current && outcome === 'skip' && detail.startsWith('it does not announce')
  assert.deepEqual(
    results.filter((result) => result.outcome !== 'pass' && !excused(result)),
    []
  )
  assert.ok(code === 0 && passed > 0)
}

forEachRelease((released) => {
  for (const [judge, version] of [
    [current, released],
    [released, current]
  ]) {
    test(`a ${version.name} member passes the ${judge.name} check of a running peer`, async (t) => {
      const first = await version.member()
      const second = await version.member('--bootstrap', first.multiaddrs[0])
      t.after(() => Promise.all([first.stop('SIGKILL'), second.stop('SIGKILL')]))
      await assertPasses(judge, first.multiaddrs[0])
    })

    if (judge === released && !released.offers('played overlay')) continue
    test(`a ${version.name} member passes in the ${judge.name} check's played overlay`, async () => {
      const flags = '--listen {listen} --bootstrap {bootstrap} --network {network}'.split(' ')
      await assertPasses(judge, '--exec', ...version.command, 'node', ...flags)
    })
  }
})
