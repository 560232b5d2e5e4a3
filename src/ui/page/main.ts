import { drawCharts } from './charts.ts'
import { Connection } from './connection.ts'
import { HISTORY_SECONDS, type Report, type Sample, type View } from './contract.ts'
import { Controls } from './controls.ts'
import { byId, type Content, html, quoted } from './dom.ts'
import { type Account, authorityOf } from './narration.ts'
import { Player } from './player.ts'
import type { Session } from './session.ts'
import { STORY_KEYS, Story } from './story.ts'
import { Traffic } from './traffic.ts'
import { count, type Sign, symbolOf, TRAVELLERS } from './words.ts'
import { ZoneMap } from './zone-map.ts'

const MAX_LOG = 40
const RESTING = 'Messages take milliseconds. Here they are replayed slowly, hop by hop.'

let view: View | undefined
let key = ''
let selected = 0
let samples: Sample[] = []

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
    session.warn('')
    connection.follow(key)
  },
  select(node) {
    if (view === undefined) return
    selected = view.nodes.some(({ id }) => id === node) ? node : (authorityOf(view) ?? view.nodes[0]?.id ?? 0)
    map.select(selected)
    controls.render(view, selected)
  },
  async act(action) {
    session.warn('')
    try {
      const scene = await connection.send(action)
      // The stream of another key, chosen meanwhile, doesn't carry the scene.
      if (!('key' in action) || action.key === key) await player.played(scene)
      return true
    } catch (error) {
      session.warn((error as Error).message)
      return false
    }
  },
  warn(message) {
    byId('warning').textContent = message
  }
}

function show(next: View): void {
  view = next
  map.show(next)
  session.select(selected)
  story.render()
  byId('status').textContent = `${count(next.nodes.length, 'node')}, live`
}

function sign(kind: Sign): HTMLElement {
  return html('span', { class: `sign ${kind}`, 'aria-hidden': 'true' }, symbolOf(kind))
}

function caption(kind: Sign, ...content: Content[]): void {
  byId('caption').replaceChildren(sign(kind), html('span', {}, ...content))
}

function tell({ kind, headline, detail }: Account): void {
  const log = byId('log')
  const entry = html('li', {}, sign(kind), html('div', {}, html('h3', {}, headline), html('p', {}, ...detail)))
  log.prepend(entry)
  log.children[MAX_LOG]?.remove()
  caption(kind, html('strong', {}, `${headline}. `), ...(entry.querySelector('p')?.cloneNode(true).childNodes ?? []))
}

function onReport(report: Report): void {
  if (report.type === 'scene') player.addScene(report.scene)
  else if (report.type === 'view') player.addView(report.view)
  else if (report.type === 'sample') samples = [...samples, report.sample].slice(-HISTORY_SECONDS)
  else {
    samples = report.history
    document.body.dataset.state = 'live'
    if (view !== undefined && view.key !== report.view.key) {
      tell({ kind: 'overlay', headline: 'Another key', detail: ['The map now follows ', quoted(report.view.key), '.'] })
    }
    caption('overlay', RESTING)
    player.reset(report.view, report.scene)
  }
  drawCharts(samples)
}

function onLost(): void {
  document.body.dataset.state = 'lost'
  if (view !== undefined) player.reset(view, 0)
  byId('status').textContent = 'Not connected'
  caption(
    'delete',
    'The server does not answer. If “cup demo --ui” was started again, open the new address that it printed.'
  )
}

const map = new ZoneMap(session.select)
const player = new Player({ show, caption, tell }, new Traffic(map))
const connection = new Connection(onReport, onLost)
const controls = new Controls(session)
const story = new Story(session)

byId('legend-messages').append(
  ...Object.entries(TRAVELLERS).map(([kind, { name }]) => html('li', {}, sign(kind as Sign), name))
)
session.follow(STORY_KEYS[0])
