import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { rawPeer } from './raw-peer.js'
import { CLIENT, follow, ids, keysAt, network, range, record, text } from './support.js'

test('each cut-off policy takes as many updates as it should, two hops from the authority', async (t) => {
  const net = await network(t, 2)
  const [entrance, authority] = net.nodes
  const [key, marker] = keysAt(authority, 2)
  const ROUNDS = 6
  const seen = []
  const own = (popularity) => seen.push(popularity) < 3
  // The policy, the lookups before each update, and how many updates the subscription outlasts.
  const cases = [
    ['second-chance', 0, 1],
    ['second-chance', 1, ROUNDS],
    [{ policy: 'last-n', n: 5 }, 0, 3],
    [{ policy: 'linear', alpha: 3 }, 5, 0],
    [{ policy: 'linear', alpha: 3 }, 6, ROUNDS],
    [{ policy: 'logarithmic', alpha: 3 }, 2, 0],
    [{ policy: 'logarithmic', alpha: 3 }, 3, ROUNDS],
    [{ policy: 'push-level', level: 1 }, 0, 0],
    [{ policy: 'push-level', level: 2 }, 0, ROUNDS],
    ['all-out', 0, ROUNDS],
    ['none', 9, 0],
    [own, 1, 2],
    [() => assert.fail('a policy that throws keeps the subscription'), 0, ROUNDS]
  ]
  await authority.services.cup.provide(key, { value: 'first' })
  const caches = []
  for (const [cutoff, lookups] of cases) {
    const node = await net.add({ can: { mode: 'client', bootstrap: entrance.getMultiaddrs() }, cup: { cutoff } })
    await node.services.cup.lookup(key)
    // A watch is supplied whatever the policy, and its updates come down the same channels.
    caches.push({ cutoff, cup: node.services.cup, lookups, outlasted: 0, marker: follow(node, marker) })
  }
  for (const round of range(ROUNDS)) {
    const supplied = caches.filter(({ outlasted }) => outlasted === round)
    for (const { cup, lookups } of supplied) for (const _ of range(lookups)) await cup.lookup(key)
    await authority.services.cup.provide(key, { value: `${round}` })
    await authority.services.cup.provide(marker, { value: `${round}` })
    await Promise.all(caches.map(({ marker }) => marker.showsValue(`${round}`)))
    for (const cache of supplied) if (text(cache.cup.inspect(key).entries?.[0].value) === `${round}`) cache.outlasted++
  }
  assert.deepEqual(
    caches.map(({ cutoff, lookups, outlasted }) => [cutoff, lookups, outlasted]),
    cases
  )
  assert.deepEqual(seen, Array(3).fill({ queries: 1, idleUpdates: 0, distance: 2 }))
  const standard = caches.find(({ cutoff }) => cutoff === 'none').cup
  assert.equal(text((await standard.lookup(key))[0].value), 'first')
})

/** An authority with these options, and a client that takes all updates of the keys. */
async function subscribed(t, options, keys) {
  const net = await network(t, 1, { cup: options })
  const { cup } = net.nodes[0].services
  const subscribe = async (wanted) => {
    const client = await net.add({ ...CLIENT, cup: { cutoff: 'all-out' } })
    await Promise.all(wanted.map((key) => client.services.cup.lookup(key)))
    return client
  }
  await Promise.all(keys.map((key) => cup.provide(key)))
  const client = await subscribe(keys)
  return { cup, client, subscribe, pushed: record(cup, 'update:sent') }
}

test('at capacity zero lookups work, a newer update replaces an older, and a raise sends the latest', async (t) => {
  const { cup, client, pushed } = await subscribed(t, { capacity: 0 }, ['key'])
  for (const index of range(5)) await cup.provide('key', { value: `${index}` })
  await cup.provide('other')
  assert.equal((await client.services.cup.lookup('other')).length, 1)
  assert.equal((await client.services.cup.lookup('key'))[0].value, undefined)
  assert.equal(cup.stats().queuedUpdates, 1)
  cup.setCapacity(Infinity)
  await follow(client, 'key').showsValue('4')
  assert.equal(pushed.filter(({ kind }) => kind === 'append').length, 1)
})

test('a capacity in updates a second, or as a share, is kept to', async (t) => {
  const keys = range(20).map(String)
  const { cup, pushed } = await subscribed(t, { capacity: { share: 0.5 } }, keys)
  for (const key of keys) await cup.provide(key, { value: 'new' })
  assert.deepEqual([pushed.length, cup.stats().queuedUpdates], [10, 10])
  const start = performance.now()
  cup.setCapacity(25)
  await until('the queue is empty', () => pushed.length === 20)
  assert.ok(performance.now() - start >= 399, 'ten updates at 25 a second take 400 ms at least')
})

