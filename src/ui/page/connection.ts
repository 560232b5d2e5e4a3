import type { Cursor, Place, Posts, Receipt, Report } from './contract.ts'

const INTERVAL = 250
const RETRY = 1000
const PATIENCE = 10_000

async function ask<Reply>(path: string, request: RequestInit): Promise<Reply> {
  const response = await fetch(path, request).catch(() => {
    throw new Error('The server does not answer. Is “cup demo --ui” still running?')
  })
  if (!response.ok) throw new Error((await response.text()).trim())
  return (await response.json()) as Reply
}

const get = <Reply>(path: string): Promise<Reply> => ask(path, { signal: AbortSignal.timeout(PATIENCE) })

/**
 * The page's way to its server. It asks for news, and holds no stream open: a browser allows six connections to a
 * server over all its tabs, so six streams would leave none for an action.
 */
export class Connection {
  private key: string | undefined
  private cursor: Cursor | undefined
  /** Only the answer to the latest request counts. */
  private requests = 0
  private timer: ReturnType<typeof setTimeout> | undefined
  private readonly onReport: (report: Report) => void
  private readonly onLost: () => void

  constructor(onReport: (report: Report) => void, onLost: () => void) {
    this.onReport = onReport
    this.onLost = onLost
    document.addEventListener('visibilitychange', () => document.hidden || void this.poll())
  }

  /** Where the last page was. It keeps asking until the server answers. */
  async place(): Promise<Place> {
    for (;;) {
      const place = await get<Place>('place').catch(this.onLost)
      if (place !== undefined) return place
      await new Promise((resolve) => setTimeout(resolve, RETRY))
    }
  }

  follow(key: string): Promise<void> {
    this.key = key
    this.cursor = undefined
    return this.poll()
  }

  /** Rejects with the server's reason. */
  post<Path extends keyof Posts>(path: Path, body: Posts[Path]): Promise<Receipt> {
    return ask(path, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) })
  }

  async poll(): Promise<void> {
    const { key, cursor } = this
    if (key === undefined) return
    clearTimeout(this.timer)
    const request = ++this.requests
    const after = cursor === undefined ? '' : `&take=${cursor.take}&sample=${cursor.sample}`
    const report = await get<Report>(`report?${new URLSearchParams({ key })}${after}`).catch(() => undefined)
    if (request !== this.requests) return
    this.cursor = report?.cursor
    this.timer = setTimeout(() => void this.poll(), report === undefined || document.hidden ? RETRY : INTERVAL)
    if (report === undefined) this.onLost()
    else this.onReport(report)
  }
}
