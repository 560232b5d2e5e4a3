import assert from 'node:assert/strict'
import { once } from 'node:events'
import { describe, test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { withRelays } from '../network/relay.js'
import { plainNode } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { member } from './command.js'

const ECHO = '/test/echo/1.0.0'
const LIMITED = { runOnLimitedConnection: true }

/** A peer that can be dialled only through the member, and that sends back what it gets. */
async function behind(t, relay) {
  const node = await plainNode(t, {
    ...withRelays([`${relay.multiaddrs[0]}/p2p-circuit`]),
    connectionManager: { allow: ['/ip4/127.0.0.1'] }
  })
  await node.handle(ECHO, (stream) => stream.addEventListener('message', ({ data }) => stream.send(data)), LIMITED)
  return node
}

const circuitTo = (relay, node) => multiaddr(`${relay.multiaddrs[0]}/p2p-circuit/p2p/${node.peerId}`)

/** How many bytes come back, a kilobyte at a time, before the relay ends the connection or `most` have. */
async function echoed(t, relay, most) {
  const [target, caller] = [await behind(t, relay), await plainNode(t, withRelays())]
  const stream = await caller.dialProtocol(circuitTo(relay, target), ECHO, LIMITED)
  const closed = once(stream, 'close')
  let bytes = 0
  while (bytes < most && stream.status === 'open') {
    stream.send(new Uint8Array(1000))
    const [{ data }] = await Promise.race([once(stream, 'message'), closed])
    bytes += data?.byteLength ?? 0
  }
  return { bytes, closed }
}

describe('cup node --relay-server', { concurrency: true }, () => {
  test('a member relays only on request', async (t) => {
    await assert.rejects(behind(t, await member()), /UnsupportedProtocolError|could not negotiate/)
  })

  test('a relayed connection ends at its limit of bytes, which can be raised', async (t) => {
    const usual = await echoed(t, await member(['--relay-server']), 200_000)
    assert.ok(usual.bytes > 50_000 && usual.bytes <= 65_536, `${usual.bytes} bytes each way`)
    const raised = await echoed(t, await member(['--relay-server', '--relay-max-bytes', 1_000_000]), 200_000)
    assert.equal(raised.bytes, 200_000)
  })

  test('a relayed connection ends at its limit of time', { timeout: 90_000 }, async (t) => {
    const { bytes, closed } = await echoed(t, await member(['--relay-server', '--relay-max-time', 8]), 1000)
    assert.equal(bytes, 1000)
    await closed
  })

  test('a full relay refuses and says so, and a peer that leaves frees its place', async (t) => {
    const relay = await member(['--relay-server', '--relay-max-peers', 1])
    const first = await behind(t, relay)
    await assert.rejects(behind(t, relay), /RESERVATION_REFUSED/)
    await relay.wrote('stderr', /the relay is full at 1 peer/)
    await first.stop()
    await until('there is room', () => behind(t, relay).catch(() => undefined))
  })

  test('the relayed connections of all callers together are bounded', async (t) => {
    const relay = await member(['--relay-server', '--relay-max-peers', 1])
    const address = circuitTo(relay, await behind(t, relay))
    const callers = []
    while (callers.length < 9) callers.push(await plainNode(t, withRelays()))
    const last = callers.pop()
    for (const caller of callers) await caller.dial(address)
    await assert.rejects(last.dial(address), /PERMISSION_DENIED/)
    await relay.wrote('stderr', /the relay is full at 8 relayed connections/)
    await callers[0].stop()
    await until('there is room', () => last.dial(address).catch(() => undefined))
  })

  test('another `cup node` can take a place at it', async () => {
    const relay = await member(['--relay-server'])
    const hidden = await member([
      '--mode',
      'client',
      '--relay',
      relay.multiaddrs[0],
      '--bootstrap',
      relay.multiaddrs[0]
    ])
    assert.ok(hidden.multiaddrs.includes(`${relay.multiaddrs[0]}/p2p-circuit/p2p/${hidden.id}`))
  })
})
