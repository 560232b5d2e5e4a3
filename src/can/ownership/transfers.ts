import { MAX_ZONES } from '../../core/limits.ts'
import type { Peer, PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, sibling, subtract, within, type Zone } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import { contactOf, isStaying, type Link } from '../links/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Grant } from '../terms/messages.ts'
import { type Heirs, rankHeirs } from './heirs.ts'
import type { HeldZones } from './held-zones.ts'

/**
 * Zones that change hands by consent: a split for a joiner, a spare zone passed on, and all of a leaver's. One
 * transfer is open at a time, from the Grant until the taker has fetched the entries.
 */
export class Transfers extends Part<Linked, { held: HeldZones; heirs: Heirs }> {
  /** The zone that we last shared with each recent joiner. */
  private readonly splits = new Map<Peer, { zone: Zone; until: number }>()
  private lastGiven: { zone: Zone; until: number } | undefined
  /** Since when we have had a zone to spare, and when we will pass it on. */
  private spareSince: number | undefined
  private reassignAt: number | undefined
  private onLeft: (() => void) | undefined

  /** Gives all zones away, then calls `done`. If all around us are leaving too, there is no one to wait for. */
  leave(done: () => void): void {
    this.parts.held.setLeaving(true)
    this.onLeft = done
  }

  onJoin(joiner: Link, zone: Zone, hooks: PlacementHooks): void {
    const { table, links, held, space, timing, clock } = this.parts
    const now = clock.now()
    for (const [peer, { until }] of this.splits) if (until <= now) this.splits.delete(peer)
    // A peer that joins, drops its zone and joins again would otherwise halve ours without end.
    const again = zone.length > (this.splits.get(joiner.peer)?.zone ?? zone).length
    const eligible = joiner.claimed.length === 0 && joiner.state?.client === false && !again
    if (
      !eligible ||
      this.busy() ||
      this.keepsSpare(hooks) ||
      held.leaving ||
      !table.zones.includes(zone) ||
      zone.length >= space.depth
    ) {
      links.send(joiner.peer, { type: 'decline', reason: 'busy', detail: 'this zone cannot be shared now' })
    } else {
      this.splits.set(joiner.peer, { zone, until: now + timing.vacancy })
      this.give(table.zones.length > 1 ? zone : `${zone}1`, joiner, hooks)
    }
  }

  /**
   * Unless we asked for one, we take only a zone that we know to be the giver's, which we can know only of a zone that
   * borders ours, or did until our own transfer crossed this one. Tells whether we took it.
   */
  onGrant(giver: Link, { zone, contacts, keepers }: Grant, asked: boolean): boolean {
    const { table, held, space, config, clock } = this.parts
    const crossed = this.lastGiven !== undefined && clock.now() < this.lastGiven.until ? [this.lastGiven.zone] : []
    const known = within(giver.zones, zone) && space.anyTouch([...table.zones, ...crossed], [zone])
    const room = table.zones.length < MAX_ZONES && held.arrivals.size < MAX_ZONES
    if (!(known || asked) || config.client || !room) return false
    const from = contactOf(giver)
    table.setClaim(giver, subtract(giver.claimed, [zone]))
    const holders = contacts.filter(({ peer }) => keepers.includes(peer))
    held.gain([zone], { giver: from, holders, heirsKnown: true })
    return true
  }

  reconcile(hooks: PlacementHooks): void {
    this.reconcileOpenTransfer(hooks)
    if (this.parts.held.leaving) this.reconcileLeave(hooks)
    else this.reconcileSpareZones(hooks)
  }

  private busy(): boolean {
    return this.parts.held.transfer !== undefined || this.parts.held.withheld().length > 0
  }

  /** A zone that is passed on while it is being recovered must be recalled anew, at a cost to every member. */
  private keepsSpare(hooks: PlacementHooks): boolean {
    return this.parts.table.zones.length > 1 && hooks.incomplete().length > 0
  }

