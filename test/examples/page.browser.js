import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { isDeepStrictEqual } from 'node:util'
import { webSockets } from '@libp2p/websockets'
import { context } from 'esbuild'
import { createTestnet } from 'libp2p-cup/testnet'
import { cup, member } from '../cli/command.js'
import { launchChromium } from '../support/browser.js'
import { until } from '../support/wait.js'
import { ROOT } from './run-script.js'

const ROOM = 'room/lobby'
const PATIENCE = 60_000

let bundler
let site
let browser
before(async () => {
  const folder = join(ROOT, 'examples/browser')
  const entryPoints = [join(folder, 'page.js')]
  bundler = await context({ entryPoints, bundle: true, format: 'esm', outdir: join(folder, 'out'), write: false })
  site = `http://127.0.0.1:${(await bundler.serve({ host: '127.0.0.1', port: 0, servedir: folder })).port}`
  browser = await launchChromium(['--allow-loopback-in-peer-connection'])
})
after(() => Promise.all([browser.close(), bundler.dispose()]))

/** One user's browser, whose tabs share their storage. */
async function profile(t, options) {
  // With this permission WebRTC names the machine's addresses outright. Otherwise it announces them by multicast.
  const tabs = await browser.newContext({ permissions: ['microphone'], ...options })
  const errors = []
  tabs.on('weberror', (event) => errors.push(event.error()))
  t.after(async () => {
    await tabs.close()
    assert.deepEqual(errors, [])
  })
  return tabs
}

async function openTab(tabs, bootstrap) {
  const page = await tabs.newPage()
  await page.goto(`${site}/?${new URLSearchParams({ bootstrap })}`)
  return page
}

async function submit(page, form, text) {
  await page.fill(`${form} input`, text)
  await page.click(`${form} button`)
}

async function shows(page, selector, ...expected) {
  const texts = () => page.locator(selector).allTextContents()
  const matches = async () => isDeepStrictEqual(await texts(), expected)
  await until('it shows', matches, PATIENCE).catch(async () => assert.deepEqual(await texts(), expected))
}

const relayMember = (...args) => member(['--relay-server', ...args])
const webSocketOf = ({ multiaddrs }) => multiaddrs.find((address) => address.includes('/ws/'))

test('tabs at different members find each other, and talk on when all members have gone', async (t) => {
  const first = await relayMember()
  const second = await relayMember('--bootstrap', first.multiaddrs[0])
  const [ann, bob] = [
    await openTab(await profile(t), webSocketOf(first)),
    await openTab(await profile(t), webSocketOf(second))
  ]
  await Promise.all([submit(ann, '#enter', 'Ann'), submit(bob, '#enter', 'Bob')])
  await shows(ann, '#people li', 'Ann (you)', 'Bob (connected)')
  await shows(bob, '#people li', 'Ann (connected)', 'Bob (you)')

  await Promise.all([first, second].map((each) => each.stop('SIGKILL')))
  await submit(ann, '#say', '<b>Büro</b> 東京')
  await shows(bob, '#log li', 'Ann: <b>Büro</b> 東京')
  await submit(bob, '#say', 'direct')
  await shows(ann, '#log li', 'Ann: <b>Büro</b> 東京', 'Bob: direct')
})

test('a tab whose relay is lost takes another, where a newcomer reaches it', async (t) => {
  const members = [await relayMember()]
  while (members.length < 3) members.push(await relayMember('--bootstrap', members[0].multiaddrs[0]))
  const relayOf = async (page) => {
    const id = await page.textContent('#relay')
    return members.find((each) => each.id === id && each.code === undefined)
  }
  const ann = await openTab(await profile(t), webSocketOf(members[0]))
  await submit(ann, '#enter', 'Ann')
  await shows(ann, '#people li', 'Ann (you)')
  await (await until('it has a relay', () => relayOf(ann), PATIENCE)).stop('SIGKILL')
  const next = await until('it has another relay', () => relayOf(ann), PATIENCE)
  const listed = async () => (await cup(['lookup', ROOM, '--bootstrap', next.multiaddrs[0]])).stdout
  await until('its entry names it', async () => (await listed()).includes(`${next.id}/p2p-circuit/webrtc`), PATIENCE)
  const bob = await openTab(await profile(t), webSocketOf(next))
  await submit(bob, '#enter', 'Bob')
  await shows(bob, '#people li', 'Ann (connected)', 'Bob (you)')
  await Promise.all(members.map((each) => each.stop('SIGKILL')))
})

test("one browser's tabs have identities of their own, and the first keeps its own through a reload", async (t) => {
  const relay = await relayMember()
  const tabs = await profile(t)
  const ann = await openTab(tabs, webSocketOf(relay))
  await submit(ann, '#enter', 'Ann')
  const id = await ann.textContent('#self')
  const other = await openTab(tabs, webSocketOf(relay))
  await submit(other, '#enter', 'Other')
  await shows(ann, '#people li', 'Ann (you)', 'Other (connected)')

  await ann.reload()
  await submit(ann, '#enter', 'Ann again')
  assert.equal(await ann.textContent('#self'), id)
  await shows(ann, '#people li', 'Ann again (you)', 'Other (connected)')
  await submit(ann, '#say', 'back')
  await shows(other, '#log li', 'Ann again: back')
  await submit(other, '#say', 'welcome')
  await shows(ann, '#log li', 'Ann again: back', 'Other: welcome')
  await other.close()
  await shows(ann, '#people li', 'Ann again (you)')

  // No lock guards a key that was copied to another browser.
  const copy = await openTab(await profile(t, { storageState: await tabs.storageState() }), webSocketOf(relay))
  assert.match(await until('the copy reports', () => copy.textContent('[role=alert]'), PATIENCE), /identity|peer id/)
  await shows(ann, '#people li', 'Ann again (you)')
  await relay.stop('SIGKILL')
})

test('a page provides and watches with no relay too, and survives the loss of its member', async (t) => {
  const libp2p = { addresses: { listen: ['/ip4/127.0.0.1/tcp/0/ws'] }, transports: [webSockets()] }
  const net = await createTestnet({ nodes: 4, libp2p })
  t.after(() => net.stop())
  // The page is told of one member only, and has to learn of the others.
  const page = await openTab(await profile(t), net.bootstrap[0])
  const findMember = async () => {
    const id = await page.textContent('#member')
    return net.nodes.find(({ peerId }) => peerId.toString() === id)
  }
  const home = await until('the page has a member', findMember)
  const { cup: index } = net.nodes.find((node) => node !== home).services
  const indexed = async () => (await index.lookup(ROOM)).map(({ value }) => new TextDecoder().decode(value)).join()

  await submit(page, '#enter', 'page')
  await until('the overlay lists the page', async () => (await indexed()) === 'page', PATIENCE)
  await index.provide(ROOM, { value: '<b>node</b>' })
  await shows(page, '#people li', '<b>node</b> (not connected)', 'page (you)')
  assert.match(await page.textContent('#relay'), /^none/)

  await net.crash(home)
  const next = await until('the page has another member', findMember, PATIENCE)
  assert.equal(next.services.can.stats().clients, 1)
  await index.withdraw(ROOM)
  await submit(page, '#enter', 'page, again')
  await shows(page, '#people li', 'page, again (you)')
  await until('the overlay lists the new name', async () => (await indexed()) === 'page, again', PATIENCE)
  assert.equal(await page.textContent('[role=alert]'), '')
})

test('a page with a mistyped address says so', async (t) => {
  const page = await openTab(await profile(t), 'localhost:4001')
  assert.match(await until('the page reports', () => page.textContent('[role=alert]')), /bootstrap.*localhost:4001/)
})
