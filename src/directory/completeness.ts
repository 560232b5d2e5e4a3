import type { Timer } from '../core/clock.ts'
import { type Entry, isFresh } from '../core/entry.ts'
import { type Failure, unavailable } from '../core/failure.ts'
import { MAX_LISTED } from '../core/limits.ts'
import type { Backlog } from '../core/notice.ts'
import type { Placement } from '../core/overlay.ts'
import { type Slot, slotOf } from '../core/slots.ts'
import { anyOverlap, intersect, type Point, subtract, within, type Zone } from '../core/zone.ts'
import { DirectoryPart } from './config.ts'
import type { Doubts } from './doubts.ts'
import type { Delivery } from './messages.ts'
import { Recovery } from './recovery.ts'

export const CHANGING_HANDS = unavailable('the zone is changing hands')
const RECOVERING = unavailable("the zone's entries are being recovered from their providers")
const NO_ROOM: Failure = { fault: 'limit', detail: "the authority's directory had no room for its whole zone" }
/** How often stalled providers are looked for. */
const TICK = 1000

type Parts = {
  overlay: Placement
  doubts: Doubts
  /** `objection` may say something else now. If `narrowed`, it has only ceased to object to some points. */
  onChange(narrowed: boolean): void
}

/** Knows which of our entries may be missing. It alone says whether we may answer for a point. */
export class Completeness extends DirectoryPart<Parts> {
  private readonly recoveries = new Set<Recovery>()
  /** The live entries that found no room here. Past a bound, only their zones and the last expiry are kept. */
  private readonly refused = new Map<Point, Map<Slot, { readonly sequence: number; readonly until: number }>>()
  private overflow = { zones: [] as readonly Zone[], until: -Infinity }
  private timer: Timer | undefined

  /** Why we may not answer for the point. An answer takes proof that it is ours, and proof that no entry is missing. */
  objection(point: Point): Failure | undefined {
    if (!this.parts.overlay.serves(point)) return CHANGING_HANDS
    if (this.parts.doubts.points.has(point)) return RECOVERING
    for (const recovery of this.recoveries) if (recovery.holdsUp(point)) return RECOVERING
    return this.lacksRoom(point) ? NO_ROOM : undefined
  }

  /** Like `objection`, for a query that will wait. Providers that still have much to send then send its key first. */
  ask(point: Point): Failure | undefined {
    for (const recovery of this.recoveries) recovery.want(point)
    return this.objection(point)
  }

  /** The zones that wait for their providers. */
  recovering(): Zone[] {
    return [...this.recoveries].flatMap((recovery) => (recovery.isOpen() ? recovery.zones : []))
  }

  /** Whether a copy of what we hold of the zone would be all of it. */
  isWhole(zone: Zone): boolean {
    for (const point of this.parts.doubts.points.keys()) if (point.startsWith(zone)) return false
    for (const point of this.refused.keys()) if (point.startsWith(zone) && this.lacksRoom(point)) return false
    return !anyOverlap([...this.recovering(), ...this.overflowing()], [zone])
  }

  /** Entries of the zones may be missing. No earlier proof will do for them now. */
  open(zones: readonly Zone[]): Recovery {
    const recovery = new Recovery(this.parts.clock, zones, this.parts.onChange)
    for (const earlier of this.recoveries) earlier.zones = subtract(earlier.zones, zones)
    this.recoveries.add(recovery)
    this.parts.onChange(false)
    this.reconcile()
    return recovery
  }

  onBacklog(backlog: Backlog, done: (delivery: Delivery) => void): void {
    const recovery = [...this.recoveries].find(({ ids }) => ids.has(backlog.id))
    if (recovery === undefined) done({})
    else recovery.onBacklog(backlog, done)
  }

  /** An entry has found no room. That makes our answer false if it was handed over, or may have been recalled. */
  onRefused(entry: Entry, point: Point, handedOver: boolean): void {
    const { overlay, clock, onChange } = this.parts
    const { record } = entry
    if (!isFresh(entry, clock.now()) || !(handedOver || within(this.recovering(), point))) return
    const slots = this.refused.get(point) ?? new Map()
    if (Math.max(this.refused.size, slots.size) < MAX_LISTED)
      this.refused.set(point, slots.set(slotOf(record), { sequence: record.sequence, until: entry.expires }))
    else this.overflow = { zones: overlay.zones, until: Math.max(this.overflow.until, entry.expires) }
    onChange(false)
  }

  onStored({ record }: Entry, point: Point, added: boolean): void {
    const slots = this.refused.get(point)
    for (const recovery of added ? this.recoveries : []) recovery.onAdded(point, record.provider)
    if (slots === undefined || record.sequence < (slots.get(slotOf(record))?.sequence ?? Infinity)) return
    slots.delete(slotOf(record))
    this.parts.onChange(false)
  }

  /** Keeps to the zones that are still ours, and forgets what no longer matters. */
  reconcile(): void {
    const { overlay, clock } = this.parts
    const { zones, timing } = overlay
    for (const recovery of this.recoveries)
      if (!recovery.reconcile(zones, timing.failure)) this.recoveries.delete(recovery)
    this.overflow.zones = intersect(this.overflowing(), zones)
    for (const point of this.refused.keys()) if (!this.lacksRoom(point)) this.refused.delete(point)
    this.timer?.cancel()
    if (this.recoveries.size > 0) this.timer = clock.after(TICK, () => this.reconcile())
  }

  private overflowing(): readonly Zone[] {
    const { zones, until } = this.overflow
    return zones.length > 0 && until > this.parts.clock.now() ? zones : []
  }

  private lacksRoom(point: Point): boolean {
    for (const { until } of this.refused.get(point)?.values() ?? []) if (until > this.parts.clock.now()) return true
    return within(this.overflowing(), point)
  }
}
