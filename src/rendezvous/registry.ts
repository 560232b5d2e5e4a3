import { type Logger, NotStartedError } from '@libp2p/interface'
import type { Timer } from '../core/clock.ts'
import { MAX_ENTRIES, MAX_TTL } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { Tally } from '../core/tally.ts'
import { LimitError } from '../errors.ts'
import { RealClock } from '../libp2p/shims/clock.ts'
import { RENDEZVOUS_PREFIX } from '../offer/keys.ts'
import { inTime, pause } from './deadline.ts'
import { type Holding, type Holdings, type Subject, subjectOf } from './holdings.ts'
import type { PeerRecord } from './peer-record.ts'
import { Publisher } from './publisher.ts'
import { keyOf, overflowOf, type Report, reconcile, SETTLING } from './report.ts'
import type { Row, View, ViewContext } from './view.ts'
import { MAX_VIEWS, Views } from './views.ts'

const RETRY = 3000
/** How many reports are put right at once in the background. */
const WORKERS = 64
/** A namespace is followed for so long after its last use, and until then its cookies skip what they have covered. */
const IDLE = 60 * 60_000
/** An unregistration lasts at least so long, so that it meets a registration that was still on its way to us. */
const LEAST_KEEP = 60_000

/** The peer has as many registrations at this point as one may. */
export class PeerLimitError extends LimitError {}

export interface Limits {
  readonly maxRegistrations: number
  readonly maxRegistrationsPerPeer: number
}

export interface Application {
  readonly namespace: string
  readonly peer: Peer
  readonly ttl: number
  /** Signs or checks the peer's records. That is done in the request's turn, so that no later one can overtake it. */
  records(): Promise<readonly PeerRecord[]>
}

type Context = ViewContext & { self: Peer; holdings: Holdings; limits: Limits; log: Logger }

/** The times of a report that replaces these, whatever the other points' clocks say. */
function replacing(earlier: ReadonlyArray<Holding | undefined>, at: number, keep: number): Pick<Report, 'at' | 'keep'> {
  const reports = earlier.flatMap((each) => each?.report ?? [])
  return {
    at: Math.max(at, ...reports.map((report) => report.at + 1)),
    keep: Math.max(keep, ...reports.map((report) => report.keep))
  }
}

/** Takes registrations and their ends, keeps this point's reports right, and gives the namespaces as they stand. */
export class Registry {
  private readonly context: Context
  private readonly views: Views
  private readonly publisher: Publisher
  private readonly clock: RealClock
  /** The last of each subject's tasks, which run one at a time. */
  private readonly tasks = new Map<Subject, Promise<unknown>>()
  private readonly timers = new Map<Subject, Timer>()
  private readonly due = new Map<Subject, { key: string; peer: Peer }>()
  /** What the index has yet to take: unregistrations, and all that an earlier run has stored. */
  private readonly unpublished = new Set<Subject>()
  /** The latter, by namespace. Until they are back, an answer of ours might lack them. */
  private readonly restoring = new Map<string, Set<Peer>>()
  /** Each peer's new reports that are on their way, and count against the limits already. */
  private readonly admitted = new Tally()
  private workers = 0
  private stopped = false

  constructor(context: Context) {
    this.context = context
    this.publisher = new Publisher(context.cup)
    this.clock = new RealClock((error) => context.log.error('%e', error))
    this.views = new Views(context, (view, peer) => {
      const ours = view.peers.get(peer)?.rows.some(({ point }) => point === context.self)
      if (ours === true || context.holdings.all.has(subjectOf(view.key, peer))) this.reviewIn(0, view.key, peer)
    })
    for (const [subject, { report }] of context.holdings.all) {
      const key = keyOf(report.namespace)
      this.unpublished.add(subject)
      this.restoring.set(key, (this.restoring.get(key) ?? new Set<Peer>()).add(report.peer))
      this.reviewIn(0, key, report.peer)
    }
    for (const key of [...this.restoring.keys()].slice(0, MAX_VIEWS)) this.views.open(key)
    this.sweep()
  }

  stop(): void {
    this.stopped = true
    this.clock.stop()
    this.due.clear()
    this.views.closeAll(new NotStartedError('The node has stopped'))
  }

