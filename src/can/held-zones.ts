import type { Peer } from '../core/overlay.ts'
import { anyOverlap, intersect, normalise, type Point, subtract, within, type Zone } from '../core/zone.ts'
import type { Emit } from './config.ts'
import type { Contact } from './messages.ts'
import { Part } from './part.ts'
import type { Link, Table } from './table.ts'

/** Where to get the entries of some zones. */
export interface Fetch {
  /** A peer that has them all. The others are asked only without one, or if it fails. */
  readonly giver?: Contact
  /** Peers that may hold copies. */
  readonly holders: readonly Contact[]
  /** Whether the last owner's heirs are among the holders. */
  readonly heirsKnown: boolean
  /** The heirs that had a whole copy when the last owner was lost, perhaps we among them. */
  readonly wholeAt?: readonly Peer[]
}

/** The wait for providers to publish a zone's entries again. */
export interface Recovery {
  readonly type: 'recovering'
}

interface Transfer {
  readonly type: 'transferring'
  readonly zone: Zone
  readonly taker: Link
  readonly since: number
  /** Whether we had all its entries. If not, the taker has to recover them in our place. */
  readonly whole: boolean
  /** Whether the taker's own State has shown the zone. */
  claimed: boolean
}

type Status =
  /** Newly ours, and its entries are still elsewhere. */
  | { readonly type: 'fetching'; readonly fetches: readonly [Fetch] }
  /** Entries may have been lost, and their providers are being asked for them. */
  | Recovery
  | { readonly type: 'serving' }
  /** A linked member claims it too. */
  | { readonly type: 'disputed' }
  /** No neighbour has lately shown that it hears us, so they may be about to take it over. */
  | { readonly type: 'suspended' }
  /** We have served it, but another member may have taken writes there meanwhile. */
  | { readonly type: 'unverified'; readonly fetches: readonly [Fetch, ...Fetch[]] }
  /** We have lost every other member, and they may have taken it over. */
  | { readonly type: 'isolated' }
  /** Granted to a taker, which has yet to fetch its entries from us. */
  | Transfer

const SERVING: Status = { type: 'serving' }
const DISPUTED: Status = { type: 'disputed' }
const SUSPENDED: Status = { type: 'suspended' }
const ISOLATED: Status = { type: 'isolated' }

/** The status of each zone that we hold, and every way in which it changes. Nothing else changes our zones. */
export class HeldZones extends Part<{ table: Table; emit: Emit }> {
  /** Whether we are giving all our zones away. */
  leaving = false
  /** The fetches under way, each with the time at which it began. */
  readonly fetches = new Map<Fetch, number>()
  /** Rises whenever a fetch begins or ends. */
  version = 0
  /** One zone is given away at a time. We no longer claim it, so it may come back before the transfer has ended. */
  transfer: Transfer | undefined
  /** The zones that we claim, by status. No two overlap. */
  private claimed = new Map<Status, Zone[]>()
  private leased = true

  mayAnswer(point: Point): boolean {
    return within(this.claimed.get(SERVING) ?? [], point)
  }

  mayWrite(point: Point): boolean {
    return this.mayAnswer(point) || this.recoveries().some(([, zones]) => within(zones, point))
  }

  /** The zones that we claim and may not answer for. */
  withheld(): Zone[] {
    return this.where((status) => status !== SERVING)
  }

  /** Whether all our zones may be given away. */
  settled(): boolean {
    return [...this.claimed.keys()].every(({ type }) => type === 'serving' || type === 'recovering')
  }

  recoveries(): Array<[Recovery, Zone[]]> {
    return [...this.claimed].filter((each): each is [Recovery, Zone[]] => each[0].type === 'recovering')
  }

  /** The zones that wait for this fetch, or for any. */
  awaiting(fetch?: Fetch): Zone[] {
    return this.where((status) => 'fetches' in status && (fetch === undefined || status.fetches.includes(fetch)))
  }

  /** To serving for a founder, or to recovering if the overlay has had an earlier life. */
  found(zones: readonly Zone[], again = false): void {
    const first: Status = again ? { type: 'recovering' } : SERVING
    this.change(zones, (status) => status ?? first)
    this.publish()
  }

  /** To fetching, after a Grant or a takeover. */
  gain(zones: readonly Zone[], fetch: Fetch): void {
    this.refetch(zones, fetch)
    this.publish()
  }

  /** To unverified, after a freeze, isolation or an overlap. A zone that already waits for a fetch waits for this one too. */
  refetch(zones: readonly Zone[], fetch: Fetch): void {
    this.fetches.set(fetch, this.parts.clock.now())
    this.version++
    this.change(zones, (status) => {
      if (status === undefined) return { type: 'fetching', fetches: [fetch] }
      if ('fetches' in status) return { type: 'unverified', fetches: [...status.fetches, fetch] }
      return { type: 'unverified', fetches: [fetch] }
    })
  }

