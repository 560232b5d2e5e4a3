import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import fc from 'fast-check'
import { rawPeer } from '../nodes/raw-peer.js'
import { CLIENT, follow, ids, keyAt, loggerTo, network } from '../nodes/support.js'
import { runs } from '../support/runs.js'
import { until } from '../support/wait.js'
import { damaged, messages } from './arbitraries.js'
import { CODECS, framed } from './codecs.js'

const { numRuns, seed } = runs(1500)

test('random frames neither crash a real node nor disturb its other peers', async (t) => {
  // The services catch what a handler or a timer throws, so our own faults show only in the log.
  const faults = []
  const isFault = (value) => value instanceof TypeError || value instanceof RangeError
  const logger = loggerTo((name, args) => {
    if (name.startsWith('libp2p:cup') && (args.some(isFault) || /a timer failed/.test(args[0]))) faults.push(args)
  })
  const net = await network(t, 1, { libp2p: { logger } })
  const [other] = net.nodes
  // It dials no address that noise may make up.
  const connectionGater = { denyDialMultiaddr: (address) => !address.equals(other.getMultiaddrs()[0]) }
  const member = await net.add({ libp2p: { connectionGater } })
  await net.add()
  await net.settled()
  const key = keyAt(member)
  const watch = follow(await net.add(CLIENT), key)
  await other.services.cup.provide(key, { value: 'before' })
  await watch.showsValue('before')

  const valid = messages()
  const step = fc.oneof(
    ...Object.entries(CODECS).map(([channel, { encode }]) => {
      const frames = fc.constantFrom(...fc.sample(valid[channel], { numRuns: 150, seed }).map(encode))
      return fc.tuple(fc.constant(channel), fc.oneof(frames, damaged(frames)))
    })
  )
  const peer = await rawPeer(t, member)
  const received = () => member.services.can.stats().messagesReceived + member.services.cup.stats().messagesReceived
  const before = received()
  for (const [channel, frame] of fc.sample(step, { numRuns, seed, unbiased: true })) {
    try {
      if ((await peer.outbound.can).status !== 'open') await peer.greet()
      ;(await peer.stream(channel)).send(framed([frame]))
    } catch (error) {
      // An earlier frame has just cost us the stream.
      if (!/^Stream|UnexpectedEOF/.test(error.name)) throw error
      peer.outbound = { can: { status: 'reset' } }
    }
    await turn()
  }
  assert.ok(received() - before > numRuns / 2, `${received() - before} frames got through`)
  assert.ok(member.services.cup.stats().malformed > 0 && member.services.can.stats().malformed > 0)

  await peer.node.stop()
  await other.services.cup.provide(key, { value: 'after', signal: AbortSignal.timeout(60_000) })
  await watch.showsValue('after')
  await until('every node has the key', async () => {
    const answers = await Promise.all(net.nodes.map(({ services }) => services.cup.lookup(key)))
    return answers.every((entries) => ids(entries).join() === other.peerId.toString())
  })
  assert.deepEqual(faults, [])
})