  /** The namespace, once we can vouch for it and it shows what `asker` has asked of us before. */
  async read(namespace: string, asker: Peer, signal: AbortSignal): Promise<View> {
    const key = keyOf(namespace)
    await this.tasks.get(subjectOf(key, asker))
    await this.restored(key, signal)
    return await this.views.open(key).current(signal)
  }

  async restored(key: string, signal: AbortSignal): Promise<void> {
    while (this.restoring.has(key)) await pause(signal)
  }

  async readAll(signal: AbortSignal): Promise<View[]> {
    while (this.restoring.size > 0) await pause(signal)
    const keys = await this.context.cup.list(RENDEZVOUS_PREFIX, { signal })
    if (keys.length > MAX_VIEWS) throw new LimitError(`There are over ${MAX_VIEWS} namespaces, so name one`)
    return await Promise.all(keys.map((key) => this.views.open(key).current(signal)))
  }

  /** Resolves once the index has it. */
  register({ namespace, peer, ttl, records: obtain }: Application, signal: AbortSignal): Promise<void> {
    const key = keyOf(namespace)
    return this.inTurn(key, peer, async (subject) => {
      const records = await obtain()
      const view = await this.views.open(key).current(signal)
      const held = this.context.holdings.all.get(subject)
      const added = held === undefined ? 1 : 0
      if (held === undefined) this.checkRoom(view, peer)
      const now = Date.now()
      const until = now + ttl
      const report = { namespace, peer, until, records, ...replacing([held, ...this.rowsOf(key, peer)], now, until) }
      this.admitted.add(peer, added)
      const holding = await this.put(held?.key, report, signal).finally(() => this.admitted.add(peer, -added))
      await this.keep(key, holding, signal)
    })
  }

  /** The protocol has no way to say that this has failed, so it is stored first and tried until it holds. */
  unregister(namespace: string, peer: Peer, signal: AbortSignal): Promise<void> {
    const { holdings, limits } = this.context
    const key = keyOf(namespace)
    const asked = Date.now()
    const known = this.rowsOf(key, peer)
    return this.inTurn(key, peer, async (subject) => {
      const view = this.views.open(key)
      const seen = await view.current(signal).then(
        () => view.peers.has(peer),
        () => undefined
      )
      const held = holdings.all.get(subject)
      // A full point has a reserve for ending the registrations that exist, or may.
      const reserved = seen !== false && holdings.all.size < 2 * limits.maxRegistrations
      if (held === undefined && !reserved) this.checkRoom(view, peer)
      // One that we have not seen may lie beyond a partition, with any lifetime.
      const least = Date.now() + (seen ? LEAST_KEEP : MAX_TTL)
      // The peer doesn't wait for us, so it may have registered again elsewhere while we were reading the namespace.
      const rows = this.rowsOf(key, peer).filter(({ report: { at } }) => at <= asked || at > Date.now())
      const report = { namespace, peer, until: 0, records: [], ...replacing([held, ...known, ...rows], asked, least) }
      this.unpublished.add(subject)
      this.reviewIn(RETRY, key, peer)
      await holdings.set(subject, { key: held?.key ?? key, report })
      await this.keep(key, await this.put(held?.key, report, signal), signal)
    })
  }

  private checkRoom(view: View, peer: Peer): void {
    const { holdings, limits } = this.context
    if (holdings.countOf(peer) + this.admitted.of(peer) >= limits.maxRegistrationsPerPeer) {
      throw new PeerLimitError(`A peer may have ${limits.maxRegistrationsPerPeer} registrations at this point`)
    }
    if (holdings.all.size + this.admitted.total >= limits.maxRegistrations) {
      throw new LimitError(`This point has its limit of ${limits.maxRegistrations} registrations`)
    }
    if (view.peers.size >= MAX_ENTRIES && !view.peers.has(peer)) {
      throw new LimitError(`The namespace has its limit of ${MAX_ENTRIES} peers`)
    }
  }

  private rowsOf(key: string, peer: Peer): readonly Row[] {
    return this.views.peek(key)?.peers.get(peer)?.rows ?? []
  }

