/** The log and the tour, held against what real nodes did. */
import assert from 'node:assert/strict'
import { after, describe, test } from 'node:test'
import { serveLiveView } from '../../src/ui/server.ts'
import { until } from '../support/wait.js'
import { follow, plain, withRole } from './client.js'

const HOUR = 3_600_000

async function network(nodes) {
  const { url, stop } = await serveLiveView({ nodes, port: 0 })
  after(stop)
  return url
}

const [eight, shrinking, toured, one] = await Promise.all([8, 6, 6, 1].map(network))
const provide = (page, node, value, ttl = HOUR) => page.act({ type: 'provide', node, value, ttl })
const logged = (page, pattern) =>
  until(`the log has ${pattern}`, async () => (await page.poll()).lines().find((line) => pattern.test(line)))
const tourOf = ({ tour }) => `${tour.title}. ${plain(tour.text)}`

async function goTo(page, step) {
  while (page.tour.step < step - 1) await page.advance()
  return tourOf(page)
}

describe('in a network that keeps its nodes', () => {
  test('the log tells a new entry, a new value and a renewal apart', async () => {
    const page = await follow(eight, 'values')
    const [node] = withRole(page.view, 'none')
    assert.match((await provide(page, node, 'a')).told, /^Node \d provides the key/)
    await page.act({ type: 'crowd' })
    assert.match(
      (await provide(page, node, 'b')).told,
      /changed its value.*with b\. The new value was pushed to 7 caches/
    )
    assert.match((await provide(page, node, 'b')).told, /renewed its entry.*The refresh was pushed to 7 caches/)
  })

  for (const [lookups, updates, rule] of [
    [1, 2, /second update since it fetched its cache/],
    [2, 3, /third since it last used it/]
  ]) {
    test(`after ${lookups} lookups a cache is cut off by update ${updates}, as the log’s rule says`, async () => {
      const page = await follow(eight, `rule ${lookups}`)
      const [[authority], [asker]] = [withRole(page.view, 'authority'), withRole(page.view, 'none')]
      await provide(page, authority, '')
      for (let count = 0; count < lookups; count++) await page.act({ type: 'lookup', node: asker })
      for (let count = 1; count < updates; count++)
        assert.doesNotMatch((await provide(page, authority, '')).told, /cut off/)
      const { told, view } = await provide(page, authority, '')
      assert.match(told, new RegExp(`Node ${asker} cut off, and dropped the key`))
      assert.match(told, rule)
      assert.ok(withRole(view, 'none').includes(asker))

      // Its clear-bit waits for a message to ride with, and so may go out with this query.
      const again = await page.act({ type: 'lookup', node: asker })
      assert.doesNotMatch(again.told, new RegExp(`\\b${asker}\\b[^.]*sent a clear-bit`))
    })
  }

  test('the tour says that an update was held back, and that caches are stale for as long as they are', async () => {
    const page = await follow(eight, 'held')
    const [authority] = withRole(page.view, 'authority')
    await goTo(page, 5)
    await page.act({ type: 'capacity', node: authority, level: 'zero' })
    const held = `Lowered capacity at node ${authority} held the update back`
    assert.match(await goTo(page, 6), new RegExp(`^No cache was updated.*${held}\\. 6 caches are out of date`))
    assert.match(await goTo(page, 7), new RegExp(`withdrew, and the delete reached no cache\\. ${held}`))
    assert.match(await goTo(page, 8), /^That is CUP\. No node cut off.*Now 7 nodes have a cache/)

    const other = await follow(eight, 'caught up')
    await page.act({ type: 'capacity', node: authority, level: 'full' })
    await goTo(other, 5)
    const [root] = withRole(other.view, 'authority')
    await other.act({ type: 'capacity', node: root, level: 'zero' })
    assert.match(await goTo(other, 6), /out of date/)
    await other.act({ type: 'capacity', node: root, level: 'full' })
    assert.doesNotMatch(tourOf(other), /out of date/)
  })

  test('an undisturbed tour gives the figures of its scenes, and a button counts once', async () => {
    const page = await follow(eight, 'plain')
    await Promise.all([page.advance(0), (await follow(eight, 'plain')).advance(0)])
    await page.advance(0)
    assert.deepEqual([page.tour.step, page.log.length], [1, 1])
    const answered = await goTo(page, 3)
    assert.match(answered, new RegExp(`The query went ${withRole(page.view, 'cache').length} hop`))
    assert.match(await goTo(page, 4), /^A hit costs nothing/)
    assert.match(await goTo(page, 6), /7 caches got it without asking/)
    assert.match(await goTo(page, 7), /the delete reached 7 caches\. None named it after that/)
    assert.match(await goTo(page, 8), /^That is CUP\. \d nodes? cut off/)
    assert.deepEqual((await page.advance()).key, 'kernel')
  })
})

test('the log names only nodes that are there, and clear-bits only of nodes that are not subscribed', async () => {
  const page = await follow(shrinking, 'churn')
  await provide(page, withRole(page.view, 'none')[0], '')
  for (const type of ['leave', 'add', 'crash', 'leave']) {
    await page.act({ type: 'crowd' })
    const [authority] = withRole(page.view, 'authority')
    const { told, view } = await page.act({ type, node: authority })
    if (type === 'add') continue
    const [heir] = withRole(view, 'authority')
    assert.match(told, new RegExp(`\\b${heir}\\b[^.]* took over its zone.*Node ${heir} is now the authority`))
  }
  for (const { account, view } of page.scenes.filter(({ account }) => account)) {
    const named = (deed) => plain(account.detail).match(`Nodes? ([\\d, and]+) ${deed}`)?.[1].match(/\d+/g) ?? []
    const nodeOf = (id) => view.nodes.find((node) => node.id === Number(id))
    for (const id of named('(asked again|took over|gave it|dropped)')) assert.ok(nodeOf(id), plain(account.detail))
    for (const id of named('sent a clear-bit')) assert.equal(nodeOf(id).upstream, undefined, plain(account.detail))
  }

  const lapsing = await follow(shrinking, 'lapsing')
  const [provider] = withRole(lapsing.view, 'none')
  await provide(lapsing, provider, '', 2000)
  await lapsing.act({ type: 'crash', node: provider })
  // No cache hears of this, so no message tells of it.
  await logged(lapsing, new RegExp(`no longer lists node ${provider}.*without withdrawing`))
})

test('the tour follows when its asker and its provider crash', async () => {
  const page = await follow(toured, 'crashes')
  const provider = page.tour.actor
  await goTo(page, 3)
  await page.act({ type: 'crash', node: page.tour.actor })
  const told = await goTo(page, 4)
  const { hit } = page.scenes.findLast(({ outcome }) => outcome).outcome
  assert.match(told, hit ? /^A hit costs nothing/ : /^That was a miss/)

  await goTo(page, 6)
  await page.act({ type: 'crash', node: provider })
  assert.equal(page.tour.button, 'Go on')
  assert.match(await goTo(page, 7), new RegExp(`Node ${provider} has gone without withdrawing, so its entry stays`))
  assert.ok(page.view.directory.some(({ node }) => node === provider))
  assert.ok(page.lines().every((line) => !line.includes('withdrew')))
})

test('the tour of a lone node claims no message', async () => {
  const page = await follow(one, 'alone')
  assert.match(await goTo(page, 2), /is the authority itself/)
  assert.match(await goTo(page, 3), /needed no query/)
  assert.match(await goTo(page, 5), /cost 0 queries/)
  assert.match(await goTo(page, 6), /reached no cache/)
  assert.match(await goTo(page, 8), /No node cut off/)
})