  /** The last fetch that a zone waits for has ended. To serving if it brought a whole copy, or else to recovering. */
  fetched(fetch: Fetch, whole: boolean): void {
    const recovery: Recovery = { type: 'recovering' }
    this.fetches.delete(fetch)
    this.version++
    this.change(this.awaiting(fetch), (status) => {
      if (status?.type !== 'unverified') return whole ? SERVING : recovery
      // No copy can show what others took while they held the zone too.
      const [first, ...rest] = status.fetches.filter((other) => other !== fetch)
      return first === undefined ? recovery : { type: 'unverified', fetches: [first, ...rest] }
    })
  }

  /** The overlay turns out to have had an earlier life. To recovering, after any fetch that is under way. */
  lackEntries(): void {
    const recovery: Recovery = { type: 'recovering' }
    this.change(this.parts.table.zones, (status) => {
      if (status?.type === 'fetching') return { type: 'unverified', fetches: status.fetches }
      return status === SERVING || status === DISPUTED || status === SUSPENDED ? recovery : status
    })
  }

  /** From recovering to serving. */
  recovered(recovery: Recovery): void {
    this.change(this.claimed.get(recovery) ?? [], () => SERVING)
  }

  /** From any status to isolated. The way back is `refetch`. */
  isolate(): void {
    this.change(this.parts.table.zones, () => ISOLATED)
  }

  /** From serving to disputed in these zones, and back everywhere else. */
  dispute(contested: readonly Zone[]): void {
    this.change(this.claimed.get(DISPUTED) ?? [], () => SERVING)
    this.change(contested, (status) => (status === SERVING ? DISPUTED : status))
  }

  /** From serving to suspended, when our lease has ended. Until `resume`, no zone gets to serving by any other way. */
  suspend(): void {
    this.leased = false
    this.change(this.claimed.get(SERVING) ?? [], () => SUSPENDED)
  }

  resume(): void {
    this.leased = true
    this.change(this.claimed.get(SUSPENDED) ?? [], () => SERVING)
  }

  /** From any status to none: the zones go to a rival with the better claim. */
  lose(zones: readonly Zone[], successor?: Link): void {
    this.change(zones, () => undefined)
    this.publish(successor)
  }

  /** From serving or recovering to transferring. */
  give(zone: Zone, taker: Link): void {
    const whole = this.mayAnswer(zone)
    this.transfer = { type: 'transferring', zone, taker, since: this.parts.clock.now(), whole, claimed: false }
    this.parts.table.setClaim(taker, [...taker.claimed, zone])
    this.lose([zone], taker)
  }

  /** Records a link's claim. A zone that we have granted it is its own even if a crossing State lacks it. */
  onClaim(link: Link, zones: readonly Zone[]): void {
    const open = this.transfer?.taker.peer === link.peer ? this.transfer : undefined
    if (open !== undefined) open.claimed ||= anyOverlap(zones, [open.zone])
    this.parts.table.setClaim(link, open?.claimed === false ? [...zones, open.zone] : zones)
  }

  /** From transferring to none. */
  endTransfer(): void {
    this.transfer = undefined
  }

  leave(): void {
    this.leaving = true
  }

  /** After a leave, for a node that goes on as a client or has found nobody to take its zones. */
  stay(): void {
    this.leaving = false
  }

  private where(test: (status: Status) => boolean): Zone[] {
    const found: Zone[] = []
    for (const [status, zones] of this.claimed) if (test(status)) found.push(...zones)
    return found.length === 0 ? found : normalise(found)
  }

  /** Gives each part of `zones` its next status. `undefined` stands for space that we don't claim. */
  private change(zones: readonly Zone[], next: (status: Status | undefined) => Status | undefined): void {
    if (zones.length === 0) return
    const before = this.claimed
    this.claimed = new Map()
    const put = (wanted: Status | undefined, part: readonly Zone[]): void => {
      if (wanted === undefined || part.length === 0) return
      const status = wanted === SERVING && !this.leased ? SUSPENDED : wanted
      this.claimed.set(status, normalise([...(this.claimed.get(status) ?? []), ...part]))
    }
    for (const [status, held] of before) {
      put(status, subtract(held, zones))
      put(next(status), intersect(held, zones))
    }
    put(next(undefined), subtract(zones, [...before.values()].flat()))
  }

  private publish(successor?: Link): void {
    this.parts.table.setZones([...this.claimed.values()].flat(), successor)
    this.parts.emit({ type: 'zones' })
    this.parts.reviews.soon()
  }
}
