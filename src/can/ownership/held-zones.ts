import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, intersect, normalise, type Point, sameList, subtract, within, type Zone } from '../../core/zone.ts'
import type { Link, Linked } from '../links/index.ts'
import type { Contact } from '../terms/messages.ts'
import type { Lease } from './lease.ts'

/** Where to get the entries of some zones. */
export interface Sources {
  /** A peer that has them all. The others are asked only without one, or if it fails. */
  readonly giver?: Contact
  /** Peers that may hold copies. */
  readonly holders: readonly Contact[]
  /** Whether the last owner's heirs are among the holders. */
  readonly heirsKnown: boolean
  /** The heirs that had a whole copy when the last owner was lost, perhaps we among them. */
  readonly wholeAt?: readonly Peer[]
}

/** Zones that wait for their entries. */
export interface Arrival extends Sources {
  /**
   * `unverified`: we have served them, and another member may have taken writes there meanwhile. No copy is whole.
   * `lapsed`: the same, but we have only been out of touch, and know of no such member.
   */
  readonly type: 'gained' | 'unverified' | 'lapsed'
  readonly since: number
  zones: readonly Zone[]
}

/** A zone that we no longer claim, and whose taker has yet to fetch its entries from us. */
interface Transfer {
  readonly zone: Zone
  readonly taker: Link
  readonly since: number
  /** Whether we had all its entries. If not, the taker has to recover them in our place. */
  readonly whole: boolean
  /** Whether the taker's own State has shown the zone. */
  claimed: boolean
}

/**
 * Our zones, and every way in which they change. A zone is served unless it waits for its entries, a rival claims it
 * too, or our lease has lapsed. The three are independent, so it doesn't matter in which order they begin and end.
 */
export class HeldZones extends Part<Linked, { lease: Lease }> {
  /** Whether we are giving all our zones away. */
  leaving = false
  readonly arrivals = new Set<Arrival>()
  /** Rises whenever an arrival begins or ends. */
  version = 0
  /** Rises whenever our zones change, or anything but a lapse puts them in doubt. */
  changes = 0
  /** One zone is given away at a time. It may come back before the transfer has ended. */
  transfer: Transfer | undefined
  private disputed: readonly Zone[] = []
  /** Our zones, less those that are arriving or disputed. */
  private proven: readonly Zone[] = []

  serves(place: Point | Zone): boolean {
    return within(this.proven, place) && this.parts.lease.holds()
  }

  /** The zones that we claim and don't serve. */
  withheld(): readonly Zone[] {
    const { table, lease } = this.parts
    return lease.holds() ? subtract(table.zones, this.proven) : table.zones
  }

  awaiting(): Zone[] {
    return normalise([...this.arrivals].flatMap(({ zones }) => zones))
  }

  /** For a founder, which has no one to fetch from. */
  found(zones: readonly Zone[]): void {
    this.setZones([...this.parts.table.zones, ...zones])
  }

  /** After a Grant or a takeover. */
  gain(zones: readonly Zone[], sources: Sources): void {
    this.await(anyOverlap(zones, this.parts.table.zones) ? 'unverified' : 'gained', zones, sources)
    this.found(zones)
  }

  /** After a lapse or an overlap. */
  distrust(zones: readonly Zone[], sources: Sources, type: 'unverified' | 'lapsed' = 'unverified'): void {
    if (zones.length > 0) this.await(type, zones, sources)
  }

  arrived(arrival: Arrival): void {
    this.arrivals.delete(arrival)
    this.version++
    this.prove()
  }

  /** Sets which of our zones a rival claims too. */
  dispute(contested: readonly Zone[]): void {
    if (sameList(contested, this.disputed)) return
    this.disputed = contested
    this.changes++
    this.prove()
  }

  /** The zones go to a rival with the better claim, or to no one. */
  lose(zones: readonly Zone[], successor?: Link): void {
    this.setZones(subtract(this.parts.table.zones, zones), successor)
  }

  give(zone: Zone, taker: Link, whole: boolean): void {
    this.transfer = { zone, taker, since: this.parts.clock.now(), whole, claimed: false }
    this.parts.table.setClaim(taker, [...taker.claimed, zone])
    this.lose([zone], taker)
  }

  /** Records a link's claim. A zone that we have granted it is its own even if a crossing State lacks it. */
  onClaim(link: Link, zones: readonly Zone[]): void {
    const open = this.transfer?.taker.peer === link.peer ? this.transfer : undefined
    if (open !== undefined) open.claimed ||= anyOverlap(zones, [open.zone])
    this.parts.table.setClaim(link, open?.claimed === false ? [...zones, open.zone] : zones)
  }

  endTransfer(): void {
    this.transfer = undefined
  }

  setLeaving(leaving: boolean): void {
    this.leaving = leaving
    this.parts.schedule.soon()
  }

  private await(type: Arrival['type'], zones: readonly Zone[], sources: Sources): void {
    this.arrivals.add({ ...sources, type, zones, since: this.parts.clock.now() })
    this.version++
    if (type !== 'lapsed') this.changes++
    this.prove()
  }

  private setZones(zones: readonly Zone[], successor?: Link): void {
    const { table, emit, schedule } = this.parts
    table.setZones(zones, successor)
    this.changes++
    for (const arrival of this.arrivals) arrival.zones = intersect(arrival.zones, table.zones)
    this.prove()
    emit({ type: 'zones' })
    schedule.soon()
  }

  private prove(): void {
    this.proven = subtract(this.parts.table.zones, [...this.awaiting(), ...this.disputed])
  }
}
