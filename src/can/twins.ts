import type { Peer } from '../core/overlay.ts'
import type { Problem, Send } from './config.ts'
import type { Links } from './links.ts'
import type { CanMessage, Decline, Run } from './messages.ts'
import { Part } from './part.ts'
import type { Link } from './table.ts'

const DETAIL = 'duplicate identity: another running node has this peer id'
/** One Pong may be a dead process's last. */
const PONGS = 2
/** How long a refused node keeps away from all members, and how long it believes the refusal. */
const REST = 3000
const MEMORY = 30_000

/** Gets the Decline for a newcomer that is refused, and nothing for one that is let in. */
export type Verdict = (refusal?: Decline) => void

/** Of two runs of one identity, the one that had a place in the overlay first may stay. */
export function isSenior(run: Run, other: Run): boolean {
  return run.since === other.since ? run.id < other.id : (run.since || Infinity) < (other.since || Infinity)
}

/** Tells two processes with one identity apart: a linked peer's twin from its restart, and our own twin from us. */
export class Twins extends Part<{ runId: number; links: Links; send: Send }> {
  run: Run = { id: this.parts.runId, since: 0 }
  private refusedAt = -Infinity
  private readonly contests = new Map<Peer, { link: Link; until: number; pongs: number; verdicts: Verdict[] }>()

  /** A linked peer's id has greeted us on another connection. The newcomer waits while we ask if the first lives. */
  contest(peer: Peer, greeting: CanMessage | undefined, verdict: Verdict): void {
    const { links, send, timing, clock, reviews } = this.parts
    const link = links.heard(peer)
    const [first, second] = [link?.state?.run, greeting?.type === 'state' ? greeting.run : undefined]
    if (link === undefined || (first && second && (first.id === second.id || isSenior(second, first)))) {
      verdict()
      return
    }
    const contest = this.contests.get(peer) ?? { link, until: clock.now() + timing.settle, pongs: 0, verdicts: [] }
    this.contests.set(peer, contest)
    if (contest.verdicts.push(verdict) === 1) send(peer, { type: 'ping' })
    reviews.soon()
  }

  onPong(link: Link): void {
    const contest = this.contests.get(link.peer)
    if (contest?.link !== link) return
    if (++contest.pongs < PONGS) {
      this.parts.send(link.peer, { type: 'ping' })
      return
    }
    this.contests.delete(link.peer)
    for (const verdict of contest.verdicts) verdict({ type: 'decline', reason: 'duplicate', detail: DETAIL })
  }

  /** Lets in the newcomers whose rivals are gone or silent. */
  review(): void {
    const { links, reviews } = this.parts
    for (const [peer, { link, until, verdicts }] of this.contests) {
      if (links.heard(peer) === link && !reviews.reached(until)) continue
      this.contests.delete(peer)
      for (const verdict of verdicts) verdict()
    }
  }

  /** We have a place in the overlay, at this time of the overlay's. */
  onPlaced(time: number): void {
    if (this.run.since === 0) this.run = { ...this.run, since: Math.max(Math.round(time), 1) }
  }

  /** A senior run of our identity lives. */
  onRefused(): void {
    this.refusedAt = this.parts.clock.now()
    this.run = { ...this.run, since: 0 }
    this.parts.reviews.soon()
  }

  /** A search has found no senior run. */
  onAlone(): void {
    if (!this.resting()) this.refusedAt = -Infinity
  }

  /** Whether we must have no link for now, since any would take the place of one with the senior run. */
  resting(): boolean {
    return !this.parts.reviews.reached(this.refusedAt + REST)
  }

  /** Why we must stay out of the overlay, if we must. */
  problem(): Problem | undefined {
    const { reviews, self } = this.parts
    return reviews.reached(this.refusedAt + MEMORY) ? undefined : { reason: 'duplicate', detail: `${DETAIL}, ${self}` }
  }
}