  /** `place` is where our report on the peer has been so far. */
  private async put(place: string | undefined, report: Report, signal: AbortSignal): Promise<Holding> {
    const first = keyOf(report.namespace)
    const key = place ?? first
    try {
      await this.publisher.put(key, report, signal)
      return { key, report }
    } catch (error) {
      // A report that is in the index stays under its key, so that we never have two.
      if (key !== first || !(error instanceof LimitError) || this.publisher.has(key, report.peer)) throw error
      return await this.put(overflowOf(first), report, signal)
    }
  }

  /** The index has taken the report. Waits until our own answers show it. */
  private async keep(key: string, holding: Holding, signal: AbortSignal): Promise<void> {
    const { peer, at } = holding.report
    this.unpublished.delete(subjectOf(key, peer))
    this.reviewIn(0, key, peer)
    await this.context.holdings.set(subjectOf(key, peer), holding)
    const view = this.views.peek(key)
    while (view?.closed.aborted === false && (view.peers.get(peer)?.rows[0].report.at ?? 0) < at) {
      await view.changed(signal)
    }
  }

  private onRestored(key: string, peer: Peer): void {
    const peers = this.restoring.get(key)
    if (peers?.delete(peer) === true && peers.size === 0) this.restoring.delete(key)
  }

  /** Brings our report on a peer into line with the time and with the other points' reports. */
  private async review(key: string, peer: Peer, subject: Subject): Promise<void> {
    const { holdings, self } = this.context
    const rows = this.rowsOf(key, peer)
    const held = holdings.all.get(subject)
    // A run of ours whose datastore is gone has left it, and it could not be found once our anchor had gone.
    const orphan = rows.find(({ point, report }) => point === self && report.at > (held?.report.at ?? 0))
    const own = orphan ?? held
    if (own === undefined) return
    const others = rows.flatMap(({ point, report }) => (point === self ? [] : [report]))
    const now = Date.now()
    const report = reconcile(own.report, others, now)
    if (report === undefined) {
      this.publisher.remove(own.key, peer)
      this.unpublished.delete(subject)
      if (held !== undefined) await holdings.set(subject, undefined)
    } else if (report !== held?.report || this.unpublished.has(subject)) {
      await inTime(undefined, async (signal) => await this.keep(key, await this.put(own.key, report, signal), signal))
    } else {
      const settling = others.map(({ at }) => at + SETTLING).filter((time) => time > now)
      this.reviewIn(Math.min(report.keep, ...settling) - now, key, peer)
    }
  }

  private reviewIn(delay: number, key: string, peer: Peer): void {
    const subject = subjectOf(key, peer)
    const begin = (): void => {
      this.timers.delete(subject)
      this.due.set(subject, { key, peer })
      if (this.workers < WORKERS) void this.work()
    }
    this.timers.get(subject)?.cancel()
    this.timers.set(subject, this.clock.after(delay, begin))
  }

  private async work(): Promise<void> {
    this.workers++
    for (const [subject, { key, peer }] of this.due) {
      this.due.delete(subject)
      try {
        await this.inTurn(key, peer, () => this.review(key, peer, subject))
        this.onRestored(key, peer)
      } catch (error) {
        this.context.log.error('could not publish the report on %s - %e', peer, error)
        // A report for which the index has no room is missing from no answer.
        if (error instanceof LimitError) this.onRestored(key, peer)
        this.reviewIn(RETRY, key, peer)
      }
    }
    this.workers--
  }

  private inTurn(key: string, peer: Peer, task: (subject: Subject) => Promise<void>): Promise<void> {
    const subject = subjectOf(key, peer)
    const result = Promise.resolve(this.tasks.get(subject)).then(() => {
      if (this.stopped) throw new NotStartedError('The node has stopped')
      return task(subject)
    })
    const last: Promise<unknown> = result
      .catch(() => {})
      .then(() => this.tasks.get(subject) === last && this.tasks.delete(subject))
    this.tasks.set(subject, last)
    return result
  }

  private sweep(): void {
    this.views.closeIdle(IDLE, (key) => this.publisher.has(key) || this.publisher.has(overflowOf(key)))
    this.clock.after(IDLE / 10, () => this.sweep())
  }
}
