import { MAX_ZONES } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { anyOverlap, sibling, subtract, within, type Zone } from '../core/zone.ts'
import { TIMING } from './config.ts'
import { rankHeirs } from './heirs.ts'
import type { Grant } from './messages.ts'
import type { CanNode } from './node.ts'
import { contactOf, type Link } from './table.ts'

interface Transfer {
  readonly zone: Zone
  readonly taker: Link
  readonly at: number
  /** Whether the taker's own State has shown the zone. */
  claimed: boolean
}

/**
 * Zones that change hands by consent: a split for a joiner, a spare zone passed on, and all of a leaver's. One transfer is
 * open at a time, from the Grant until the taker has fetched the entries.
 */
export class Transfers {
  leaving = false
  private readonly node: CanNode
  private open: Transfer | undefined
  /** The zone that we last shared with each recent joiner. */
  private readonly splits = new Map<Peer, { zone: Zone; until: number }>()
  private lastGiven: { zone: Zone; until: number } | undefined
  private reassignAt: number | undefined
  private onLeft: (() => void) | undefined

  constructor(node: CanNode) {
    this.node = node
  }

  takers(): Link[] {
    return this.open === undefined ? [] : [this.open.taker]
  }

  /** A zone that is the peer's although its State, which crossed our Grant, doesn't show it. */
  inTransit(peer: Peer, claimed: readonly Zone[]): Zone[] {
    const transfer = this.open
    if (transfer?.taker.peer !== peer) return []
    transfer.claimed ||= anyOverlap(claimed, [transfer.zone])
    return transfer.claimed ? [] : [transfer.zone]
  }

  /** Gives all zones away, then calls `done`. If all around us are leaving too, there is no one to wait for. */
  leave(done: () => void): void {
    this.leaving = true
    this.onLeft = done
    this.node.reviewSoon()
  }

  onJoin(joiner: Link, zone: Zone): void {
    const { table, space } = this.node
    const now = this.node.clock.now()
    for (const [peer, { until }] of this.splits) if (until <= now) this.splits.delete(peer)
    // A peer that joins, drops its zone and joins again would otherwise halve ours without end.
    const again = zone.length > (this.splits.get(joiner.peer)?.zone ?? zone).length
    const eligible = joiner.claimed.length === 0 && joiner.state?.client === false && !again
    if (!eligible || this.busy() || this.leaving || !table.zones.includes(zone) || zone.length >= space.depth) {
      this.node.send(joiner.peer, { type: 'decline', reason: 'busy', detail: 'this zone cannot be shared now' })
    } else {
      this.splits.set(joiner.peer, { zone, until: now + this.node.timing.vacancy })
      this.give(table.zones.length > 1 ? zone : `${zone}1`, joiner)
    }
  }

  /**
   * Unless we asked for one, we take only a zone that we know to be the giver's, which we can know only of a zone that
   * borders ours, or did until our own transfer crossed this one.
   */
  onGrant(giver: Link, { zone, contacts, keepers }: Grant): void {
    const { table, space, joiner, arrivals, config, clock } = this.node
    const crossed = this.lastGiven !== undefined && clock.now() < this.lastGiven.until ? [this.lastGiven.zone] : []
    const known = within(giver.zones, zone) && space.anyTouch([...table.zones, ...crossed], [zone])
    const room = table.zones.length < MAX_ZONES && arrivals.count < MAX_ZONES
    if (!(known || joiner.awaits(giver.peer)) || config.client || !room) return
    const from = contactOf(giver)
    table.setClaim(giver, subtract(giver.claimed, [zone]))
    const holders = contacts.filter(({ peer }) => keepers.includes(peer))
    arrivals.fromGiver(zone, from, holders, contacts)
    this.node.setZones([...table.zones, zone])
  }

  review(): void {
    this.reviewOpenTransfer()
    if (this.leaving) this.reviewLeave()
    else this.reviewSpareZones()
  }

