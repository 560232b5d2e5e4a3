import { CLOCK_TOLERANCE } from '../../core/limits.ts'
import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Context, Problem } from '../terms/config.ts'
import type { CanMessage, Objection, Reading } from '../terms/messages.ts'
import type { Link, Table } from './table.ts'

/** How far apart the times of two linked peers may be. The rest of the tolerance is for an entry's time on its way. */
const MAX_OFFSET = CLOCK_TOLERANCE - 15_000
/** An offset up to this may be no more than a message's time on its way. */
const NOISE = 5000
/** How long a step, or a member's disagreement, is remembered. */
const MEMORY = 60_000
const MAX_DISSENTERS = 64
/** What a clock that has just stepped counts for, against one that has not. */
const DOUBTFUL = 1 / 3
const STAMPED = new Set(['state', 'ping', 'pong', 'decline'])

/** A peer's time, less our monotonic clock. So it stays true when our wall clock steps. */
type Heard = { readonly origin: number; readonly steady: boolean; readonly at: number }

function describe(offset: number): string {
  return `${Math.round(Math.abs(offset) / 1000)} s ${offset > 0 ? 'ahead of' : 'behind'}`
}

/**
 * Keeps the overlay on one time. A peer whose clock is too far off gets no link. The others sign and check entries by
 * the mean of their linked members' times, so two that are off in opposite ways still accept each other's entries.
 */
export class Clocks extends Part<Context, { table: Table }> {
  private correction = 0
  private origin = this.parts.wallClock() - this.parts.clock.now()
  private doubtUntil = -Infinity
  private warnedAt = -Infinity
  private readonly linked = new WeakMap<Link, Heard>()
  /** The steady members that we wanted a link with, and whose time was too far from ours. */
  private readonly dissenters = new Map<Peer, Heard>()

  /** The overlay's time, in ms since 1970. */
  time(): number {
    return this.parts.wallClock() + this.correction
  }

  /** Adds our time to the messages that open, keep and end a link. */
  stamp(message: CanMessage): CanMessage {
    return STAMPED.has(message.type) ? { ...message, clock: this.reading() } : message
  }

  /** Tells whether our wall clock has jumped ahead, or too far, since the last call. Then no link can be trusted. */
  stepped(): boolean {
    const now = this.parts.clock.now()
    const before = this.origin
    this.origin = this.parts.wallClock() - now
    const jump = Math.abs(this.origin - before)
    if (jump > NOISE) this.correct()
    // On most systems the monotonic clock stands still during a sleep, which then shows as a step forward.
    if (jump <= MAX_OFFSET && Math.abs(this.correction) <= MAX_OFFSET) return this.origin - before > NOISE
    this.correction = 0
    this.doubtUntil = now + MEMORY
    return true
  }

  /** Takes a peer's reading, and tells why that peer may have no link, if it may not. */
  check(peer: Peer, reading: Reading | undefined): Objection | undefined {
    if (reading === undefined) return undefined
    const { table, clock, emit } = this.parts
    const heard = this.hear(reading)
    const offset = this.offsetFrom(heard)
    const dissented = this.dissenters.delete(peer)
    if (Math.abs(offset) <= MAX_OFFSET) return undefined
    // A greeting that we didn't ask for may have waited for any time, and anyone can send one.
    const wanted = (table.links.get(peer)?.need ?? 'nothing') !== 'nothing'
    if ((wanted || dissented) && reading.steady && this.dissenters.size < MAX_DISSENTERS)
      this.dissenters.set(peer, heard)
    const limit = `, and ${MAX_OFFSET / 1000} s is the limit`
    if (clock.now() - this.warnedAt >= MEMORY) {
      this.warnedAt = clock.now()
      const message = `no link with ${peer}, whose clock is ${describe(-offset)} this node's${limit}`
      emit({ type: 'warning', code: 'clock', peer, message })
    }
    const detail = `this node's clock is ${describe(offset)} that peer's${limit}`
    return { reason: 'clock', detail, told: `your clock is ${describe(-offset)} the overlay's${limit}` }
  }

  /** Records a reading that has passed the check. */
  record(link: Link, reading: Reading | undefined): void {
    if (reading === undefined || link.state?.client !== false) return
    const heard = this.hear(reading)
    this.linked.set(link, heard)
    // Most keep-alives only confirm that there is nothing to correct.
    if (this.correction !== 0 || this.lead(heard) !== 0) this.correct()
  }

  /** Why we must stay out of the overlay, if more members disagree with our clock than agree. */
  reconcile(): Problem | undefined {
    const { table, clock, schedule } = this.parts
    this.correct()
    if (this.dissenters.size === 0) return undefined
    for (const [peer, { at }] of this.dissenters) if (schedule.reached(at + MEMORY)) this.dissenters.delete(peer)
    const offsets = [...this.dissenters.values()].map((heard) => this.offsetFrom(heard))
    const against = offsets.filter((offset) => Math.abs(offset) > MAX_OFFSET).sort((a, b) => a - b)
    const agreeing = [...table.links.values()].flatMap((link) => this.linked.get(link) ?? [])
    const placed = table.zones.length > 0
    if (!placed && agreeing.some(({ steady }) => steady)) return undefined
    const weight = this.inDoubt() ? DOUBTFUL : 1
    const support = agreeing.reduce((sum, { steady }) => sum + (steady ? 1 : weight), placed ? weight : 0)
    if (against.length <= support) return undefined
    if (placed || this.inDoubt()) this.doubtUntil = clock.now() + MEMORY
    const offset = describe(against[against.length >> 1] ?? 0)
    return {
      reason: 'clock',
      detail: `this node's clock is ${offset} the overlay's, and ${MAX_OFFSET / 1000} s is the limit`
    }
  }

  private reading(): Reading {
    return { time: Math.max(Math.round(this.time()), 0), steady: this.parts.table.zones.length > 0 && !this.inDoubt() }
  }

  private inDoubt(): boolean {
    return this.parts.clock.now() < this.doubtUntil
  }

  private hear({ time, steady }: Reading): Heard {
    const at = this.parts.clock.now()
    return { origin: time - at, steady, at }
  }

  private offsetFrom({ origin }: Heard): number {
    return this.origin + this.correction - origin
  }

  /** How far a peer's time is ahead of our wall clock, or zero if that may be noise. */
  private lead({ origin }: Heard): number {
    return Math.abs(origin - this.origin) > NOISE ? origin - this.origin : 0
  }

  /** A member's own clock is part of the mean, which ties the overlay's time to the true one. */
  private correct(): void {
    const { table } = this.parts
    let count = table.zones.length > 0 ? 1 : 0
    let sum = 0
    for (const link of table.links.values()) {
      const heard = link.zones.length > 0 ? this.linked.get(link) : undefined
      if (heard === undefined) continue
      count++
      sum += this.lead(heard)
    }
    this.correction = count === 0 ? 0 : sum / count
  }
}
