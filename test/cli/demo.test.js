import assert from 'node:assert/strict'
import { test } from 'node:test'
import { assertFails, cup, silentServer, start } from './command.js'

test('the demo tells its whole story on the smallest network', async () => {
  const { code, stdout, stderr } = await cup(['demo', '--nodes', 3])
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' })
  assert.match(
    stdout,
    /A cold lookup.*A warm lookup.*A burst.*A second provider.*A withdrawal.*A killed provider.*A join.*A leave.*A crash/s
  )
  assert.doesNotMatch(stdout, /undefined|NaN/)
})

test('--ui serves the live view until Ctrl-C, and names a port in use', async (t) => {
  const view = await start(['demo', '--ui', '--nodes', 3]).wrote('stdout', /^http:\/\/127\.0\.0\.1:\d+\/.*\n$/)
  assert.match(await (await fetch(view.lines()[0])).text(), /<html/)
  assert.equal((await view.stop()).code, 0)
  assertFails(await cup(['demo', '--ui', '--port', await silentServer(t)]), 1, /the port is in use.*--port/)
})
