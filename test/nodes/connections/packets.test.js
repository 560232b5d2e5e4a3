// These savings reach past libp2p's interfaces, so a new libp2p could end them without any other test noticing.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { CLIENT, network } from '../support.js'

test('a query and its answer each reach the socket in one piece, and no window update follows', async (t) => {
  const net = await network(t, 1)
  const client = await net.add(CLIENT)
  const { cup } = client.services
  await cup.lookup('opens the streams')
  const writes = [client, net.nodes[0]].map((node) => {
    const { socket } = node.getConnections()[0].maConn
    return [t.mock.method(socket, '_write').mock, t.mock.method(socket, '_writev').mock]
  })
  for (let index = 0; index < 100; index++) await cup.lookup(`key ${index}`)
  // Keep-alives and pings may add a few. Without either saving there would be 200 or more.
  for (const [single, gathered] of writes) assert.ok(single.callCount() + gathered.callCount() < 150)
})

test('Noise finds the end of a packet without an error, and still joins a length that comes in two', async (t) => {
  const net = await network(t, 1)
  const client = await net.add(CLIENT)
  const { decoder } = client.getConnections()[0].muxer.maConn
  const reads = t.mock.method(decoder, 'lengthDecoder').mock
  await client.services.cup.lookup('key')
  assert.ok(reads.callCount() > 0 && reads.calls.every(({ error }) => error === undefined))
  const decoded = (...bytes) => [...decoder.decode(Uint8Array.of(...bytes))].map((message) => [...message.subarray()])
  assert.deepEqual([decoded(0), decoded(2, 7), decoded(8, 0, 1, 9)], [[], [], [[7, 8], [9]]])
})