  private busy(): boolean {
    return this.open !== undefined || this.node.arrivals.zones().length > 0
  }

  private give(zone: Zone, taker: Link): void {
    const { table, announcer, heirs, clock } = this.node
    const keepers = heirs.copyHolders().map(({ peer }) => peer)
    const contacts = announcer.contacts().filter(({ peer }) => peer !== taker.peer)
    this.node.send(taker.peer, {
      type: 'grant',
      zone,
      contacts,
      keepers: contacts.map(({ peer }) => peer).filter((peer) => keepers.includes(peer))
    })
    this.open = { zone, taker, at: clock.now(), claimed: false }
    this.lastGiven = { zone, until: clock.now() + this.node.timing.grant }
    table.setClaim(taker, [...taker.claimed, zone])
    this.node.setZones(subtract(table.zones, [zone]), taker)
  }

  private reviewOpenTransfer(): void {
    const { table, links } = this.node
    const transfer = this.open
    if (transfer === undefined) return
    const { taker, zone } = transfer
    links.want(taker)
    const fetched = transfer.claimed && taker.state?.detailed === true && !anyOverlap(taker.state.arriving, [zone])
    const lost = table.links.get(taker.peer) !== taker
    if (
      !fetched &&
      !lost &&
      !this.node.reached(transfer.at + (transfer.claimed ? this.node.timing.transfer : this.node.timing.grant))
    )
      return
    this.open = undefined
    // The taker may be alive, and serving the zone without its entries.
    if (!fetched) this.node.hooks.yielded([zone])
    // A transfer that was never claimed leaves a gap, which the takeover rules fill.
    if (!lost && !transfer.claimed) table.setClaim(taker, subtract(taker.claimed, [zone]))
  }

  private reviewLeave(): void {
    const { table, space, links } = this.node
    if (this.busy() || this.onLeft === undefined) return
    const staying = table.members().filter(isStaying)
    for (const zone of table.zones) {
      const [taker] = rankHeirs(space, zone, staying)
      if (taker === undefined || !space.anyTouch([zone], taker.zones)) continue
      this.give(zone, taker)
      return
    }
    if (table.zones.length > 0) {
      // All our neighbours are leaving as well. If anyone stays, their zones will bring it to our border.
      for (const link of staying) links.want(link, 'zones')
      if (staying.length > 0) return
      const beside = [...table.links.values()].filter((link) => link.near || link.claimed.length === 0)
      const further = beside.flatMap((link) => (link.state === undefined ? [contactOf(link)] : link.state.contacts))
      if (!links.consult([...this.node.heirs.copyHolders(), ...further])) return
    }
    const done = this.onLeft
    this.onLeft = undefined
    done()
  }

  /**
   * A node with several zones gives its smallest to a neighbour under that zone's sibling. The taker either merges the
   * two, or now has a still smaller zone to give, so the chain ends in a merge.
   */
  private reviewSpareZones(): void {
    const { table, space, clock } = this.node
    if (table.zones.length < 2 || this.busy() || table.gaps().length > 0 || this.node.overlaps.any()) {
      this.reassignAt = undefined
      return
    }
    this.reassignAt ??= clock.now() + TIMING.reassign * (1 + clock.random())
    if (!this.node.reached(this.reassignAt)) return
    const zone = smallest(table.zones)
    const under = (link: Link): boolean => link.zones.some((other) => other.startsWith(sibling(zone)))
    const [taker] = rankHeirs(space, zone, table.neighbours().filter(isStaying).filter(under))
    if (taker === undefined) return
    // Two nodes that would each give the other its half would only swap them. The upper half moves.
    const mutual = taker.claimed.length > 1 && smallest(taker.claimed) === sibling(zone)
    if (!mutual || zone.endsWith('1')) this.give(zone, taker)
  }
}

function smallest(zones: readonly Zone[]): Zone {
  return zones.reduce((least, other) => (other.length > least.length ? other : least))
}

function isStaying(link: Link): boolean {
  return link.state?.leaving === false
}
