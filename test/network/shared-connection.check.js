import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { follow, network, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { portOf, proxy } from './proxy.js'

const CHUNK = new Uint8Array(256 * 1024)

/** A member, and a client behind a link of 20 MB/s on which the member's application has streams of its own. */
async function withFileStreams(t, count) {
  const net = await network(t, 1)
  const [member] = net.nodes
  const link = await proxy(t, () => portOf(member), { bytesPerMs: 20_000 })
  const client = await net.add({ can: { mode: 'client', bootstrap: [`${link.address}/p2p/${member.peerId}`] } })
  const received = { bytes: 0 }
  await client.handle('/file', (stream) => {
    stream.addEventListener('message', ({ data }) => {
      received.bytes += data.byteLength
    })
  })
  const streams = []
  for (const _ of range(count)) streams.push(await member.dialProtocol(client.peerId, '/file'))
  return { member, client, streams, received }
}

describe('a connection that the application fills', { concurrency: true }, () => {
  it('brings the changes that were made while it was full', async (t) => {
    const { member, client, streams } = await withFileStreams(t, 24)
    const keys = range(200).map((index) => `key ${index}`)
    await Promise.all(keys.map((key) => member.services.cup.provide(key)))
    const watches = keys.map((key) => follow(client, key))
    await Promise.all(watches.map((watch) => watch.shows(member)))
    for (const stream of [...streams, ...streams]) stream.send(CHUNK)
    const updates = member.getConnections()[0].streams.find(({ protocol }) => protocol === '/cup/update')
    assert.ok(updates.writableNeedsDrain)
    await Promise.all(keys.map((key) => member.services.cup.withdraw(key)))
    await Promise.all(watches.map((watch) => watch.shows()))
  })

  it('brings changes while streams that are older than ours never stop sending', async (t) => {
    const { member, client, streams, received } = await withFileStreams(t, 24)
    const watch = follow(client, 'printer')
    await watch.shows()
    const lost = record(client.services.can, 'neighbour:remove')
    const fill = (stream) => stream.status === 'open' && stream.writeBufferLength < CHUNK.length && stream.send(CHUNK)
    const timer = setInterval(() => streams.forEach(fill), 2)
    t.after(() => clearInterval(timer))
    await until('the transfer is under way', () => received.bytes > 8 * 2 ** 20)
    await member.services.cup.provide('printer')
    await watch.shows(member)
    await member.services.cup.withdraw('printer')
    await watch.shows()
    assert.deepEqual(lost, [])
  })
})
