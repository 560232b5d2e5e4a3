import { NotStartedError, type PeerId } from '@libp2p/interface'
import type { Peer } from '../core/overlay.ts'
import type { Cup, Entry } from '../libp2p/api/types.ts'
import { onAbort } from '../libp2p/shims/abort.ts'
import { decodeReport, isPlausible, keyOf, overflowOf, type Report } from './report.ts'

/** About what a report costs in memory beyond its records' bytes, which are held twice. */
const ROW_OVERHEAD = 1500
/** Signatures are checked for this many ms, and then the node's other work has a turn. */
const SLICE = 20

/** A report in its place in the index. */
export interface Row {
  readonly point: Peer
  readonly key: string
  readonly report: Report
}

export interface Standing {
  /** The latest first. */
  readonly rows: readonly [Row, ...Row[]]
  /** When this node learnt of the latest, as a number that rises across all its views. Cookies hold these. */
  readonly position: number
}

export interface ViewContext {
  readonly cup: Cup
  allowPoint(point: PeerId): boolean
  nextPosition(): number
  /** The reports on a peer have changed. */
  onChange?(view: View, peer: Peer, growth: number): void
}

const weigh = (rows: readonly Row[]): number =>
  rows.flatMap(({ report }) => report.records).reduce((sum, { envelope }) => sum + 2 * envelope.length, 0) +
  rows.length * ROW_OVERHEAD

/** Equal times are settled by the rows' places, so that all readers agree. */
const latestFirst = (a: Row, b: Row): number =>
  b.report.at - a.report.at || (a.point + a.key < b.point + b.key ? 1 : -1)

/** One namespace, kept current: all points' reports, checked and sorted by peer. */
export class View {
  readonly key: string
  readonly peers = new Map<Peer, Standing>()
  bytes = 0
  private readonly context: ViewContext
  private readonly closing = new AbortController()
  private readonly stale: Set<string>
  private readonly waiting = new Set<() => void>()

  constructor(key: string, context: ViewContext) {
    this.key = key
    this.context = context
    this.stale = new Set([key, overflowOf(key)])
    for (const each of this.stale) this.follow(each).catch((error: unknown) => this.close(error))
  }

  /** Aborts when the view ends, with the reason. */
  get closed(): AbortSignal {
    return this.closing.signal
  }

  close(reason?: unknown): void {
    this.closing.abort(reason)
    this.wake()
  }

  /** Waits until we can vouch for what it holds. */
  async current(signal: AbortSignal | undefined): Promise<this> {
    for (this.closed.throwIfAborted(); this.stale.size > 0; this.closed.throwIfAborted()) await this.changed(signal)
    return this
  }

  /** Waits for the next change, of a report or of the view's state, or at most `until` that time. */
  changed(signal: AbortSignal | undefined, until = Infinity): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted()
      const wake = (): void => {
        this.waiting.delete(wake)
        clearTimeout(timer)
        unlisten()
        if (signal?.aborted === true) reject(signal.reason)
        else resolve()
      }
      const unlisten = onAbort(signal, wake)
      const timer = until === Infinity ? undefined : setTimeout(wake, until - Date.now())
      this.waiting.add(wake)
    })
  }

  /** Each registered peer, once. */
  registered(now: number): Array<{ report: Report; position: number }> {
    const found = []
    for (const { rows, position } of this.peers.values()) {
      if (rows[0].report.until > now) found.push({ report: rows[0].report, position })
    }
    return found
  }

  /** Sets or removes what one point says of a peer under one key. */
  private set(point: Peer, key: string, peer: Peer, report: Report | undefined): void {
    const before = this.peers.get(peer)
    if (this.closed.aborted) return
    const rows = (before?.rows ?? []).filter((row) => row.point !== point || row.key !== key)
    if (report !== undefined) rows.push({ point, key, report })
    const [latest, ...others] = rows.sort(latestFirst)
    if (latest === undefined) {
      this.peers.delete(peer)
    } else {
      const same = before?.rows[0].report.at === latest.report.at && before.rows[0].point === latest.point
      this.peers.set(peer, {
        rows: [latest, ...others],
        position: same ? before.position : this.context.nextPosition()
      })
    }
    const growth = weigh(rows) - weigh(before?.rows ?? [])
    this.bytes += growth
    this.context.onChange?.(this, peer, growth)
    this.wake()
  }

  private async follow(key: string): Promise<void> {
    let rested = performance.now()
    for await (const { type, entry } of this.context.cup.changes(key, { signal: this.closed })) {
      if (entry === undefined) {
        this.stale[type === 'live' ? 'delete' : 'add'](key)
        this.wake()
      } else if (entry.instance !== undefined && this.context.allowPoint(entry.id)) {
        this.set(`${entry.id}`, key, entry.instance, type === 'removed' ? undefined : await this.read(entry))
      }
      if (performance.now() - rested < SLICE) continue
      await new Promise((resolve) => setTimeout(resolve))
      rested = performance.now()
    }
    throw new NotStartedError('The node has stopped')
  }

  /** Anyone in the overlay can write here, so what fails a check is left out. */
  private async read({ value, instance }: Entry): Promise<Report | undefined> {
    const report = await decodeReport(value).catch(() => undefined)
    if (report === undefined || report.peer !== instance || keyOf(report.namespace) !== this.key) return undefined
    return isPlausible(report, Date.now()) ? report : undefined
  }

  private wake(): void {
    for (const wake of [...this.waiting]) wake()
  }
}
