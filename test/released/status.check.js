/** The survey needs nothing of a member that a release lacks. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { current, forEachRelease } from './versions.js'

forEachRelease((released) => {
  test('cup status lists released members, and knows of their copies only if they report them', async (t) => {
    const first = await released.member()
    const others = await Promise.all([released, current].map(({ member }) => member('--bootstrap', first.multiaddrs)))
    const members = [first, ...others]
    t.after(() => Promise.all(members.map((each) => each.stop('SIGKILL'))))
    let run
    await until('the overlay is at rest', async () => {
      run = await current.start(['status', 'printer', '--json', '--bootstrap', first.multiaddrs]).ended
      return run.code === 0
    })
    const [status] = run.json()
    const ids = members.map(({ id }) => id).sort()
    assert.deepEqual(status.members.map(({ id }) => id).sort(), ids)
    assert.ok(status.members.every(({ roundTrip }) => roundTrip > 0))
    const whole = released.offers('copy reports') ? true : null
    assert.deepEqual([status.covered, status.whole, [status.authority, ...status.heirs].sort()], [true, whole, ids])
  })
})
