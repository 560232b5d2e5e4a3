import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { checkConformance } from '../../src/conformance/check.ts'
import { playScenes, SCENES } from '../../src/conformance/play.ts'
import { QUIET } from '../../src/conformance/scene.ts'
import { Stage } from '../../src/conformance/stage.ts'
import { until } from '../support/wait.js'
import { inProcess } from './launch.js'
import { sendsOnly } from './patches.js'
import { check, having, LISTEN, liveEntries, only, start } from './support.js'

async function plainPeer(t) {
  const node = await createLibp2p({
    addresses: LISTEN,
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()]
  })
  t.after(() => node.stop())
  return node
}

test('the dimensions are found out, over a WebSocket too', async (t) => {
  const libp2p = { addresses: { listen: ['/ip4/127.0.0.1/tcp/0/ws'] }, transports: [webSockets()] }
  const net = await start(t, { nodes: 2, can: { network: 'lab', dimensions: 3 }, libp2p })
  const report = await check(net.nodes[0], { network: 'lab', rules: only(/right zones|finds the owner/) })
  assert.equal(report.dimensions, 3)
  assert.equal(having(report, 'pass').length, 4)
})

test('keys follow the zones when a member joins during the run', async (t) => {
  const net = await start(t, { nodes: 1 })
  const rules = only(/right zones/)
  const join = {
    section: '8.3',
    name: 'a member joins',
    async check(session) {
      const probe = await session.asker()
      await net.add()
      await until('the peer has told of its split', () => probe.state.holdings[0].zone !== '')
    }
  }
  const report = await check(net.nodes[0], { rules: [...rules, join, ...rules] })
  assert.deepEqual(
    report.results.map(({ outcome }) => outcome),
    ['pass', 'skip', 'pass', 'pass', 'pass']
  )
})

test('a run that is stopped withdraws its entries', async (t) => {
  const net = await start(t, { nodes: 1 })
  const stop = new AbortController()
  let during
  const onResult = () => {
    during = liveEntries(net)
    stop.abort()
  }
  const report = await check(net.nodes[0], { rules: only(/^pushes a (refresh|new)/), signal: stop.signal, onResult })
  assert.deepEqual([report.results.length, during, liveEntries(net)], [1, 1, 0])
})

describe('a peer that cannot be checked gets an error that says why', () => {
  test('it does not speak CUP', async (t) => {
    await assert.rejects(check(await plainPeer(t)), { name: 'JoinError', message: /does not speak CUP/ })
  })

  test('it claims /cup/can and says nothing', async (t) => {
    const node = await plainPeer(t)
    await node.handle('/cup/can', () => {})
    await assert.rejects(check(node, { patience: 2000 }), { name: 'JoinError', message: /an answer to the greeting/ })
  })

  test('it has stopped', async (t) => {
    const node = await plainPeer(t)
    const [address] = node.getMultiaddrs()
    await node.stop()
    await assert.rejects(checkConformance(address, { network: 'cup' }), { name: 'JoinError', message: /ECONNREFUSED/ })
  })

  test('it is in another network', async (t) => {
    const net = await start(t, { nodes: 1, can: { network: 'lab' } })
    await assert.rejects(check(net.nodes[0]), { name: 'NetworkMismatchError', message: /"lab"/ })
  })

  test('it admits no strangers', async (t) => {
    const net = await start(t, { nodes: 1, can: { allowPeer: () => false } })
    await assert.rejects(check(net.nodes[0]), { name: 'JoinError', message: /declines new peers/ })
  })
})

describe('in a played overlay', { concurrency: true }, () => {
  const scenes = SCENES.filter(({ name }) => name === 'leaving')

  test('our member hands its zone over when it leaves', async () => {
    const { results } = await playScenes(inProcess(), { network: 'cup', scenes })
    assert.deepEqual(
      results.map(({ outcome, detail }) => detail ?? outcome),
      ['pass', 'pass', 'pass']
    )
  })

  test('a member that greets and never asks for a zone gets an error that says so', async () => {
    const launch = inProcess(({ can }) => sendsOnly(can.channels, ({ type }) => type !== 'join'))
    const playing = playScenes(launch, { network: 'cup', scenes, patience: 500 })
    await assert.rejects(playing, { name: 'JoinError', message: /never joined: it did not send a Join/ })
  })
})

test('a stall of the check does not use up the time in which something must not happen', async () => {
  let turns = 0
  const look = () => {
    if (turns++ === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, QUIET)
    return turns > 10
  }
  const stage = new Stage({ signal: new AbortController().signal })
  await assert.rejects(stage.never(QUIET, 'it has happened', look), /it has happened/)
})
