import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { isDeepStrictEqual } from 'node:util'
import { webSockets } from '@libp2p/websockets'
import { context } from 'esbuild'
import { createTestnet } from 'libp2p-cup/testnet'
import { launchChromium } from '../support/browser.js'
import { until } from '../support/wait.js'
import { ROOT } from './run-script.js'

const ROOM = 'room/lobby'

async function openPage(t, bootstrap) {
  const folder = join(ROOT, 'examples/browser')
  const entryPoints = [join(folder, 'page.js')]
  const bundler = await context({ entryPoints, bundle: true, format: 'esm', outdir: join(folder, 'out'), write: false })
  t.after(() => bundler.dispose())
  const { port } = await bundler.serve({ host: '127.0.0.1', port: 0, servedir: folder })
  const browser = await launchChromium()
  t.after(() => browser.close())
  const page = await browser.newPage()
  const errors = []
  page.on('pageerror', (error) => errors.push(error))
  await page.goto(`http://127.0.0.1:${port}/?${new URLSearchParams({ bootstrap })}`)
  return { page, errors }
}

test('a page joins over WebSockets, provides, watches, and survives the loss of its member', async (t) => {
  const libp2p = { addresses: { listen: ['/ip4/127.0.0.1/tcp/0/ws'] }, transports: [webSockets()] }
  const net = await createTestnet({ nodes: 4, libp2p })
  t.after(() => net.stop())
  // The page is told of one member only, and has to learn of the others.
  const { page, errors } = await openPage(t, net.bootstrap[0])

  const findMember = async () => {
    const id = await page.textContent('#member')
    return net.nodes.find(({ peerId }) => peerId.toString() === id)
  }
  const member = await until('the page has a member', findMember)
  const { cup } = net.nodes.find((node) => node !== member).services
  const enter = async (name) => {
    await page.fill('input', name)
    await page.click('button')
  }
  const bothSee = async (...names) => {
    const listed = () => page.locator('li').allTextContents()
    const indexed = async () => (await cup.lookup(ROOM)).map(({ value }) => new TextDecoder().decode(value)).sort()
    await until(`the page lists ${names}`, async () => isDeepStrictEqual(await listed(), names), 60_000)
    await until(`the overlay lists ${names}`, async () => isDeepStrictEqual(await indexed(), names), 60_000)
  }

  await enter('page')
  await bothSee('page')
  await cup.provide(ROOM, { value: '<b>node</b>' })
  await bothSee('<b>node</b>', 'page')

  await net.crash(member)
  const next = await until('the page has another member', findMember, 60_000)
  assert.equal(next.services.can.stats().clients, 1)
  await cup.withdraw(ROOM)
  await bothSee('page')
  await enter('page, again')
  await bothSee('page, again')

  assert.equal(await page.textContent('[role=alert]'), '')
  assert.deepEqual(errors, [])
})

test('a page with a mistyped address says so', async (t) => {
  const { page } = await openPage(t, 'localhost:4001')
  assert.match(await until('the page reports', () => page.textContent('[role=alert]')), /bootstrap.*localhost:4001/)
})
