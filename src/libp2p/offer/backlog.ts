import type { Entry as IndexEntry } from '../../core/entry.ts'
import type { Row } from '../../core/slots.ts'
import { apply, type Differences, differs } from '../../cup/watches.ts'

/** No row is empty. In the backlog, this one marks where the reader will have caught up. */
const LIVE = ''

export type RawChange = { type: 'added' | 'updated' | 'removed'; entry: IndexEntry } | { type: 'live' | 'stale' }

/** What a reader has yet to be told. It holds one change for each row at most, however slow the reader is. */
export class Backlog {
  private readonly known = new Map<Row, IndexEntry>()
  private readonly unread: Differences = new Map()
  /** A new iterator would have to skip all that has been deleted. */
  private cursor = this.unread.entries()
  /** `undefined` before the first news. */
  private stale: boolean | undefined
  private toldLive = false

  add(news: Differences | 'stale'): void {
    const { known, unread } = this
    this.stale = news === 'stale'
    if (news === 'stale') {
      unread.delete(LIVE)
      return
    }
    for (const [row, entry] of news) {
      if (differs(known.get(row), entry)) {
        unread.set(row, entry)
      } else {
        unread.delete(row)
        if (entry !== undefined) known.set(row, entry)
      }
    }
    if (!this.toldLive) unread.set(LIVE, undefined)
    // An iterator that isn't moved keeps every earlier table of its map alive.
    this.cursor = unread.entries()
  }

  /** The whole set, if it is the first or has changed. */
  takeSet(): IndexEntry[] | undefined {
    if (this.toldLive ? this.unread.size === 0 : this.stale === undefined) return undefined
    this.toldLive = true
    apply(this.known, this.unread)
    this.unread.clear()
    return [...this.known.values()]
  }

  takeChange(): RawChange | undefined {
    const { known, unread } = this
    if (this.stale && this.toldLive) {
      this.toldLive = false
      return { type: 'stale' }
    }
    if (unread.size === 0) return undefined
    const [row, entry] = this.cursor.next().value as [Row, IndexEntry | undefined]
    const before = known.get(row)
    unread.delete(row)
    if (entry !== undefined) {
      known.set(row, entry)
      return { type: before === undefined ? 'added' : 'updated', entry }
    }
    if (before !== undefined && known.delete(row)) return { type: 'removed', entry: before }
    this.toldLive = true
    return { type: 'live' }
  }
}
