import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { browser, open } from './browser.js'

/** Notes each message that appears on the map: whether it moves, and whether its receiver has a cache yet. */
function watchPackets(page) {
  return page.evaluate(() => {
    window.packets = []
    new MutationObserver((changes) => {
      for (const packet of changes.flatMap(({ addedNodes }) => [...addedNodes]).filter((node) => node.dataset.to)) {
        const { from, to } = packet.dataset
        const cached = document.querySelector(`.node.cache[data-node="${to}"]`) !== null
        window.packets.push({ kind: packet.classList[1], from, to, cached, moves: packet.getAnimations().length > 0 })
      }
    }).observe(document.querySelector('#packets'), { childList: true })
  })
}

const overflows = (page) => page.evaluate(() => document.documentElement.scrollWidth > window.innerWidth)

test('the tour, by keyboard alone, does what it says', async (t) => {
  const { page, ids, told } = await open(t, 16)
  const next = async (headline, chapter) => {
    const account = await told(headline, () => page.keyboard.press('Enter'))
    await page.getByText(`${chapter} of 8`).waitFor()
    return account
  }
  await page.getByLabel('Key', { exact: true }).focus()
  await page.keyboard.press('Tab')
  const [authority] = await ids('.node.authority')
  assert.match(await next('provides the key', 2), new RegExp(`node ${authority}, now lists it`))

  await watchPackets(page)
  const miss = await next('Miss at node', 3)
  // A hop across the edge is drawn twice.
  const packets = [...new Set((await page.evaluate(() => window.packets)).map((packet) => JSON.stringify(packet)))].map(
    (json) => JSON.parse(json)
  )
  const hops = packets.length / 2
  assert.match(miss, new RegExp(`went ${hops} hops to the authority`))
  assert.deepEqual(
    packets.map(({ kind }) => kind),
    [...Array(hops).fill('query'), ...Array(hops).fill('first-time')]
  )
  assert.deepEqual(
    packets.map(({ from }) => from),
    [packets.at(-1), ...packets.slice(0, -1)].map(({ to }) => to)
  )
  assert.ok(packets.every(({ moves, cached }) => moves && !cached))
  assert.equal((await ids('.node.cache')).length, hops)

  assert.match(await next('Hit at node', 4), /own cache: no message/)
  assert.match(await next('Flash crowd: 160 lookups', 5), new RegExp(`cost ${15 - hops} queries`))
  assert.match(await next('provides the key', 6), /append was pushed to 15 caches/)
  assert.equal(await page.locator('.pip').count(), 32)
  assert.match(await next('withdrew', 7), /delete was pushed to 15 caches/)
  assert.match(await next('Cut-off', 8), /clear-bit/)
  await until('only the asker’s path is left', async () => (await ids('.node.cache')).length === hops)

  await page.keyboard.press('Enter')
  await page.getByText('1 of 8').waitFor()
  assert.equal(await page.locator('#story-text bdi').textContent(), 'theme')
  await page.getByRole('button', { name: 'Look up' }).click()
  await page.locator('#log li').waitFor()
  await page.getByRole('button', { name: 'Provide', exact: true }).click()
  await page.getByRole('button', { name: 'Start with a new key' }).click()
  await page.locator('#story-text bdi', { hasText: 'timeline' }).waitFor()
})

test('every control acts on the network', async (t) => {
  const { page, ids, button, told, press, pick } = await open(t, 8)
  const [authority] = await ids('.node.authority')
  const [provider, asker] = await ids('.node.none')
  const capacity = (label, level) => told(`${level} capacity`, () => page.locator('#capacity').selectOption(label))

  await pick(provider)
  await button('Withdraw').click()
  await page.getByRole('alert').getByText(`Node ${provider} does not provide this key.`).waitFor()
  await page.getByLabel('Value').fill('second floor')
  await page.getByLabel('Lifetime').selectOption('1 hour')
  await press('Provide', `Node ${provider} provides the key`)
  assert.equal(await page.locator('#warning').textContent(), '')
  await page.locator('#node').selectOption(asker)
  assert.match(
    await press('Look up', `Miss at node ${asker}`),
    new RegExp(`Found: node ${provider}, with second floor`)
  )
  await press('Flash crowd', 'Flash crowd: 80 lookups')
  assert.ok((await page.locator('.branch').count()) >= 7)
  for (const mark of ['#hits .line', '#hops .line', '#messages .query'])
    await page.locator(`${mark}[d^="M"]`).waitFor({ state: 'attached' })

  await pick(authority)
  await capacity('No updates', 'zero')
  await pick(provider)
  assert.match(await press('Withdraw', 'withdrew'), new RegExp(`wait for capacity at node ${authority}`))
  // Only the provider knows of its own withdrawal.
  assert.deepEqual([await ids('.node.cache'), (await ids('.node.stale')).length], [[provider], 6])
  await pick(authority)
  await capacity('1 update in 5 s', 'low')
  await capacity('Full', 'full')
  await until('no cache is stale', async () => (await ids('.node.stale')).length === 0)

  assert.match(await press('Crash', `Node ${authority} crashed`), /Node \d+ is now the authority/)
  await press('Add a node', 'Node 9 joined')
  await pick(asker)
  await press('Leave', `Node ${asker} left`)
  assert.deepEqual(
    await ids('.node'),
    [...'123456789'].filter((id) => id !== authority && id !== asker)
  )

  await page.getByLabel('Keep random lookups coming').check()
  await page.locator('#log li', { hasText: 'Nobody provides the key' }).nth(1).waitFor()
})

