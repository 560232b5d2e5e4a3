import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Link, Linked } from '../links/index.ts'
import type { Problem } from '../terms/config.ts'
import type { CanMessage, Decline, Incarnation } from '../terms/messages.ts'

const DETAIL = 'duplicate identity: another running node has this peer id'
/** One Pong may be a dead process's last. */
const PONGS = 2
/** How long a refused node keeps away from all members, and how long it believes the refusal. */
const REST = 3000
const MEMORY = 30_000

/** Gets the Decline for a newcomer that is refused, and nothing for one that is let in. */
export type Ruling = (refusal?: Decline) => void

/** Of two incarnations of one identity, the one that had a place in the overlay first may stay. */
export function isSenior(run: Incarnation, other: Incarnation): boolean {
  return run.since === other.since ? run.id < other.id : (run.since || Infinity) < (other.since || Infinity)
}

/** Tells two processes with one identity apart: a linked peer's duplicate from its restart, and our own duplicate from us. */
export class Duplicates extends Part<Linked> {
  run: Incarnation = { id: this.parts.incarnation, since: 0 }
  private refusedAt = -Infinity
  private readonly contests = new Map<Peer, { link: Link; until: number; pongs: number; rulings: Ruling[] }>()

  /** A linked peer's id has greeted us on another connection. The newcomer waits while we ask if the first lives. */
  contest(peer: Peer, greeting: CanMessage | undefined, ruling: Ruling): void {
    const { links, timing, clock, schedule } = this.parts
    const link = links.heard(peer)
    const [first, second] = [link?.state?.run, greeting?.type === 'state' ? greeting.run : undefined]
    if (link === undefined || (first && second && (first.id === second.id || isSenior(second, first)))) {
      ruling()
      return
    }
    const contest = this.contests.get(peer) ?? { link, until: clock.now() + timing.settle, pongs: 0, rulings: [] }
    this.contests.set(peer, contest)
    if (contest.rulings.push(ruling) === 1) links.send(peer, { type: 'ping' })
    schedule.soon()
  }

  onPong(link: Link): void {
    const contest = this.contests.get(link.peer)
    if (contest?.link !== link) return
    if (++contest.pongs < PONGS) {
      this.parts.links.send(link.peer, { type: 'ping' })
      return
    }
    this.contests.delete(link.peer)
    for (const ruling of contest.rulings) ruling({ type: 'decline', reason: 'duplicate', detail: DETAIL })
  }

  /** Lets in the newcomers whose rivals are gone or silent. */
  reconcile(): void {
    const { links, schedule } = this.parts
    for (const [peer, { link, until, rulings }] of this.contests) {
      if (links.heard(peer) === link && !schedule.reached(until)) continue
      this.contests.delete(peer)
      for (const ruling of rulings) ruling()
    }
  }

  /** We have a place in the overlay, at this time of the overlay's. */
  onPlaced(time: number): void {
    if (this.run.since === 0) this.run = { ...this.run, since: Math.max(Math.round(time), 1) }
  }

  /** A senior incarnation of our identity lives. */
  onRefused(): void {
    this.refusedAt = this.parts.clock.now()
    this.run = { ...this.run, since: 0 }
    this.parts.schedule.soon()
  }

  /** A search has found no senior incarnation. */
  onAlone(): void {
    if (!this.resting()) this.refusedAt = -Infinity
  }

  /** Whether we must have no link for now, since any would take the place of one with the senior incarnation. */
  resting(): boolean {
    return !this.parts.schedule.reached(this.refusedAt + REST)
  }

  /** Why we must stay out of the overlay, if we must. */
  problem(): Problem | undefined {
    const { schedule, self } = this.parts
    return schedule.reached(this.refusedAt + MEMORY) ? undefined : { reason: 'duplicate', detail: `${DETAIL}, ${self}` }
  }
}
