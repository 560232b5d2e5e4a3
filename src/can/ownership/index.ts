/** Which zones are ours, whether we have proof of that, and how zones change hands: by consent, or by takeover. */
import type { Holding, Peer, PlacementHooks } from '../../core/overlay.ts'
import { type Point, subtract, type Zone } from '../../core/zone.ts'
import { contactOf, type Ended, type Link } from '../links/index.ts'
import type { Routed } from '../routing/index.ts'
import type { Contact, Grant, State } from '../terms/messages.ts'
import { Fetcher } from './fetcher.ts'
import { Heirs } from './heirs.ts'
import { HeldZones } from './held-zones.ts'
import { Isolation } from './isolation.ts'
import { Lease } from './lease.ts'
import { Neighbourhood } from './neighbourhood.ts'
import { Surroundings } from './surroundings.ts'
import { Takeover } from './takeover.ts'
import { Transfers } from './transfers.ts'

/** What the subsystems above get of this one and those below. */
export interface Owning extends Routed {
  readonly held: Readonly<Pick<HeldZones, Reading | 'found' | 'distrust' | 'dispute' | 'lose'>>
  readonly ownership: Pick<Ownership, 'cutOff' | 'hasNetwork' | 'concede' | 'hadHole' | 'describe'>
}
type Reading = 'leaving' | 'version' | 'serves' | 'withheld' | 'awaiting'

export class Ownership {
  readonly owning: Owning
  private readonly isolation: Isolation
  private readonly lease: Lease
  private readonly held: HeldZones
  private readonly heirs: Heirs
  private readonly neighbourhood: Neighbourhood
  private readonly surroundings: Surroundings
  private readonly fetcher: Fetcher
  private readonly transfers: Transfers
  private readonly takeover: Takeover

  constructor(routed: Routed) {
    this.isolation = new Isolation(routed)
    this.lease = new Lease(routed, { isolation: this.isolation })
    const held = new HeldZones(routed, { lease: this.lease })
    const heirs = new Heirs(routed, { held })
    this.held = held
    this.heirs = heirs
    this.neighbourhood = new Neighbourhood(routed)
    this.surroundings = new Surroundings(routed, { held })
    this.fetcher = new Fetcher(routed, { held, heirs, surroundings: this.surroundings })
    this.transfers = new Transfers(routed, { held, heirs })
    this.takeover = new Takeover(routed, { held, lease: this.lease })
    this.owning = { ...routed, held, ownership: this }
  }

  get cutOff(): boolean {
    return this.isolation.cutOff
  }

  get takeovers(): number {
    return this.takeover.count
  }

  hasNetwork(since: number): boolean {
    return this.isolation.hasNetwork(since)
  }

  inTouchSince(time: number): boolean {
    return this.lease.inTouchSince(time)
  }

  heirsOf(point: Point): readonly Peer[] | undefined {
    return this.held.serves(point) ? this.heirs.of(point) : undefined
  }

  served(): Holding[] {
    const withheld = this.held.withheld()
    return this.heirs.choose().flatMap(({ zone, heirs }) => subtract([zone], withheld).map((zone) => ({ zone, heirs })))
  }

  inherits(point: Point): boolean {
    return this.takeover.inherits(point)
  }

  holdsWhole(zone: Zone): boolean {
    const { transfer } = this.held
    return transfer !== undefined && zone.startsWith(transfer.zone) ? transfer.whole : this.takeover.hasWholeCopy(zone)
  }

  /** What a detailed State says of our zones, their heirs and those around them. */
  describe(): Pick<State, 'holdings' | 'contacts' | 'survivor'> {
    const { takeover, heirs, neighbourhood } = this
    const unlinked: Contact[] = [...takeover.presumedAlive(), ...neighbourhood.stillVouched()]
    const contacts = heirs.contacts(this.owning.table.zones.length > 0 ? unlinked : [])
    return { holdings: heirs.choose(), contacts, survivor: takeover.survivor }
  }

  concede(zones: readonly Zone[]): void {
    this.takeover.concede(zones)
  }

  hadHole(since: number): boolean {
    return this.takeover.hadHole(since)
  }

  leave(done: () => void): void {
    this.transfers.leave(done)
  }

  /** After a leave, for a node that goes on as a client or has found nobody to take its zones. */
  stay(): void {
    this.held.setLeaving(false)
  }

  onState(link: Link, { client, holdings }: State): void {
    this.held.onClaim(link, client ? [] : holdings.map(({ zone }) => zone))
  }

  onJoin(link: Link, zone: Zone, hooks: PlacementHooks): void {
    this.transfers.onJoin(link, zone, hooks)
  }

  onGrant(link: Link, grant: Grant, asked: boolean): void {
    if (this.transfers.onGrant(link, grant, asked)) this.neighbourhood.introduce(grant.contacts)
  }

  onPong(link: Link, sentAt: number): void {
    if (this.lease.onProof(link, sentAt)) this.afterLapse('lease')
  }

  onEnded({ link, lost, problem, broke = false }: Ended): void {
    if (lost) {
      this.takeover.onLost(link, broke)
      this.isolation.onLost(link)
    }
    if (problem !== undefined) this.isolation.onFailure(problem)
  }

  /**
   * The one way back from a freeze, a lapsed lease or a time without a network. Our neighbours may have given us up
   * meanwhile, so no zone is served until all who may hold its entries have been asked.
   */
  afterLapse(lost: 'time' | 'lease' | 'network'): void {
    const { table } = this.owning
    const sources = { holders: table.neighbours().map(contactOf), heirsKnown: lost !== 'network' }
    this.held.distrust(table.zones, sources, lost === 'time' ? 'unverified' : 'lapsed')
    this.lease.restart()
    this.takeover.onLapse()
  }

  renewLease(): void {
    this.lease.renew()
  }

  /** Finds out whether we are cut off. The subsystems above need that before they reconcile. */
  reconcileStanding(): void {
    const before = this.cutOff
    this.isolation.reconcile(() => this.takeover.knowsEveryOwner())
    this.lease.reconcile()
    if (this.cutOff) {
      for (const arrival of this.held.arrivals) this.held.arrived(arrival)
    } else if (before) {
      // That a peer didn't answer then says nothing about the peer.
      this.owning.links.forgetFailures()
      this.afterLapse('network')
    }
  }

  /** Zones are gained, then fetched, then given away. Heirs and neighbours follow from what is left. */
  reconcile(hooks: PlacementHooks): void {
    this.takeover.reconcile(this.cutOff)
    this.fetcher.reconcile(hooks)
    this.transfers.reconcile(hooks)
    this.heirs.reconcile(hooks)
    this.neighbourhood.reconcile()
    this.surroundings.reconcile()
  }
}