test('keys and values stay text, and fit a narrow window', async (t) => {
  const { page, button, press } = await open(t, 2, { viewport: { width: 320, height: 700 } })
  const elements = () => page.locator('img, script, iframe, b').count()
  const before = await elements()
  const texts = [
    '<img src=x onerror=alert(1)>',
    '</text><script>alert(1)</script>',
    '"><b>&amp;\u202e?#%',
    '__proto__',
    'W'.repeat(1024)
  ]
  for (const text of texts) {
    await page.getByLabel('Key', { exact: true }).fill(text)
    await page.getByLabel('Value').fill(text)
    await press('Provide', 'provides the key')
    const shown = text.length > 40 ? `${text.slice(0, 39)}…` : text
    assert.ok((await press('Look up', /^(Hit|Miss) at/)).includes(shown))
    assert.equal(await page.locator('#directory bdi').textContent(), shown)
    assert.equal(await page.locator('#story-text bdi').textContent(), shown)
    assert.ok(text.startsWith((await page.locator('#point text').textContent()).replace(/…$/, '')))
    assert.equal(await elements(), before)
    assert.equal(await overflows(page), false)
  }
  await page.getByLabel('Key', { exact: true }).fill('')
  await button('Look up').click()
  await page.getByRole('alert').getByText('A key has 1 to 1024 bytes, but this one has 0.').waitFor()
})

test('a hit that is out of date is marked, until the cache has caught up', async (t) => {
  const { page, ids, told, press, pick } = await open(t, 4)
  const [authority] = await ids('.node.authority')
  const [provider, asker] = await ids('.node.none')
  const at = (node, name, headline) => pick(node).then(() => press(name, headline))
  const capacity = (level) =>
    pick(authority).then(() => told(`${level} capacity`, () => page.locator('#capacity').selectOption(level)))
  const marked = async () => (await page.locator('#log li:first-child .sign.stale, #caption .sign.stale').count()) === 2

  await at(provider, 'Provide', 'provides the key')
  await press('Flash crowd', 'Flash crowd')
  await at(asker, 'Look up', /^Hit at/)
  assert.equal(await marked(), false)

  await capacity('zero')
  await page.getByLabel('Value').fill('new')
  await at(provider, 'Provide', 'changed its value')
  assert.match(await at(asker, 'Look up', 'Stale hit at'), /out of date: the authority lists a newer value/)
  await at(provider, 'Withdraw', 'withdrew')
  assert.match(await at(asker, 'Look up', 'Stale hit at'), /Found: node \d.*the authority lists no provider/)
  assert.equal(await marked(), true)
  assert.match(await press('Flash crowd', 'Flash crowd'), /20 answers were stale/)

  await capacity('full')
  assert.match(await at(asker, 'Look up', /^(Hit|Miss) at node \d$/), /Nobody provides the key\.$/)
  assert.equal(await marked(), false)
})

