import { Connection } from './connection.ts'
import { HISTORY_SECONDS, type Posts, type Report, type Sample, type Sign, type View } from './contract.ts'
import { byId, html } from './dom.ts'
import { Player } from './map/player.ts'
import { Traffic } from './map/traffic.ts'
import { ZoneMap } from './map/zone-map.ts'
import { drawCharts } from './panels/charts.ts'
import { Controls } from './panels/controls.ts'
import { caption, showLog, sign, tell } from './panels/log.ts'
import { TourPanel } from './panels/tour.ts'
import { Warning } from './panels/warning.ts'
import { keepFields, readPlace, writePlace } from './place.ts'
import type { Session } from './session.ts'
import { authorityOf, count, TRAVELLERS } from './words.ts'

const RESTING = 'Messages take milliseconds. Here they are replayed slowly, hop by hop.'
const PREPARING = 'The nodes are still closing the links that they made to join. Your action follows in a few seconds.'
const WAITING = 'Waiting for the network…'
const LOST = 'The server does not answer. If “cup demo --ui” was started again, open the new address that it printed.'
/** An action that has shown nothing for so long gets a word. */
const SLOW = 600

let view: View | undefined
let key = ''
let selected = 0
let samples: Sample[] = []
let latest: Report | undefined
let remembered = ''

const session: Session = {
  get view() {
    return view
  },
  get key() {
    return key
  },
  get idle() {
    return player.idle
  },
  follow(chosen) {
    key = chosen
    controls.showKey(key)
    warning.update()
    void connection.follow(key)
  },
  select(node) {
    if (view === undefined) return
    selected = view.nodes.some(({ id }) => id === node) ? node : (authorityOf(view) ?? view.nodes[0]?.id ?? 0)
    map.select(selected)
    controls.render(view, selected)
    warning.update()
    remember()
  },
  act: (action) => perform('actions', action),
  advance: (button) => perform('tour', button),
  warn: (message) => warning.show(message)
}

async function perform<Path extends keyof Posts>(path: Path, body: Posts[Path]): Promise<boolean> {
  const asked = key
  const slow = setTimeout(() => player.idle && caption('overlay', latest?.preparing ? PREPARING : WAITING), SLOW)
  try {
    const receipt = await connection.post(path, body).finally(() => clearTimeout(slow))
    // Another key may have been chosen meanwhile.
    if (receipt.key !== undefined && key === asked) session.follow(receipt.key)
    const played = player.played(receipt.take)
    await connection.poll()
    await played
    return true
  } catch (error) {
    warning.show((error as Error).message)
    return false
  } finally {
    if ([PREPARING, WAITING].includes(byId('caption').lastChild?.textContent ?? '')) caption('overlay', RESTING)
  }
}

/** Notes the place in the address for a reload, and at the server for a new tab. */
function remember(): void {
  const place = { key, node: selected }
  if (remembered === JSON.stringify(place)) return
  remembered = JSON.stringify(place)
  writePlace(place)
  // A server that is lost shows in the reports.
  connection.post('place', place).catch(() => {})
}

function show(next: View): void {
  view = next
  map.show(next)
  session.select(selected)
  byId('status').textContent = `${count(next.nodes.length, 'node')}, live`
}

/** The tour would give away the end of a scene that is still playing. */
function rest(): void {
  if (latest !== undefined) tour.show(latest.view.key, latest.tour)
}

function onReport(report: Report): void {
  const { news, cursor } = report
  const kept = cursor.sample - report.samples.length === latest?.cursor.sample ? samples : []
  samples = [...kept, ...report.samples].slice(-HISTORY_SECONDS)
  if (report.samples.length > 0 || latest === undefined) drawCharts(samples)
  latest = report
  if ('scenes' in news) {
    player.add(news.scenes, report.view, cursor.take)
  } else {
    document.body.dataset.state = 'live'
    showLog(news.log)
    caption('overlay', RESTING)
    player.reset(report.view, cursor.take)
  }
}

function onLost(): void {
  if (document.body.dataset.state === 'lost') return
  document.body.dataset.state = 'lost'
  if (view !== undefined) player.reset(view, Infinity)
  byId('status').textContent = 'Not connected'
  caption('delete', LOST)
}

/** All that a refusal can depend on. */
function circumstances(): unknown {
  const fields = ['key', 'value'].map((id) => byId<HTMLInputElement>(id).value)
  const nodes = view?.nodes.map(({ id, provides }) => [id, provides])
  return [document.body.dataset.state, fields, selected, nodes, view?.keys]
}

async function goToPlace(): Promise<void> {
  const place = readPlace() ?? (await connection.place())
  selected = place.node
  session.follow(place.key)
}

const map = new ZoneMap(session.select)
const player = new Player({ show, caption, tell, rest }, new Traffic(map))
const connection = new Connection(onReport, onLost)
const warning = new Warning(circumstances)
const controls = new Controls(session)
const tour = new TourPanel(session)

byId('legend-messages').append(
  ...Object.entries(TRAVELLERS).map(([kind, { name }]) => html('li', {}, sign(kind as Sign), name))
)
keepFields('value', 'ttl', 'speed')
addEventListener('hashchange', () => void goToPlace())
await goToPlace()
