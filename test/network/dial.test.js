import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { dialAny } from '../../src/libp2p/dial/dial.ts'
import { VirtualClock } from '../../src/sim/virtual-clock.ts'

const OURS = '/ip4/127.0.0.1/tcp/1'
const RELAY = '/ip4/198.51.100.9/tcp/1/p2p/12D3KooWLC8TyVjvaC7syU2JztMvJD3QoTCqrVfG2Rn3qv4CTE6d/p2p-circuit'
const far = (port) => `/ip4/198.51.100.1/tcp/${port}`
const SILENT = {}
const REFUSED = { after: 10, error: 'connect ECONNREFUSED' }

/** Runs a dial in virtual time, with no socket. Each address does what its script says. */
async function run(scripts, remembered) {
  const clock = new VirtualClock(1)
  const aborted = []
  const attempt = (address, signal, onAnswer) =>
    new Promise((resolve, reject) => {
      const { answers, after, error, errors = Infinity } = scripts[address]
      signal.addEventListener('abort', () => aborted.push(`${address}`))
      if (answers) onAnswer()
      if (after === undefined) return
      scripts[address] = { ...scripts[address], errors: errors - 1 }
      clock.after(after, () => (error !== undefined && errors > 0 ? reject(new Error(error)) : resolve({})))
    })
  const { signal } = new AbortController()
  const options = { clock, signal, stopped: signal, timeout: 10_000, remembered, attempt, onSpare() {} }
  let outcome
  const end = (result) => {
    outcome = { ...result, took: clock.now(), aborted }
  }
  dialAny(
    Object.keys(scripts).map((address) => multiaddr(address)),
    options
  ).then(
    ({ address }) => end({ address: `${address}` }),
    ({ problem }) => end(problem)
  )
  while (outcome === undefined) {
    clock.advance(10)
    await turn()
  }
  return outcome
}

test('the last of 16 addresses is reached a second later at most, and at once if it worked before', async () => {
  const scripts = Object.fromEntries(Array.from({ length: 16 }, (_, index) => [far(index + 1), SILENT]))
  scripts[far(16)] = { after: 100 }
  const first = await run(scripts)
  assert.deepEqual([first.address, first.aborted.length], [far(16), 15])
  assert.ok(first.took <= 1100, `${first.took}`)
  assert.equal((await run(scripts, far(16))).took, 100)
})

test('an address that fails makes way for the next at once, and a slow one has its time', async () => {
  assert.equal((await run({ [far(1)]: REFUSED, [far(2)]: { after: 100 } })).took, 110)
  assert.equal((await run({ [far(1)]: REFUSED, [far(2)]: { answers: true, after: 9000 } })).address, far(2))
})

test('a relay comes after the direct addresses, and beside them if it was needed before', async () => {
  assert.equal((await run({ [RELAY]: { after: 10 }, [far(1)]: { after: 900 } })).address, far(1))
  assert.equal((await run({ [RELAY]: { after: 10 }, [far(1)]: SILENT })).took, 1010)
  assert.equal((await run({ [RELAY]: { after: 10 }, [far(1)]: SILENT }, RELAY)).took, 10)
})

test('a peer that hangs up is tried again', async () => {
  const scripts = { [far(1)]: { after: 10, error: 'read ECONNRESET', errors: 3 }, [far(2)]: SILENT }
  assert.equal((await run(scripts)).address, far(1))
})

test('a peer counts as gone only on the word of its own host', async () => {
  const wrongPeer = { after: 10, error: 'Unexpected Peer' }
  const noRoute = { after: 10, error: 'connect ENETUNREACH' }
  for (const [scripts, cause, refused] of [
    [{ [far(1)]: REFUSED, [far(2)]: SILENT }, 'refused', 'afar'],
    [{ [far(1)]: wrongPeer, [far(2)]: noRoute }, 'wrong-peer', 'afar'],
    [{ [OURS]: REFUSED }, 'refused', 'here'],
    [{ [OURS]: REFUSED, [far(1)]: SILENT }, 'timeout', undefined],
    [{ [OURS]: wrongPeer, [far(1)]: noRoute }, 'unreachable', undefined],
    [{ [RELAY]: REFUSED }, 'refused', undefined],
    [{}, 'unreachable', undefined]
  ]) {
    const outcome = await run(scripts)
    assert.deepEqual([outcome.cause, outcome.refused], [cause, refused], Object.keys(scripts).join())
    if (refused) assert.ok(outcome.took < 2000)
  }
})
