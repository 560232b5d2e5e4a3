/** Reloads, further tabs, double clicks, slow actions and warnings. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { isDeepStrictEqual } from 'node:util'
import { until } from '../support/wait.js'
import { open } from './browser.js'

const shownIn = async (page) => ({
  key: await page.locator('#key').inputValue(),
  node: await page.locator('#node').inputValue(),
  tour: await page.locator('#story').innerText(),
  log: await page.locator('#log li').allTextContents()
})

async function comesTo(page, expected) {
  await until('the page is there', async () => isDeepStrictEqual(await shownIn(page), expected)).catch(() => {})
  assert.deepEqual(await shownIn(page), expected)
}

async function newTab(page, url) {
  const tab = await page.context().newPage()
  await tab.goto(url)
  await tab.getByText('nodes, live').waitFor()
  return tab
}

async function chooseKey(page, key) {
  await page.locator('#key').fill(key)
  await page.locator('#key').press('Enter')
  await page.locator('#story-text bdi', { hasText: key }).waitFor()
}

test('a reload and a new tab keep the key, the tour’s step, the chosen node and the log', async (t) => {
  const { page, live, ids, pick } = await open(t, 4)
  await chooseKey(page, 'Büro #2 & co')
  for (const step of [2, 3]) {
    await page.locator('#story-next').dblclick()
    await page.getByText(`${step} of 8`).waitFor()
  }
  await pick((await ids('.node:not(.authority)[aria-checked="false"]'))[0])
  const shown = await shownIn(page)
  assert.equal(shown.log.length, 2)
  await page.reload()
  await comesTo(page, shown)
  assert.equal(await page.getByLabel('Replay speed').inputValue(), '200')
  const tab = await newTab(page, live.url)
  await comesTo(tab, shown)

  await page.locator('#story-next').click()
  await page.getByText('4 of 8').waitFor()
  await tab.getByText('4 of 8').waitFor()

  // Each tab comes back to its own place, and a link leads to one.
  const own = await shownIn(page)
  await chooseKey(tab, 'other')
  await page.reload()
  await comesTo(page, own)
  await tab.goto(page.url())
  await comesTo(tab, own)
})

test('with twenty tabs open the controls work, and each tab follows', async (t) => {
  const { page, live, press } = await open(t, 2)
  const tabs = []
  while (tabs.length < 19) tabs.push(await newTab(page, live.url))
  await press('Provide', 'provides the key')
  await tabs.at(-1).getByRole('button', { name: 'Withdraw', exact: true }).click()
  for (const tab of [page, ...tabs]) await tab.locator('#log').getByText('withdrew').waitFor()
})

test('a double click, or Enter pressed twice, ends one node or entry, without a warning', async (t) => {
  const { page, ids, button, told, press } = await open(t, 5)
  const enterTwice = async (target) => {
    await target.focus()
    await page.keyboard.press('Enter')
    await page.keyboard.press('Enter')
  }
  // However long its second half takes, it must not hit the node that is chosen next.
  const slowly = async (target) => {
    const { x, y } = await target.boundingBox()
    await target.click()
    await page.locator('#crash[aria-disabled="false"]').waitFor()
    await page.mouse.move(x + 5, y + 5)
    await page.mouse.down({ clickCount: 2 })
    await page.mouse.up({ clickCount: 2 })
  }
  await press('Provide', 'provides the key')
  for (const [name, headline, twice, left] of [
    ['Withdraw', 'withdrew', (target) => target.dblclick(), 5],
    ['Crash', 'crashed', (target) => target.dblclick(), 4],
    ['Leave', 'left', enterTwice, 3],
    ['Crash', 'crashed', slowly, 2]
  ]) {
    await told(headline, () => twice(button(name)))
    assert.equal(await page.locator('#warning').textContent(), '')
    // Actions run in order, so a second one would have shown by the end of this.
    await press('Flash crowd', 'Flash crowd')
    assert.deepEqual([(await ids('.node')).length, await page.locator('#warning').textContent()], [left, ''])
  }
})

test('a warning ends with its cause, or when it is dismissed', async (t) => {
  const { page, live, ids, button, pick } = await open(t, 2)
  const tab = await newTab(page, live.url)
  const [other] = await ids('.node.none')
  const warns = (text) => page.getByRole('alert').getByText(text).waitFor()
  const ended = () => page.locator('#warning:empty').waitFor({ state: 'attached' })
  assert.equal(await button('Dismiss').isVisible(), false)

  for (const end of [
    () => button('Dismiss').click(),
    () => page.keyboard.press('Escape'),
    () => tab.getByRole('button', { name: 'Provide', exact: true }).click()
  ]) {
    await button('Withdraw').click()
    await warns('does not provide this key')
    await end()
    await ended()
  }
  await pick(other)
  await page.getByLabel('Value').fill('v'.repeat(5000))
  await button('Provide').click()
  await warns('value must have')
  await page.getByLabel('Value').fill('v')
  await ended()

  await page.locator('#key').fill('')
  await page.locator('#key').press('Enter')
  await warns('A key has 1 to 1024 bytes')
  await page.locator('#key').fill('kernel')
  await ended()

  await page.context().setOffline(true)
  await page.getByText('Not connected').waitFor()
  await button('Look up').click()
  await warns('The server does not answer')
  await page.context().setOffline(false)
  await page.getByText('2 nodes, live').waitFor()
  await ended()
})

test('an action that has to wait says so', async (t) => {
  const { page, told, button } = await open(t, 2)
  const gate = Promise.withResolvers()
  await page.route('**/actions', (route) => gate.promise.then(() => route.continue()))
  await told('Hit at', async () => {
    await button('Look up').click()
    await page.locator('#caption', { hasText: /Waiting for the network|Your action follows/ }).waitFor()
    gate.resolve()
  })
})
