import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { quic } from '@chainsafe/libp2p-quic'
import { mplex } from '@libp2p/mplex'
import { CLIENT, network, range } from '../nodes/support.js'
import { until } from '../support/wait.js'

const STACKS = {
  mplex: { streamMuxers: [mplex()] },
  QUIC: { transports: [quic({ ipv6: false })], addresses: { listen: ['/ip4/127.0.0.1/udp/0/quic-v1'] } }
}

describe('a reader that falls behind', { concurrency: true }, () => {
  for (const [name, libp2p] of Object.entries(STACKS)) {
    it(`makes the sender wait on ${name}, which cannot pause it`, async (t) => {
      const net = await network(t, 1, { libp2p })
      const [member] = net.nodes
      const client = await net.add(CLIENT)
      await member.services.cup.provide('key', { value: new Uint8Array(4096) })
      await client.services.cup.lookup('key')
      const stream = client.getConnections()[0].streams.find(({ protocol }) => protocol === '/cup/update')
      // Different keys, so that no update replaces another: a window and a half.
      const keys = range(360).map((index) => `key ${index}`)
      await Promise.all(keys.map((key) => client.services.cup.lookup(key)))
      stream.pause()
      await Promise.all(keys.map((key) => member.services.cup.provide(key, { value: new Uint8Array(4096) })))
      await until('a window has arrived', () => stream.readBufferLength >= 900_000)
      assert.ok(member.services.cup.stats().bytesSent < 1_250_000)
      stream.resume()
      await until('the rest has too', () => keys.every((key) => client.services.cup.inspect(key).entries?.length === 1))
      assert.equal(stream.status, 'open')
    })
  }
})
