import { type Entry, isWithdrawal } from '../core/entry.ts'
import { MAX_INCARNATIONS, MAX_TTL } from '../core/limits.ts'
import { NOTICE_ECHO, type Will } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'

export function covers({ sequence, incarnation, final }: Will, entry: Entry): boolean {
  const { record } = entry
  const concerned = (record.ephemeral === true || final === true) && !isWithdrawal(entry)
  return concerned && record.incarnation === incarnation && record.sequence <= sequence
}

/**
 * The entry as its provider's latest testimony leaves it. A hidden entry keeps its sequence number, so nothing older can
 * take its place. An older provider's can't be shown again, since its refutation may come from another process.
 */
export function judged(entry: Entry, will: Will | undefined): Entry {
  const { record, expires, forgotten, hiddenUntil } = entry
  if (will === undefined || !covers(will, entry)) return entry
  if (will.alive) return hiddenUntil === undefined ? entry : { record, expires: hiddenUntil, forgotten }
  if (hiddenUntil !== undefined) return entry
  return { record, expires: -Infinity, forgotten, hiddenUntil: will.incarnation === undefined ? -Infinity : expires }
}

/** The latest testimony of each incarnation of each provider, and when we got it, for as long as an entry can live. */
export class Testimonies<Held extends { readonly will: Will; readonly at: number }> {
  private readonly byProvider = new Map<Peer, Held[]>()
  private readonly limit: number
  private readonly mustStay: (held: Held) => boolean

  constructor(limit: number, mustStay: (held: Held) => boolean) {
    this.limit = limit
    this.mustStay = mustStay
  }

  of(provider: Peer): readonly Held[] {
    return this.byProvider.get(provider) ?? []
  }

  all(): Held[] {
    return [...this.byProvider.values()].flat()
  }

  get({ provider, incarnation }: Pick<Will, 'provider' | 'incarnation'>): Held | undefined {
    return this.byProvider.get(provider)?.find(({ will }) => will.incarnation === incarnation)
  }

  isNews(will: Will): boolean {
    return will.sequence > (this.get(will)?.will.sequence ?? 0)
  }

  /** Forgets the oldest that may go, if that is what it takes to have room for one of this provider's. */
  makeRoom(provider: Peer): boolean {
    const own = this.of(provider)
    if (own.length > 0) return own.length < MAX_INCARNATIONS || !own.every(this.mustStay)
    for (const [other, held] of this.byProvider) {
      if (this.byProvider.size < this.limit) break
      if (!held.some(this.mustStay)) this.byProvider.delete(other)
    }
    return this.byProvider.size < this.limit
  }

  set(held: Held): void {
    const { provider, incarnation } = held.will
    const others = this.of(provider).filter(({ will }) => will.incarnation !== incarnation)
    this.byProvider.delete(provider)
    this.byProvider.set(provider, [...others, held].slice(-MAX_INCARNATIONS))
  }

  forgetOld(now: number): void {
    for (const [provider, held] of this.byProvider) {
      if (held.every(({ at }) => at + MAX_TTL + NOTICE_ECHO <= now)) this.byProvider.delete(provider)
    }
  }
}
