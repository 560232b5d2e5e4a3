import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { can, cup } from '../../src/index.ts'
import { createTestnet } from '../../src/testnet.ts'
import { loneNode, overTcp } from './support.js'

const invalid = (message) => ({ name: 'InvalidParametersError', message })

test('a bad option of can() is named, with what is allowed', () => {
  for (const [init, message] of [
    [null, /can\(\) must be an object/],
    [{ bootstap: [] }, /no option "bootstap"; its options are bootstrap,/],
    [{ bootstrap: '/ip4/127.0.0.1/tcp/1' }, /bootstrap must be an array/],
    [{ bootstrap: ['127.0.0.1:4001'] }, /bootstrap\[0\] must be a multiaddr such as .* but is "127.0.0.1:4001"/],
    [{ bootstrap: ['/ip4/127.0.0.1/tcp/1', '/ip4/127.0.0.1/tcp/1/p2p/12D3'] }, /bootstrap\[1\]/],
    [{ bootstrap: [''] }, /bootstrap\[0\]/],
    [{ mode: 'client' }, /bootstrap must be one address or more for a client/],
    [{ mode: 'server' }, /mode must be one of "member", "client"/],
    [{ network: '' }, /network must be a name of 1 to 64 bytes/],
    [{ network: 'é'.repeat(33) }, /network must be a name of 1 to 64 bytes/],
    [{ network: 'red\u001b[2J' }, /^[ -~]+$/],
    [{ dimensions: 9 }, /dimensions must be a whole number from 1 to 8, but is 9/],
    [{ copies: 0 }, /copies must be a whole number from 1 to 8/],
    [{ longLinks: 'yes' }, /longLinks must be one of true, false/],
    [{ allowPeer: [] }, /allowPeer must be a function/],
    [{ maxClients: -1 }, /maxClients must be a whole number of at least 0/],
    [{ failureTimeout: 9 }, /failureTimeout must be a whole number from 500 to/],
    [{ joinTimeout: Number.NaN }, /joinTimeout must be .* but is NaN/]
  ]) {
    assert.throws(() => can(init), invalid(message))
  }
})

test('a bad option of cup() is named, with what is allowed', () => {
  for (const [init, message] of [
    [{ cutOff: 'none' }, /no option "cutOff"/],
    [{ cutoff: { policy: 'last-n', n: 3, alpha: 1 } }, /cutoff has no option "alpha"/],
    [{ capacity: { share: 1, rate: 5 } }, /capacity has no option "rate"/],
    [{ refreshes: { subset: 1, each: true } }, /refreshes has no option "each"/],
    [{ cutoff: 'never' }, /cutoff must be one of "second-chance", "all-out", "none", a \{ policy \} or a function/],
    [{ cutoff: { policy: 'last-n', n: 1 } }, /cutoff.n must be a whole number of at least 2/],
    [{ cutoff: { policy: 'linear' } }, /cutoff.alpha must be a number from 0/],
    [{ cutoff: { policy: 'push-level', level: 1.5 } }, /cutoff.level must be a whole number from 0 to 255/],
    [{ capacity: -1 }, /capacity must be a number from 0 to Infinity/],
    [{ capacity: { share: 2 } }, /capacity.share must be a number from 0 to 1/],
    [{ order: 'fifo' }, /order must be one of "latency"/],
    [{ refreshes: { subset: 0 } }, /refreshes.subset must be a whole number of at least 1/],
    [{ handover: 0 }, /handover must be one of true, false/],
    [{ timeout: '5s' }, /timeout must be a whole number from 100 to/],
    [{ limits: { cache: 1 } }, /limits has no option "cache"/],
    [{ limits: { pendingRequests: 0 } }, /limits.pendingRequests must be a whole number of at least 1/]
  ]) {
    assert.throws(() => cup(init), invalid(message))
  }
})

test('a bad argument of a call is named, and changes nothing', async (t) => {
  const { cup, can } = (await loneNode(t)).services
  const calls = [
    (key, options) => cup.provide(key, options),
    (key, options) => cup.withdraw(key, options),
    (key, options) => cup.lookup(key, options),
    async (key, options) => cup.watch(key, options),
    (key, options) => can.findOwner(key, options)
  ]
  for (const [key, options, message] of [
    ['', {}, /key must have 1 to 1024 bytes, but has 0/],
    ['k'.repeat(1025), {}, /key must have 1 to 1024 bytes, but has 1025/],
    ['é'.repeat(513), {}, /but has 1026/],
    [new Uint8Array(0), {}, /but has 0/],
    ['\ud800', {}, /key must be text without lone surrogates/],
    [undefined, {}, /key must be a string, a Uint8Array or a CID, but is undefined/],
    [7, {}, /but is 7/],
    [{}, {}, /but is an object/],
    ['key', null, /options must be an object/],
    ['key', new AbortController().signal, /options must be \{ signal \}/],
    ['key', { signal: new AbortController() }, /signal must be an AbortSignal/],
    ['key', { onProgress: true }, /onProgress must be a function/]
  ]) {
    for (const call of calls) await assert.rejects(call(key, options), invalid(message))
  }
  for (const [options, message] of [
    [{ value: new Uint8Array(4097) }, /value must have 0 to 4096 bytes, but has 4097/],
    [{ value: { port: 80 } }, /value must be a string or a Uint8Array/],
    [{ ttl: 60 }, /ttl must be a whole number from 1000 to 86400000, but is 60/],
    [{ ttl: 86_400_001 }, /ttl must be/],
    [{ lifetime: 5000 }, /no option "lifetime"/]
  ]) {
    await assert.rejects(cup.provide('key', options), invalid(message))
  }
  assert.throws(() => cup.setCapacity(Number.NaN), invalid(/capacity must be a number/))
  assert.equal(cup.stats().provided, 0)
})

test('a key is its NFC bytes, or the multihash of a CID', async (t) => {
  const { cup } = (await loneNode(t)).services
  const digest = await sha256.digest(Uint8Array.of(1))
  await Promise.all([cup.provide('cafe\u0301'), cup.provide(CID.createV0(digest))])
  for (const key of ['caf\u00e9', Buffer.from('caf\u00e9'), CID.createV1(0x55, digest), digest.bytes]) {
    assert.equal((await cup.lookup(key)).length, 1)
  }
  assert.deepEqual(await cup.lookup(Buffer.from('caf\u00e9', 'latin1')), [])
})

test('a node that is put together wrongly says how', async () => {
  await assert.rejects(createLibp2p(overTcp({ services: { cup: cup() } })), { message: /add can\(\) to services/ })
  await assert.rejects(createLibp2p(overTcp({ services: { a: can(), b: can() } })), invalid(/only one can\(\)/))
  await assert.rejects(
    createLibp2p(overTcp({ services: { can: can(), a: cup(), b: cup() } })),
    invalid(/only one cup\(\)/)
  )
  await assert.rejects(
    createLibp2p(overTcp({ addresses: {}, services: { can: can(), cup: cup() } })),
    invalid(/A member needs addresses.listen/)
  )
  await assert.rejects(createTestnet({ nodes: 0 }), invalid(/nodes must be a whole number from 1 to 1024/))
})

test('a testnet names a misplaced option, and its wait ends with the reason of its signal', async (t) => {
  const net = await createTestnet({ nodes: 2 })
  t.after(() => net.stop())
  await assert.rejects(net.add({ mode: 'client' }), /add\(\) has no option "mode"/)
  await net.crash(net.nodes[1])
  await net.crash(net.nodes[0])
  await assert.rejects(net.settled({ signal: AbortSignal.abort('enough') }), (reason) => reason === 'enough')
})
