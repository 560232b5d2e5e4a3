import assert from 'node:assert/strict'
import { after } from 'node:test'
import { serveLiveView } from '../../src/ui/server.ts'
import { launchChromium } from '../support/browser.js'
import { until } from '../support/wait.js'

export const browser = await launchChromium()
after(() => browser.close())

/** Opens the page over a network of its own. The test fails on any script error, policy breach or outside request. */
export async function open(t, nodes, options = {}) {
  const live = await serveLiveView({ nodes, port: 0 })
  const context = await browser.newContext({ viewport: { width: 1366, height: 700 }, ...options })
  const page = await context.newPage()
  const faults = []
  context.setDefaultTimeout(60_000)
  context.on('weberror', (error) => faults.push(error.error().message))
  context.on('dialog', (dialog) => faults.push(`dialog ${dialog.message()}`) && dialog.dismiss())
  context.on('request', (request) => request.url().startsWith(live.url) || faults.push(request.url()))
  context.on('console', (line) => line.text().startsWith('Failed to load resource') || faults.push(line.text()))
  t.after(async () => {
    await context.close()
    await live.stop()
    assert.deepEqual(faults, [])
  })
  await page.goto(live.url)
  await page.getByText(`${nodes} nodes, live`).waitFor()
  await page.getByLabel('Replay speed').selectOption('Fast')
  const ids = (selector) => page.locator(selector).evaluateAll((all) => all.map(({ dataset }) => dataset.node))
  const button = (name) => page.getByRole('button', { name, exact: true })
  /** Does something, and gives the log's account of it. */
  const told = async (headline, act) => {
    const entries = page.locator('#log li', { has: page.getByRole('heading', { name: headline }) })
    const newest = () => entries.evaluateAll(([first]) => Number(first?.dataset.id ?? 0))
    const before = await newest()
    await act()
    await until(`the log says ${headline}`, async () => (await newest()) > before, 60_000)
    return entries.first().locator('p').textContent()
  }
  return {
    page,
    live,
    ids,
    button,
    told,
    press: (name, headline) => told(headline, () => button(name).click()),
    pick: (id) => page.locator(`.node[data-node="${id}"]`).click()
  }
}