test('the key’s label stays inside its tile, and off the tile’s disc', async (t) => {
  const { page } = await open(t, 16)
  const keys = ['W'.repeat(40), '打印机'.repeat(9), 'printers/warehouse/second-floor', 'שלום '.repeat(8), 'printer']
  const labels = []
  for (const width of [1366, 375]) {
    await page.setViewportSize({ width, height: 700 })
    for (const key of [0, 1, 2].flatMap((number) => keys.map((each) => `${number}${each}`))) {
      await page.getByLabel('Key', { exact: true }).fill(key)
      await page.keyboard.press('Enter')
      await page.locator('#story-text bdi', { hasText: key.slice(0, 20) }).waitFor()
      const { text, label, diamond, disc, tiles } = await page.evaluate(() => {
        const boxes = (selector) =>
          [...document.querySelectorAll(selector)].map((each) => {
            const { x, y, width, height } = each.getBBox()
            const { e, f } = each.getCTM()
            return { left: x + e, top: y + f, right: x + e + width, bottom: y + f + height }
          })
        const [[label], [diamond], [disc]] = ['#point text', '#point path', '.node.authority .disc'].map(boxes)
        return {
          text: document.querySelector('#point').textContent,
          label,
          diamond,
          disc,
          tiles: boxes('.zone.authority')
        }
      })
      if (width > 1000) labels.push(text)
      if (label === undefined) continue
      const holds = (tile) =>
        tile.left <= label.left && label.right <= tile.right && tile.top <= label.top && label.bottom <= tile.bottom
      const covers = ({ left, right, top, bottom }) => {
        const [x, y] = [(left + right) / 2, (top + bottom) / 2]
        const gaps = [Math.max(label.left - x, x - label.right, 0), Math.max(label.top - y, y - label.bottom, 0)]
        return Math.hypot(...gaps) < (right - left) / 2
      }
      assert.deepEqual([tiles.some(holds), covers(disc), covers(diamond)], [true, false, false], `${key} at ${width}`)
    }
  }
  assert.ok(
    labels.some((text) => /^\dWW+…$/.test(text)) && labels.some((text) => /^\dprinter$/.test(text)),
    `${labels}`
  )
})

test('on a phone the key field has a row of its own, and Enter takes the key and puts the keyboard away', async (t) => {
  const { page } = await open(t, 2, { viewport: { width: 360, height: 700 }, isMobile: true, hasTouch: true })
  const field = page.getByLabel('Key', { exact: true })
  const key = 'printers/second-floor'
  await field.tap()
  await field.fill(key)
  const { width, height } = await field.boundingBox()
  assert.ok(width >= 280 && height >= 40, `${width} × ${height}`)
  assert.deepEqual(
    await field.evaluate((input) => [input.scrollWidth <= input.clientWidth, getComputedStyle(input).fontSize]),
    [true, '16px']
  )
  await page.keyboard.press('Enter')
  await page.locator('#story-text bdi', { hasText: key }).waitFor()
  assert.equal(await page.locator('#key:focus').count(), 0)
  assert.equal(await overflows(page), false)
})

test('with reduced motion hops are shown without moving, and arrow keys pick nodes', async (t) => {
  const { page, ids, press } = await open(t, 4, { reducedMotion: 'reduce' })
  const chosen = page.getByRole('radio', { checked: true })
  const visited = new Set()
  await chosen.focus()
  for (const key of ['Left', 'Up', 'Right', 'Down', 'Left', 'Up']) {
    await page.keyboard.press(`Arrow${key}`)
    visited.add((await ids('.node:focus'))[0])
    assert.equal(await chosen.getAttribute('data-node'), await page.locator('#node').inputValue())
  }
  assert.deepEqual([...visited].sort(), ['1', '2', '3', '4'])
  await watchPackets(page)
  await press('Flash crowd', 'Flash crowd')
  assert.deepEqual(
    (await page.evaluate(() => window.packets)).map(({ moves }) => moves),
    Array(6).fill(false)
  )
})

test('another site can’t drive or frame the page, even with its address', async (t) => {
  const { live, press } = await open(t, 2)
  const site = createServer((_, response) =>
    response.setHeader('content-type', 'text/html').end(`<iframe src="${live.url}"></iframe>`)
  )
  await once(site.listen(0, '127.0.0.1'), 'listening')
  const other = await browser.newPage()
  t.after(async () => {
    await other.close()
    site.close()
  })
  await other.goto(`http://127.0.0.1:${site.address().port}/`)
  assert.equal(await other.frames()[1].locator('#map').count(), 0)
  await other.evaluate(async (url) => {
    const request = { method: 'POST', body: '{"type":"add"}', headers: { 'content-type': 'application/json' } }
    await Promise.allSettled(['cors', 'no-cors'].map((mode) => fetch(`${url}actions`, { ...request, mode })))
  }, live.url)
  await press('Add a node', 'joined')
  assert.match(await press('Flash crowd', 'Flash crowd: 30 lookups'), /28 were hits/)
})

test('the page says when its server has gone', async (t) => {
  const { page, live, button } = await open(t, 2)
  await live.stop()
  await page.getByText('Not connected').waitFor()
  await button('Look up').click()
  await page.getByRole('alert').getByText('The server does not answer').waitFor()
})
