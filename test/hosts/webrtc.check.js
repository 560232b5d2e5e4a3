/** Members behind a relay with its default limits, which listen on WebRTC too. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { webRTC } from '@libp2p/webrtc'
import { relayNode, through, withRelays } from '../network/relay.js'
import { loneNode, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { sh } from './namespaces.js'

// WebRTC takes no candidates from loopback.
sh(
  'ip link add near type veth peer name far; ip address add 10.0.0.1/24 dev near; ip link set near up; ip link set far up'
)

const isWebRtc = (address) => `${address}`.includes('/webrtc')

async function start(t, relay, can, listen = [through(relay), '/webrtc']) {
  const options = withRelays(listen)
  options.transports.push(webRTC({ rtcConfiguration: { iceServers: [] } }))
  const node = await loneNode(t, { can, libp2p: options })
  await node.services.can.ready()
  return node
}

function linkIsDirect(node) {
  const used = node
    .getConnections()
    .filter(({ streams }) => streams.some(({ protocol }) => protocol.startsWith('/cup/')))
  return used.length > 0 && used.every(({ remoteAddr }) => isWebRtc(remoteAddr)) && node.services.can.stats().ready
}

for (const [name, choose, mode, listen] of [
  ['a member that is given all the addresses takes WebRTC', () => true, 'member'],
  ['a member that is given only the relayed address moves to WebRTC', (address) => !isWebRtc(address), 'member'],
  ['so does a client that listens on nothing, as in a browser', (address) => !isWebRtc(address), 'client', []]
]) {
  test(name, async (t) => {
    const relay = await relayNode(t)
    const first = await start(t, relay, {})
    const second = await start(t, relay, { mode, bootstrap: first.getMultiaddrs().filter(choose) }, listen)
    await until('the link is on WebRTC', () => [first, second].every(linkIsDirect))
    const lost = record(second.services.can, 'neighbour:lost')
    await Promise.all(
      range(200).map((index) => second.services.cup.provide(`${index}`, { value: new Uint8Array(4000) }))
    )
    assert.deepEqual([lost, first.services.cup.stats().directory > 0], [[], true])
    await second.stop()
  })
}
