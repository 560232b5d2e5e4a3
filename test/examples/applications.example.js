import assert from 'node:assert/strict'
import { test } from 'node:test'
import { linesOf } from './run-script.js'

test('service discovery calls each worker that is listed, and never one that was killed or has stopped', async () => {
  assert.deepEqual(await linesOf('examples/service-discovery.js'), [
    '  no workers',
    'ash starts',
    '  hello from ash',
    'birch starts',
    '  hello from ash, hello from birch',
    'ash is killed',
    '  hello from birch',
    'birch stops',
    '  no workers'
  ])
})

test('a Helia node fetches a file from a stranger that CUP names', async () => {
  const [provided, ...rest] = await linesOf('examples/helia.js')
  assert.match(provided, /^12D3\w+ provides bafk\w+$/)
  assert.deepEqual(rest, ['connected: false', 'read: Found through CUP, fetched by Bitswap.', 'connected: true'])
})

test('kad-dht answers beside CUP, and alone when CUP is down', async () => {
  const lines = await linesOf('examples/beside-kad-dht.js')
  assert.deepEqual(
    lines.map((line) => line.replace(/ 12D3\w+$/, '').replace(/: (Unavailable|Join)Error$/, '')).sort(),
    ['CUP down: CUP failed', 'CUP down: kad-dht found', 'both up: cup found', 'both up: kad-dht found']
  )
  const found = (router) =>
    lines.filter((line) => line.includes(`${router} found`)).map((line) => line.split(' ').at(-1))
  const [before, during] = found('kad-dht')
  assert.equal(during, before)
  assert.notEqual(found('cup')[0], before)
})
