import assert from 'node:assert/strict'
import { test } from 'node:test'
import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import { Registry } from 'prom-client'
import { until } from '../support/wait.js'
import { CLIENT, ids, loggerTo, loneNode, network, record, text } from './support.js'

test('the routing service tells of its zones and neighbours', async (t) => {
  const net = await network(t, 1)
  const { can } = net.nodes[0].services
  const [zones, added, removed] = ['zones', 'neighbour:add', 'neighbour:remove'].map((name) => record(can, name))
  const joiner = await loneNode(t, { can: { bootstrap: net.bootstrap } })
  const ready = record(joiner.services.can, 'ready')
  await until('it has joined', () => ready.length === 1 && added.length === 1)
  assert.partialDeepStrictEqual(can.stats(), { ready: true, zones: 1, neighbours: 1, links: 1, clients: 0, gaps: 0 })
  await joiner.stop()
  await until('it has left', () => removed.length === 1)
  assert.deepEqual(zones, [['0'], ['']])
  assert.deepEqual([...added, ...removed].map(String), ids([joiner, joiner]))
})

test('events, stats() and inspect() follow a key from its query to its cut-off', async (t) => {
  const net = await network(t, 1)
  const [authority, cache] = [net.nodes[0], await net.add(CLIENT)]
  const [upstream, { cup }] = [authority.services.cup, cache.services]
  const [queries, clearBits, updates] = [
    record(cup, 'query:sent'),
    record(cup, 'clear-bit:sent'),
    record(upstream, 'update:sent')
  ]
  await upstream.provide('key')
  await cup.lookup('key')
  assert.partialDeepStrictEqual(cup.inspect('key'), { role: 'cache', distance: 1 })
  assert.ok(cup.inspect('key').upstream.equals(authority.peerId))
  assert.deepEqual(upstream.inspect('key').interested.map(String), ids([cache]))
  assert.partialDeepStrictEqual(upstream.stats(), { provided: 1, directory: 1, interest: 1, queriesReceived: 1 })

  await upstream.provide('key', { value: 'used' })
  await until('the change arrives', () => cup.stats().updatesReceived.append === 1)
  await cup.lookup('key')
  assert.partialDeepStrictEqual(cup.stats(), { lookups: 2, hits: 1, misses: 1, cached: 1, justifiedShare: 1 })

  for (const value of ['unused', 'unused too', 'one too many']) await upstream.provide('key', { value })
  await until('the cache has cut off', () => upstream.stats().interest === 0)
  assert.equal(cup.inspect('key').role, 'none')
  assert.equal(cup.stats().justifiedShare, 0.25)
  assert.equal(cup.stats().bytesReceived, upstream.stats().bytesSent)
  assert.equal(cup.stats().messagesSent, upstream.stats().messagesReceived)

  const brief = ({ key, peer }) => `${text(key)} ${peer}`
  assert.deepEqual([...queries, ...clearBits].map(brief), Array(2).fill(`key ${authority.peerId}`))
  assert.deepEqual(updates.map(brief), Array(5).fill(`key ${cache.peerId}`))
  assert.deepEqual(
    updates.map(({ kind }) => kind),
    ['first-time', 'append', 'append', 'append', 'append']
  )
})

test('a refresh that fails is an event', async (t) => {
  const net = await network(t, 1, { cup: { timeout: 1000 } })
  const { cup } = (await net.add(CLIENT)).services
  const errors = record(cup, 'refresh:error')
  await cup.provide('key', { ttl: 1000 })
  await net.crash(net.nodes[0])
  await until('it is reported', () => errors.length > 0)
  assert.deepEqual([text(errors[0].key), errors[0].error.name], ['key', 'UnavailableError'])
})

test('calls report their progress', async (t) => {
  const { bootstrap } = await network(t, 1)
  const { cup } = (await loneNode(t, { can: { mode: 'client', bootstrap } })).services
  const steps = []
  const options = { onProgress: ({ type }) => steps.push(type.replace('cup:', '')) }
  await cup.provide('key', options)
  await cup.lookup('key', options)
  await cup.lookup('key', options)
  await cup.withdraw('key', options)
  const publish = ['publish:start', 'publish:end']
  assert.deepEqual(steps, ['join', ...publish, 'lookup:miss', 'lookup:hit', ...publish])
})

test('components.metrics gets the stats, and counters rise across scrapes and restarts', async (t) => {
  const registry = new Registry()
  const node = await loneNode(t, { libp2p: { metrics: prometheusMetrics({ registry, collectDefaultMetrics: false }) } })
  const scrape = async (series) => {
    const line = (await registry.metrics()).split('\n').find((line) => line.startsWith(series))
    return Number(line.split(' ').at(-1))
  }
  await node.services.cup.provide('key')
  assert.equal(await scrape('libp2p_cup_state{state="provided"}'), 1)
  assert.equal(await scrape('libp2p_cup_can_state{state="zones"}'), 1)
  assert.equal(await scrape('libp2p_cup_events_total{event="updates_sent_first_time"}'), 0)
  for (const count of [1, 2, 3]) {
    await node.services.cup.lookup('key')
    assert.equal(await scrape('libp2p_cup_events_total{event="lookups"}'), count)
  }
  await node.stop()
  await node.start()
  await node.services.cup.lookup('key')
  assert.equal(await scrape('libp2p_cup_events_total{event="lookups"}'), 4)

  const client = await loneNode(t, { can: { mode: 'client', bootstrap: node.getMultiaddrs() } })
  await client.services.cup.lookup('key')
  assert.equal(await scrape('libp2p_cup_bytes_total{direction="received"}'), client.services.cup.stats().bytesSent)
})

test('logging goes to libp2p:cup*, with keys made safe for a terminal', async (t) => {
  const lines = []
  const logger = loggerTo((name, args) => name.startsWith('libp2p:cup') && lines.push(`${name} ${args.join(' ')}`))
  const net = await network(t, 1)
  const node = await net.add({ ...CLIENT, libp2p: { logger } })
  await node.services.cup.lookup('red\u001b[31m\u009b')
  assert.ok(lines.some((line) => line.startsWith('libp2p:cup:can joined')))
  assert.ok(lines.some((line) => /^libp2p:cup .*query "red/.test(line)))
  assert.doesNotMatch(lines.join(), /\p{Cc}/u)
})