  private give(zone: Zone, taker: Link, hooks: PlacementHooks): void {
    const { links, held, heirs, timing, clock } = this.parts
    const holders = heirs.copyHolders().map(({ peer }) => peer)
    const contacts = heirs.contacts().filter(({ peer }) => peer !== taker.peer)
    const keepers = contacts.map(({ peer }) => peer).filter((peer) => holders.includes(peer))
    links.send(taker.peer, { type: 'grant', zone, contacts, keepers })
    this.lastGiven = { zone, until: clock.now() + timing.grant }
    held.give(zone, taker, !anyOverlap(hooks.incomplete(), [zone]))
  }

  private reconcileOpenTransfer(hooks: PlacementHooks): void {
    const { table, links, held, timing, schedule } = this.parts
    if (held.transfer === undefined) return
    const { taker, zone, since, claimed, whole } = held.transfer
    links.want(taker)
    const served = taker.state?.detailed === true && !anyOverlap(taker.state.arriving, [zone])
    // A zone that lacked entries stays arriving for as long as its recall takes, and other joiners can't wait for that.
    const fetched = claimed && (served || (!whole && !held.leaving))
    const lost = table.links.get(taker.peer) !== taker
    if (!fetched && !lost && !schedule.reached(since + (claimed ? timing.transfer : timing.grant))) return
    held.endTransfer()
    // The taker may be alive, and serving the zone without its entries.
    if (!fetched) hooks.yielded([zone])
    // A zone that was never claimed leaves a gap, which the takeover rules fill.
    if (!lost && !claimed) table.setClaim(taker, subtract(taker.claimed, [zone]))
  }

  private reconcileLeave(hooks: PlacementHooks): void {
    const { table, links, heirs, space } = this.parts
    if (this.busy() || this.onLeft === undefined) return
    const staying = table.members().filter(isStaying)
    for (const zone of table.zones) {
      const [taker] = rankHeirs(space, zone, staying)
      if (taker === undefined || !space.anyTouch([zone], taker.zones)) continue
      this.give(zone, taker, hooks)
      return
    }
    if (table.zones.length > 0) {
      // All our neighbours are leaving as well. If anyone stays, their zones will bring it to our border.
      for (const link of staying) links.want(link, 'zones')
      if (staying.length > 0) return
      const beside = [...table.links.values()].filter((link) => link.near || link.claimed.length === 0)
      const further = beside.flatMap((link) => (link.state === undefined ? [contactOf(link)] : link.state.contacts))
      if (!links.consult([...heirs.copyHolders(), ...further])) return
    }
    const done = this.onLeft
    this.onLeft = undefined
    done()
  }

  /**
   * A node with several zones gives its smallest to a neighbour under that zone's sibling. The taker either merges the
   * two, or now has a still smaller zone to give, so the chain ends in a merge.
   */
  private reconcileSpareZones(hooks: PlacementHooks): void {
    const { table, space, clock, schedule } = this.parts
    const waits = table.zones.length < 2 || this.busy() || this.keepsSpare(hooks)
    this.spareSince = waits ? undefined : (this.spareSince ?? clock.now())
    if (this.spareSince === undefined || this.awaitsNeighbour(this.spareSince) || table.rivals().length > 0) {
      this.reassignAt = undefined
      return
    }
    this.reassignAt ??= clock.now() + TIMING.reassign * (1 + clock.random())
    if (!schedule.reached(this.reassignAt)) return
    const zone = smallest(table.zones)
    const under = (link: Link): boolean => link.zones.some((other) => other.startsWith(sibling(zone)))
    const [taker] = rankHeirs(space, zone, table.neighbours().filter(isStaying).filter(under))
    if (taker === undefined) return
    // Two nodes that would each give the other its half would only swap them. The upper half moves.
    const mutual = taker.claimed.length > 1 && smallest(taker.claimed) === sibling(zone)
    if (!mutual || zone.endsWith('1')) this.give(zone, taker, hooks)
  }

  /**
   * Whether a face is uncovered. A live neighbour that we can't keep a link with is not waited for without end: the
   * cause may be the very traffic that so many zones bring to a slow connection.
   */
  private awaitsNeighbour(since: number): boolean {
    const { table, timing, clock, self } = this.parts
    const alive = clock.now() - since > timing.failure ? table.vouched(self).flatMap(({ zones }) => zones) : []
    return subtract(table.gaps(), alive).length > 0
  }
}

function smallest(zones: readonly Zone[]): Zone {
  return zones.reduce((least, other) => (other.length > least.length ? other : least))
}
