import assert from 'node:assert/strict'
import { getEventListeners } from 'node:events'
import { test } from 'node:test'
import { contentRoutingSymbol } from '@libp2p/interface'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { can, cup } from '../../src/index.ts'
import { until } from '../support/wait.js'
import { rawPeer } from './raw-peer.js'
import { CLIENT, follow, ids, keyAt, loneNode, network, plainNode, range, text } from './support.js'

const cid = CID.createV1(0x55, await sha256.digest(Uint8Array.of(1)))

/** Options for a client whose member is alive, and answers no request. */
async function unanswered(t) {
  const member = await rawPeer(t, undefined, { zones: [''] })
  return { mode: 'client', bootstrap: member.node.getMultiaddrs() }
}

test('an entry has the addresses, the value and the expiry, and is the caller’s own to change', async (t) => {
  const [provider, reader] = (await network(t, 2)).nodes
  const value = Uint8Array.of(1, 2, 3)
  const start = Date.now()
  const providing = provider.services.cup.provide('key', { value })
  value.fill(0)
  await providing
  const [entry] = await reader.services.cup.lookup('key')
  assert.deepEqual(entry.multiaddrs.map(String), provider.getMultiaddrs().map(String))
  assert.ok(entry.expires > start + 299_000 && entry.expires < Date.now() + 300_000 + (Date.now() - start))
  entry.value.fill(9)
  assert.deepEqual((await reader.services.cup.lookup('key'))[0].value, Uint8Array.of(1, 2, 3))

  for (const empty of [undefined, new Uint8Array(0)]) {
    const key = keyAt(reader, `empty ${empty}`)
    await provider.services.cup.provide(key, { value: empty })
    assert.deepEqual((await reader.services.cup.lookup(key))[0].value, empty)
  }
})

test('of calls on one key made together, the last has the last word', async (t) => {
  const net = await network(t, 1)
  const { cup } = (await net.add(CLIENT)).services
  await Promise.all([cup.provide('gone'), cup.withdraw('gone')])
  await Promise.all([cup.provide('kept', { value: '1' }), cup.withdraw('kept'), cup.provide('kept', { value: '2' })])
  assert.deepEqual(await net.nodes[0].services.cup.lookup('gone'), [])
  assert.equal(text((await net.nodes[0].services.cup.lookup('kept'))[0].value), '2')
})

test('a watch yields each change of providers or values, expiry included, and no plain refresh', async (t) => {
  const net = await network(t, 1)
  const [first, second, reader] = [net.nodes[0], await net.add(CLIENT), await net.add(CLIENT)]
  const watch = follow(reader, 'key')
  await watch.shows()
  await first.services.cup.provide('key', { value: 'a' })
  await watch.shows(first)
  await first.services.cup.provide('key', { value: 'a' })
  await until('the refresh arrives', () => reader.services.cup.stats().updatesReceived.refresh === 1)
  await first.services.cup.provide('key', { value: 'b' })
  await watch.showsValue('b')
  await second.services.cup.provide('key', { value: 'c', ttl: 2000 })
  await watch.shows(first, second)
  await net.crash(second)
  await watch.shows(first)
  await first.services.cup.withdraw('key')
  await watch.shows()
  const values = watch.sets.map((set) => set.map(({ value }) => text(value)).join(''))
  assert.deepEqual(values, ['', 'a', 'b', 'bc', 'b', ''])
})

test('a slow reader of a watch gets the latest set, and each way of ending it lets go of the key', async (t) => {
  const node = await loneNode(t)
  const { cup } = node.services
  const slow = cup.watch('key')
  assert.deepEqual((await slow.next()).value, [])
  for (const index of range(5)) await cup.provide('key', { value: `${index}` })
  assert.equal(text((await slow.next()).value[0].value), '4')
  const waiting = slow.next()
  await slow.return()
  assert.equal((await waiting).done, true)

  for await (const _ of cup.watch('key')) break
  const controller = new AbortController()
  const aborted = cup.watch('key', { signal: controller.signal })
  await aborted.next()
  assert.equal(cup.stats().watched, 1)
  controller.abort(new Error('enough'))
  await assert.rejects(aborted.next(), { message: 'enough' })
  assert.equal(cup.stats().watched, 0)

  const open = cup.watch('other')
  await open.next()
  const [last] = await Promise.all([open.next(), node.stop()])
  assert.equal(last.done, true)
})

