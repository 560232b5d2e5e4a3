import { type LogEntry, MAX_LOG, type Sign } from '../contract.ts'
import { byId, type Content, html, phrases } from '../dom.ts'
import { symbolOf } from '../words.ts'

export function sign(kind: Sign): HTMLElement {
  return html('span', { class: `sign ${kind}`, 'aria-hidden': 'true' }, symbolOf(kind))
}

/** The line under the map. */
export function caption(kind: Sign, ...content: Content[]): void {
  byId('caption').replaceChildren(sign(kind), html('span', {}, ...content))
}

function item({ id, kind, headline, detail }: LogEntry): HTMLElement {
  const body = html('div', {}, html('h3', {}, headline), html('p', {}, ...phrases(detail)))
  return html('li', { 'data-id': id }, sign(kind), body)
}

export function showLog(entries: readonly LogEntry[]): void {
  byId('log').replaceChildren(...entries.toReversed().map(item))
}

export function tell(entry: LogEntry): void {
  const log = byId('log')
  log.prepend(item(entry))
  log.children[MAX_LOG]?.remove()
  caption(entry.kind, html('strong', {}, `${entry.headline}. `), ...phrases(entry.detail))
}
