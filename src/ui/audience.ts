import type { ServerResponse } from 'node:http'
import { Refusal } from '../http/refusal.ts'
import type { Network } from './network.ts'
import type { Report, Sample } from './page/contract.ts'
import type { Take } from './recorder.ts'
import { viewOf } from './view.ts'

export const MAX_STREAMS = 16
/** A page that leaves so many bytes unread is dropped. It connects again, and starts from the present. */
const MAX_UNREAD = 2 ** 21

interface Viewer {
  readonly key: string
  readonly response: ServerResponse
  /** The last view that it was sent, as JSON. */
  shown: string
}

function send({ response }: Viewer, report: Report): void {
  if (response.writableLength > MAX_UNREAD) response.destroy()
  else response.write(`data: ${JSON.stringify(report)}\n\n`)
}

/** The open pages. Each follows one key over a stream of server-sent events. */
export class Audience {
  private readonly network: Network
  private readonly viewers = new Set<Viewer>()

  constructor(network: Network) {
    this.network = network
  }

  admit(response: ServerResponse, key: string, past: { scene: number; history: Sample[] }): void {
    if (this.viewers.size >= MAX_STREAMS) throw new Refusal(503, `${MAX_STREAMS} pages are open already.`)
    const view = viewOf(this.network, key)
    const viewer = { key, response, shown: JSON.stringify(view) }
    this.viewers.add(viewer)
    response.on('close', () => this.viewers.delete(viewer))
    response.writeHead(200, { 'content-type': 'text/event-stream' })
    send(viewer, { type: 'start', view, ...past })
  }

  showTake({ id, outcome: cause, hopsOf }: Take): void {
    for (const viewer of this.viewers) {
      const outcome = cause !== undefined && 'key' in cause && cause.key !== viewer.key ? undefined : cause
      const hops = hopsOf(viewer.key)
      if (outcome === undefined && hops.length === 0) continue
      const view = viewOf(this.network, viewer.key)
      viewer.shown = JSON.stringify(view)
      send(viewer, { type: 'scene', scene: { id, outcome, hops, view } })
    }
  }

  /** For what changes without a message, such as an expiry. */
  showChanges(): void {
    for (const viewer of this.viewers) {
      const view = viewOf(this.network, viewer.key)
      const shown = JSON.stringify(view)
      if (shown !== viewer.shown) send(viewer, { type: 'view', view })
      viewer.shown = shown
    }
  }

  showSample(sample: Sample): void {
    for (const viewer of this.viewers) send(viewer, { type: 'sample', sample })
  }
}