test('a call that gets no answer fails by name, and never says []', async (t) => {
  const { cup } = (await loneNode(t, { can: await unanswered(t), cup: { timeout: 300 } })).services
  const calls = [cup.lookup('a'), cup.watch('b').next(), cup.provide('c'), cup.withdraw('d')]
  await Promise.all(calls.map((call) => assert.rejects(call, { name: 'UnavailableError', message: /no answer/ })))
  assert.equal(cup.stats().provided, 0)
})

test('a signal or the node’s stop ends the calls in progress', async (t) => {
  const node = await loneNode(t, { can: await unanswered(t) })
  const { cup, can } = node.services
  const begin = (options, index = 0) => [
    cup.lookup('a', options),
    cup.provide(`b${index}`, options),
    cup.withdraw(`c${index}`, options),
    can.findOwner('d', options)
  ]
  const allReject = (calls, expected) => Promise.all(calls.map((call) => assert.rejects(call, expected)))
  await can.ready()
  await allReject(begin({ signal: AbortSignal.abort() }), { name: 'AbortError' })

  const controller = new AbortController()
  const calls = range(20).flatMap((index) => begin({ signal: controller.signal }, index))
  await until('they are sent', () => cup.stats().messagesSent > 40)
  assert.equal(getEventListeners(controller.signal, 'abort').length, 1)
  controller.abort()
  await allReject(calls, { name: 'AbortError' })
  assert.equal(cup.stats().provided, 0)

  await Promise.all([allReject(begin({}), { name: 'NotStartedError' }), node.stop()])
  await allReject(begin({}), { name: 'NotStartedError' })
})

test('content routing works through CUP', async (t) => {
  const net = await network(t, 2)
  const [provider] = net.nodes
  const reader = await net.add(CLIENT)
  const find = (options) => Array.fromAsync(reader.contentRouting.findProviders(cid, options))
  await provider.contentRouting.provide(cid)
  assert.deepEqual(await find({ useNetwork: false }), [])
  const [found] = await find()
  assert.deepEqual([found.id.toString(), found.routing], [provider.peerId.toString(), 'cup'])
  assert.deepEqual(found.multiaddrs.map(String), provider.getMultiaddrs().map(String))
  assert.deepEqual(ids(await find({ useNetwork: false })), ids([provider]))
  assert.equal(reader.services.cup.stats().queriesSent, 1)
  assert.deepEqual(ids(await find({ useCache: false })), ids([provider]))
  assert.equal(reader.services.cup.stats().queriesSent, 2)
  await provider.contentRouting.cancelReprovide(cid)
  await until('the provider is gone', async () => (await find()).length === 0)
})

test('an outage fails findProviders where CUP is the only router, and spares the others where it is not', async (t) => {
  const services = async () => ({ can: can(await unanswered(t)), cup: cup({ timeout: 200 }) })
  const alone = await plainNode(t, { services: await services() })
  await assert.rejects(Array.fromAsync(alone.contentRouting.findProviders(cid)), { name: 'UnavailableError' })

  const errors = []
  const router = {
    async *findProviders() {
      await until('CUP has failed', () => errors.length > 0)
      yield { id: alone.peerId, multiaddrs: [], routing: 'other' }
    }
  }
  const other = () => ({ [contentRoutingSymbol]: router })
  const beside = await plainNode(t, { services: { ...(await services()), other } })
  const onProgress = ({ type, detail }) => type === 'cup:error' && errors.push(detail.name)
  assert.deepEqual(ids(await Array.fromAsync(beside.contentRouting.findProviders(cid, { onProgress }))), ids([alone]))
  assert.deepEqual(errors, ['UnavailableError'])
})
