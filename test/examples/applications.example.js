import assert from 'node:assert/strict'
import { test } from 'node:test'
import { linesOf } from './run-script.js'

test('the gateway shows the models on offer, refuses a stranger, and dials the least loaded live worker', async () => {
  assert.deepEqual(await linesOf('examples/service-discovery.js'), [
    '  on offer: nothing',
    'ash starts with llama',
    '  it is listed',
    '  on offer: llama',
    '  ash takes job 1 for llama',
    '  ash takes job 2 for llama',
    'birch starts with llama and mistral',
    '  it is listed',
    '  on offer: llama, mistral',
    '  birch takes job 1 for llama',
    'a stranger starts with llama',
    '  Cannot provide the key: the grant is for another key',
    'birch is killed',
    '  on offer: llama',
    '  ash takes job 3 for llama',
    'ash stops',
    '  on offer: nothing'
  ])
})

test('gossipsub peers find each other through a key', async () => {
  assert.deepEqual(await linesOf('examples/gossipsub.js'), ['birch hears: hello from ash'])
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
