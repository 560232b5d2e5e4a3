import type { Timer } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import { isCatalog, type Row } from '../core/slots.ts'
import { apply, type Differences, type Follower } from '../cup/watches.ts'
import { instancesKey, revocationsKey } from './keys.ts'
import { type Context, keepFollowing } from './part.ts'
import { isRevoked, type Revoked, revokedIn } from './revocations.ts'

/** For how long changes are held back for a key that we have only just asked for, before the set is called stale. */
const HOLD = 2000
const UNPROVEN = unavailable('the catalog names a provider that has gone, and no other')

/** One of the keys that a view is made of. */
interface Source {
  readonly entries: Map<Row, Entry>
  status: 'opening' | 'live' | 'stale'
  stop?: () => void
}

export interface Subject {
  readonly key: Key
  readonly owner: string | undefined
  /** Whether a catalog's witness is known to have gone, so that its name may or may not have another. */
  isGone(entry: Entry): boolean
}

/**
 * A key's entries as callers see them: with its instances in place of their stand-ins, and without those whose grants are
 * revoked. It is current while all the keys that it is made of are.
 */
export class View {
  private readonly context: Context
  private readonly subject: Subject
  private readonly follower: Follower
  private readonly sources = new Map<Key, Source>()
  /** The rows whose entries say that their providers have instances. */
  private readonly marked = new Set<Row>()
  /** The names whose witnesses prove nothing, until the authority has sent others. */
  private readonly unproven = new Set<Row>()
  private readonly shown = new Set<Row>()
  private unsent: Differences = new Map()
  private revoked: Revoked | undefined
  private told: 'nothing' | 'live' | 'stale' = 'nothing'
  private hold: Timer | undefined

  constructor(context: Context, subject: Subject, follower: Follower) {
    this.context = context
    this.subject = subject
    this.follower = follower
    if (subject.owner !== undefined) this.open(revocationsKey(subject.owner))
    const main: Source = { entries: new Map(), status: 'opening' }
    this.sources.set(subject.key, main)
    main.stop = context.index.follow(subject.key, (news) => this.onNews(subject.key, main, news))
  }

  stop(): void {
    this.hold?.cancel()
    for (const { stop } of this.sources.values()) stop?.()
    this.sources.clear()
  }

  private open(key: Key): void {
    const source: Source = { entries: new Map(), status: 'opening' }
    this.sources.set(key, source)
    source.stop = keepFollowing(this.context, key, (news) => this.onNews(key, source, news))
  }

  private onNews(key: Key, source: Source, news: Parameters<Follower>[0]): void {
    const { key: main, owner } = this.subject
    source.status = news instanceof Map ? 'live' : 'stale'
    if (news instanceof Map) {
      apply(source.entries, news)
      if (owner !== undefined && key === revocationsKey(owner)) this.onRevoked(key, revokedIn(source.entries.values()))
      else for (const [row, entry] of news) this.note(row, entry)
      if (key === main) this.followInstances()
    } else if (news !== 'stale' && this.told === 'nothing') {
      this.fail(news)
      return
    }
    this.tell()
  }

  private onRevoked(from: Key, revoked: Revoked): void {
    this.revoked = revoked
    for (const [key, { entries }] of this.sources) {
      if (key !== from) for (const [row, entry] of entries) this.note(row, entry)
    }
  }

  private note(row: Row, entry: Entry | undefined): void {
    const { instances, grant } = entry?.record ?? {}
    const revoked = isRevoked(grant, this.revoked)
    const unproven = entry !== undefined && isCatalog(this.subject.key) && (revoked || this.subject.isGone(entry))
    this.marked[instances === undefined ? 'delete' : 'add'](row)
    this.unproven[unproven ? 'add' : 'delete'](row)
    if (entry !== undefined && !revoked && instances !== 'only') this.unsent.set(row, entry)
    else if (this.shown.has(row)) this.unsent.set(row, undefined)
    else this.unsent.delete(row)
  }

  private followInstances(): void {
    if (this.marked.size === 0 && this.sources.size === (this.subject.owner === undefined ? 1 : 2)) return
    const key = instancesKey(this.subject.key)
    const source = this.sources.get(key)
    if (this.marked.size > 0 && source === undefined) this.open(key)
    if (this.marked.size > 0 || source === undefined) return
    source.stop?.()
    this.sources.delete(key)
    for (const row of source.entries.keys()) this.note(row, undefined)
  }

  private tell(): void {
    const statuses = [...this.sources.values()].map(({ status }) => status)
    if (statuses.includes('stale')) this.onStale()
    if (statuses.some((status) => status !== 'live') || this.unproven.size > 0) {
      const { clock, timeout } = this.context
      this.hold ??= clock.after(this.told === 'nothing' ? timeout : HOLD, () => this.onHeldTooLong())
      return
    }
    const { unsent, told } = this
    this.hold?.cancel()
    this.hold = undefined
    this.unsent = new Map()
    this.told = 'live'
    for (const [row, entry] of unsent) this.shown[entry === undefined ? 'delete' : 'add'](row)
    if (unsent.size > 0 || told !== 'live') this.follower(unsent)
  }

  private onHeldTooLong(): void {
    this.hold = undefined
    if (this.told === 'nothing' && this.unproven.size > 0) this.fail(UNPROVEN)
    else this.onStale()
  }

  private onStale(): void {
    if (this.told !== 'live') return
    this.told = 'stale'
    this.follower('stale')
  }

  private fail(failure: Failure): void {
    this.stop()
    this.follower(failure)
  }
}
