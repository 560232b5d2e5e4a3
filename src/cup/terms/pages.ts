import type { Entry } from '../../core/entry.ts'
import type { Key } from '../../core/key.ts'
import { MAX_ENTRIES } from '../../core/limits.ts'
import type { Peer } from '../../core/overlay.ts'
import type { FirstTimeUpdate } from './messages.ts'

/** Joins the pages of long answers. Two answers' pages never interleave on one channel. */
export class Pages {
  /** The first pages of each neighbour's current answer, if we asked for it. */
  private readonly open = new Map<Peer, { key: Key; entries: Entry[] | undefined; dropped: number }>()

  /** Returns the whole answer with its last page. */
  add(from: Peer, page: FirstTimeUpdate, asked: boolean): FirstTimeUpdate | undefined {
    const earlier = this.open.get(from)
    if (earlier === undefined && !page.more) return page
    const before = earlier?.key === page.key ? earlier.entries : []
    // An answer that is too long is not cut, but thrown away whole.
    const fits = (before?.length ?? 0) + page.entries.length <= MAX_ENTRIES
    const entries = asked && fits ? before?.concat(page.entries) : undefined
    const dropped = (earlier?.key === page.key ? earlier.dropped : 0) + (page.dropped ?? 0)
    if (page.more) this.open.set(from, { key: page.key, entries, dropped })
    else this.open.delete(from)
    if (page.more) return undefined
    // If we have asked anew since its first page went by, the new answer is still to come.
    return entries === undefined ? (asked ? undefined : page) : { ...page, entries, dropped }
  }

  discard(peer: Peer): void {
    this.open.delete(peer)
  }
}
