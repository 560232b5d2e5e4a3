import assert from 'node:assert/strict'
import { test } from 'node:test'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import fc from 'fast-check'
import { Backlog } from '../../src/libp2p/offer/backlog.ts'
import { CLIENT, network, range, record, text } from '../nodes/support.js'
import { runs } from '../support/runs.js'
import { until } from '../support/wait.js'
import { changeLabel, changesAt, setsAt } from './support.js'

test('a client hears that its set is stale, and is live again after the differences', async (t) => {
  const net = await network(t, 1)
  const client = await net.add({ ...CLIENT, cup: { timeout: 300 } })
  const { cup } = net.nodes[0].services
  for (const instance of ['gone', 'changed', 'same']) await cup.provide('key', { instance })
  const changes = changesAt(client, 'key')
  await changes.endsWith('live')
  assert.deepEqual(changes.items.splice(0), ['added gone', 'added changed', 'added same', 'live'])

  net.partition([client])
  await changes.endsWith('stale')
  const unavailable = { name: 'UnavailableError', message: /lost the overlay/ }
  await assert.rejects(client.services.cup.lookup('key'), unavailable)
  await assert.rejects(client.services.cup.changes('key').next(), unavailable)
  await cup.withdraw('key', { instance: 'gone' })
  await cup.setValue('key', 'v', { instance: 'changed' })
  await cup.provide('key', { instance: 'new' })
  net.heal()
  await changes.endsWith('live')
  assert.deepEqual(changes.items, ['stale', 'removed gone', 'updated changed=v', 'added new', 'live'])
})

test('a slow reader gets merged changes, and the iterator ends with its signal or its node', async (t) => {
  const net = await network(t, 1)
  const [node] = net.nodes
  const { cup } = node.services
  await cup.provide('key', { value: 'first' })
  const abort = new AbortController()
  const [slow, aborted] = [cup.changes('key'), cup.changes('key', { signal: abort.signal })]
  const next = async () => changeLabel((await slow.next()).value)
  assert.deepEqual([await next(), await next()], ['added -=first', 'live'])
  for (const index of range(100)) {
    await cup.provide('key', { instance: `${index}` })
    await cup.setValue('key', `${index}`)
    await cup.withdraw('key', { instance: `${index}` })
  }
  await setsAt(node, 'key').endsWith(['-=99'])
  assert.equal(await next(), 'updated -=99')
  abort.abort(new Error('enough'))
  await assert.rejects(aborted.next(), /enough/)
  const last = slow.next()
  await node.stop()
  assert.equal((await last).done, true)
})

test('however reads and news interleave, a backlog leads to the true set and holds one change a row', () => {
  const step = fc.oneof(fc.constantFrom('stale', 'read', 'read'), fc.tuple(fc.nat(3), fc.nat(2)))
  const property = fc.property(fc.array(step, { maxLength: 60 }), (steps) => {
    const [backlog, truth, seen] = [new Backlog(), new Map(), new Map()]
    let status = 'stale'
    const read = () => {
      const { type, entry } = backlog.takeChange() ?? {}
      if (type === undefined) return false
      if (entry === undefined) {
        assert.notEqual(type, status)
        status = type
        return true
      }
      const { provider, value } = entry.record
      assert.equal(seen.has(provider), type !== 'added')
      assert.equal(seen.get(provider) === value[0], type === 'removed')
      if (type === 'removed') seen.delete(provider)
      else seen.set(provider, value[0])
      return true
    }
    let expected = 'stale'
    for (const each of steps) {
      if (each === 'read') {
        read()
        continue
      }
      expected = each === 'stale' ? 'stale' : 'live'
      if (each === 'stale') {
        backlog.add(each)
        continue
      }
      const [provider, value] = [`p${each[0]}`, each[1]]
      const entry = value === 0 ? undefined : { record: { key: 'k', provider, addresses: [], value: [value] } }
      if (entry === undefined) truth.delete(provider)
      else truth.set(provider, value)
      backlog.add(new Map([[provider, entry]]))
    }
    let left = 0
    while (read()) left++
    assert.ok(left <= 5)
    assert.deepEqual([seen, status], [truth, expected])
  })
  fc.assert(property, runs(500))
})

test('gossipsub peers find each other through a key, also those that come later', async (t) => {
  const net = await network(t, 1)
  const join = async () => {
    const libp2p = {
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      services: { identify: identify(), pubsub: gossipsub() }
    }
    const node = await net.add({ ...CLIENT, cup: { discover: ['room'] }, libp2p })
    node.services.pubsub.subscribe('chat')
    return node
  }
  const [ash, birch] = [await join(), await join()]
  const found = record(ash, 'peer:discovery')
  ash.addEventListener('peer:discovery', ({ detail }) => ash.dial(detail.id))
  const heard = record(birch.services.pubsub, 'message')
  for (const { services } of [ash, birch]) await services.cup.provide('room')
  await until('they have met', () => ash.services.pubsub.getSubscribers('chat').length === 1)
  await ash.services.pubsub.publish('chat', new TextEncoder().encode('hello'))
  await until('it is heard', () => heard.length > 0)
  assert.equal(text(heard[0].data), 'hello')
  assert.deepEqual(
    found.map(({ id }) => `${id}`),
    [`${birch.peerId}`]
  )
})
