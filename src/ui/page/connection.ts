import type { Action, Report } from './contract.ts'

const RETRY = 2000

/** The page's two ways to its server: a stream of reports on one key, and actions. */
export class Connection {
  /** Resolves when the stream has begun, from which moment it misses no scene. */
  private started: Promise<void> = Promise.resolve()
  private release: (() => void) | undefined
  private source: EventSource | undefined
  private retry: ReturnType<typeof setTimeout> | undefined
  private readonly onReport: (report: Report) => void
  private readonly onLost: () => void

  constructor(onReport: (report: Report) => void, onLost: () => void) {
    this.onReport = onReport
    this.onLost = onLost
  }

  follow(key: string): void {
    clearTimeout(this.retry)
    this.source?.close()
    this.release?.()
    const source = new EventSource(`events?${new URLSearchParams({ key })}`)
    this.source = source
    this.started = new Promise((resolve) => {
      this.release = resolve
      source.onmessage = ({ data }: MessageEvent<string>) => {
        this.onReport(JSON.parse(data) as Report)
        resolve()
      }
      // The browser's own retries end at the first refusal, such as that of a server with too many pages.
      source.onerror = () => {
        source.close()
        this.retry = setTimeout(() => this.follow(key), RETRY)
        this.onLost()
        resolve()
      }
    })
  }

  /** Gives the id of the action's scene, or rejects with the server's reason. */
  async send(action: Action): Promise<number> {
    await this.started
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(action) }
    const response = await fetch('actions', request).catch(() => {
      throw new Error('The server does not answer. Is “cup demo --ui” still running?')
    })
    if (!response.ok) throw new Error((await response.text()).trim())
    return ((await response.json()) as { scene: number }).scene
  }
}