test('capacity is shared among channels in proportion to their queues', async (t) => {
  const keys = range(30).map(String)
  const { cup, client, subscribe, pushed } = await subscribed(t, { capacity: 0 }, keys)
  await subscribe(keys.slice(0, 10))
  await Promise.all(keys.map((key) => cup.withdraw(key)))
  pushed.length = 0
  cup.setCapacity(Infinity)
  await until('all are pushed', () => pushed.length === 40)
  const toLongest = pushed.slice(0, 20).filter(({ peer }) => peer.equals(client.peerId)).length
  assert.ok(toLongest >= 14 && toLongest <= 16, `${toLongest} of the first 20`)
})

for (const [name, order, expected] of [
  ['latency', 'latency', ['delete', 'refresh', 'append']],
  ['flash-crowd', 'flash-crowd', ['append', 'delete', 'refresh']],
  ['nearest-expiry', 'nearest-expiry', ['refresh', 'append', 'delete']],
  ['the caller’s own', ({ key }) => key[0], ['append', 'refresh', 'delete']]
]) {
  test(`waiting updates leave in ${name} order`, async (t) => {
    const { cup, pushed } = await subscribed(t, { capacity: 0, order }, ['a', 'b', 'c'])
    await cup.withdraw('c')
    await cup.provide('a', { value: 'new', ttl: 200_000 })
    await cup.provide('b', { ttl: 100_000 })
    cup.setCapacity(Infinity)
    await until('all are pushed', () => pushed.length === 3)
    assert.deepEqual(
      pushed.map(({ kind }) => kind),
      expected
    )
  })
}

test('pushes follow a stream’s backpressure: a stalled peer gets the latest later, the others each at once', async (t) => {
  const net = await network(t, 1)
  const { cup } = net.nodes[0].services
  const stalled = await rawPeer(t, net.nodes[0], { client: true })
  const watch = follow(await net.add(CLIENT), 'key')
  await Promise.all([stalled.ask('key'), watch.shows()])
  stalled.inbound.update.pause()
  const value = (index) => `${index}`.padEnd(4096)
  for (const index of range(200)) await cup.provide('key', { value: value(index) })
  await watch.showsValue(value(199))
  await until('only the stalled peer’s update waits', () => cup.stats().queuedUpdates === 1)

  stalled.inbound.update.resume()
  await stalled.next('update', ({ entries }) => text(entries[0].record.value) === value(199))
  assert.ok(stalled.received.update.length < 100, `it got ${stalled.received.update.length} of 200`)
  assert.equal(cup.stats().queuedUpdates, 0)
})

/** Three providers of one key, and the refreshes that a subscriber gets, each as its list of providers. */
async function refreshesUnder(t, refreshes) {
  const net = await network(t, 1, { cup: { refreshes } })
  const providers = [net.nodes[0], await net.add(CLIENT), await net.add(CLIENT)]
  for (const { services } of providers) await services.cup.provide('key', { ttl: 2000 })
  const subscriber = await rawPeer(t, net.nodes[0], { client: true })
  await subscriber.ask('key')
  const next = async () => {
    const { entries } = await subscriber.next('update', ({ kind }) => kind === 'refresh')
    return entries.map(({ record }) => record.provider)
  }
  return { net, providers, next }
}

test('aggregation brings a key’s providers into step, and pushes their refreshes as one', async (t) => {
  const { next } = await refreshesUnder(t, 'aggregate')
  await until('three refreshes come in one update', async () => (await next()).length === 3)
})

test('without aggregation each refresh is an update', async (t) => {
  const { providers, next } = await refreshesUnder(t, 'each')
  const refreshed = new Set()
  while (refreshed.size < 3) refreshed.add(String(await next()))
  assert.deepEqual([...refreshed].sort(), ids(providers))
})

test('with a subset, only its refreshes are pushed', async (t) => {
  const { providers, next } = await refreshesUnder(t, { subset: 1 })
  for (const { services } of providers) await services.cup.provide('key', { ttl: 60_000 })
  const [chosen] = ids(providers.slice(0, 1))
  assert.deepEqual(await next(), [chosen])
  for (const { services } of providers.toReversed()) await services.cup.provide('key', { ttl: 60_000 })
  assert.deepEqual(await next(), [chosen])
})

test('without handover, a joiner’s entries are missing until their refresh', async (t) => {
  const net = await network(t, 1, { cup: { handover: false }, can: { copies: 1 } })
  const { cup, can } = net.nodes[0].services
  const key = String(range(100).find((index) => can.locate(`${index}`).startsWith('1')))
  await cup.provide(key)
  const joiner = await net.add()
  assert.deepEqual(await joiner.services.cup.lookup(key), [])
  await cup.provide(key)
  assert.equal((await joiner.services.cup.lookup(key)).length, 1)
})
